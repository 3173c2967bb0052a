"""The denoising step."""
