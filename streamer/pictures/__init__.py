"""The frame type, and conversions between its formats."""
