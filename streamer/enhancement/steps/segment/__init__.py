"""The segmentation step, which makes the mask."""
