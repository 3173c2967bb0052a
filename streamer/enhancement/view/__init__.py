"""What of a camera's frame becomes the picture. It comes before every step that measures or enhances."""
