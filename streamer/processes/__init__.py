"""The pipeline: a supervisor, a capture for each stream, a pool of workers, and a sink."""
