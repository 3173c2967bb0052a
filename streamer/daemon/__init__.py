"""`streamer run`: the pipeline with live sources, servers and outputs, under systemd."""
