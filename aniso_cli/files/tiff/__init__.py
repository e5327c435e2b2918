"""TIFF and BigTIFF, read and written a window at a time."""
