"""Events (frames, parts and gaps) on their way to files, ZeroMQ and MQTT."""
