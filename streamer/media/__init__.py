"""Frames and audio packets, their formats, and how they are converted and encoded."""
