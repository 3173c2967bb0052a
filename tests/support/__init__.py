"""Real processes, servers and files for the tests."""
