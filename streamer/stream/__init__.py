"""A live stream: its newest frame, its shared encoder and its counters. It knows no protocol."""
