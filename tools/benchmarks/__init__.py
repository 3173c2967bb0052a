"""The benchmarks behind `tools/bench` and `tools/quality`."""
