"""Image files in and out: one `Image` type, and a module for each format."""

import logging

from .atomic import atomic_write
from .formats import IMAGE_SUFFIXES, VIDEO_SUFFIXES, output_format
from .header import Header
from .image import Image
from .losses import check_writable
from .metadata import Metadata
from .output import check_room, encode_image, write_image, write_video, write_windows
from .source import Source, open_image, read_image
from .stored import MAX_PIXELS, ReadOptions, SeveralImages, Window

__all__ = [
    "IMAGE_SUFFIXES",
    "MAX_PIXELS",
    "VIDEO_SUFFIXES",
    "Header",
    "Image",
    "Metadata",
    "ReadOptions",
    "SeveralImages",
    "Source",
    "Window",
    "atomic_write",
    "check_room",
    "check_writable",
    "encode_image",
    "open_image",
    "output_format",
    "read_image",
    "write_image",
    "write_video",
    "write_windows",
]

# Without a handler, logging prints the codecs' remarks to stderr; real faults are raised here.
for _library in ("imagecodecs", "tifffile", "PIL", "nibabel"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
