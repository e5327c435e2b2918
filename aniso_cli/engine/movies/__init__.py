"""What the neighbouring frames of a stack add to a frame."""
