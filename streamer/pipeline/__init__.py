"""The processes that `run` and `process` share: a supervisor, captures, workers and a sink."""
