"""JPEG, and MPO: several JPEG pictures in one file."""

import struct
from dataclasses import replace
from fractions import Fraction
from typing import Any

from . import exif
from .binary import Reader
from .formats import JPEG_SEGMENT_BYTES
from .image import Image
from .metadata import CENTIMETRE, INCH, NO_UNIT, Resolution
from .pillow import open_picture, photo_metadata, picture_of, saved, stored_picture
from .stored import ReadOptions, Stored
from .tiff.tags import resolution_in

_QUALITY = 98
_PIXELS_PER_BYTE = 1024  # a block of 64 pixels takes at least a bit; twice that for a margin


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    picture: Any = open_picture(reader, "JPEG")
    reader.require_room(picture.width * picture.height, _PIXELS_PER_BYTE)
    metadata = photo_metadata(picture)
    iptc = b"".join(
        b"\xff\xed" + struct.pack(">H", len(data) + 2) + data
        for name, data in picture.applist
        if name == "APP13"
    )
    resolution = _jfif_resolution(picture.info) or resolution_in(exif.tags_of(metadata.exif))
    pictures = getattr(picture, "n_frames", 1)
    frames = pictures if _are_frames(picture, pictures) else 1
    options.check_size(frames, picture.height, picture.width)
    notes: tuple[str, ...] = ()
    if frames < pictures:
        notes = (
            f"only the first of its {pictures} pictures is used; the rest are previews or maps",
        )
    metadata = replace(
        metadata, resolution=resolution, jpeg_segments=iptc, multi_picture=frames > 1
    )
    return stored_picture(picture, picture.mode, frames, metadata, notes)


def _are_frames(picture: Any, count: int) -> bool:
    """Whether the pictures are views of equal rank, and not a photo with its attachments."""
    kinds = set()
    for index in reversed(range(count)):
        picture.seek(index)
        kinds.add((picture.size, picture.mode))
    return len(kinds) == 1


def _jfif_resolution(info: dict) -> Resolution | None:
    unit = {1: INCH, 2: CENTIMETRE}.get(info.get("jfif_unit", 0))
    x, y = info.get("jfif_density", (0, 0))
    return Resolution(Fraction(x), Fraction(y), unit) if unit and x and y else None


def encode(image: Image) -> bytes:
    metadata = image.header.metadata
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[image.header.shape[3]]
    first, *others = (picture_of(frame, mode) for frame in image.pixels)
    options: dict[str, object] = {
        "quality": _QUALITY,
        "subsampling": 0,
        "icc_profile": metadata.icc,
        "comment": metadata.comment[:JPEG_SEGMENT_BYTES],
        "extra": metadata.jpeg_segments,
    }
    if 0 < len(metadata.exif) <= JPEG_SEGMENT_BYTES:
        options["exif"] = exif.PREFIX + metadata.exif
    if len(metadata.xmp) <= JPEG_SEGMENT_BYTES:
        options["xmp"] = metadata.xmp
    if metadata.resolution and metadata.resolution.unit != NO_UNIT:
        dots = tuple(round(density) for density in metadata.resolution.per(INCH))
        if max(dots) < 2**16:
            options["dpi"] = dots
    if others:
        return saved(first, "MPO", save_all=True, append_images=others, **options)
    return saved(first, "JPEG", **options)
