"""What a still's file holds, and how that becomes a frame."""
