"""`streamer process`: the pipeline from files to files, losing no frame."""
