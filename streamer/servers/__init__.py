"""What other programs connect to: HTTP with the console, RTSP and Prometheus."""
