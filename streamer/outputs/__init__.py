"""Where a live stream is pushed or written: recordings, other servers, ZeroMQ and V4L2."""
