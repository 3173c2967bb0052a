"""The config file and the command line, made into validated settings."""
