"""JPEG, and MPO: several JPEG pictures in one file."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from . import exif
from .binary import Quota, Reader, damaged
from .formats import JPEG_SEGMENT_BYTES, fitting
from .image import Image
from .metadata import CENTIMETRE, INCH, NO_UNIT, Resolution
from .pillow import open_picture, photo_metadata, picture_of, saved, stored_picture
from .stored import ReadOptions, Stored
from .tiff.tags import resolution_in

_QUALITY = 98
_PIXELS_PER_BYTE = 1024  # a block of 64 pixels takes at least a bit; twice that for a margin
_MOST_SCANS = 1000  # each is a pass over the whole picture; progressive files have about ten
_MOST_EXIF_SEGMENTS = 64
_SCAN, _END, _EXIF_OR_XMP, _IPTC, _COMMENT = 0xDA, 0xD9, 0xE1, 0xED, 0xFE
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_MARKER = re.compile(rb"\xff[^\0\1\xd0-\xd8\xff]")


def _next_marker(reader: Reader, position: int) -> int | None:
    count = 4
    while position + 2 <= reader.size:
        data = reader.read(position, min(count, reader.size - position))
        if match := _MARKER.search(data):
            return position + match.start()
        position, count = position + len(data) - 1, min(16 * count, 2**20)
    return None


def _segments(reader: Reader, start: int, quota: Quota) -> Iterator[tuple[int, bytes]]:
    """The marker and content of each segment of metadata in the picture at `start`."""
    scans = 0
    while (position := _next_marker(reader, start)) is not None:
        if (marker := reader.read(position + 1, 1)[0]) == _END:
            return
        size = max(int.from_bytes(reader.read(position + 2, 2)), 2)
        # Pillow steps over stray bytes one at a time.
        quota.spend(1 if scans else 1 + position - start, size)
        scans += marker == _SCAN
        if scans > _MOST_SCANS:
            raise damaged(f"it has more than the limit of {_MOST_SCANS} scans")
        if marker in (_EXIF_OR_XMP, _IPTC, _COMMENT):
            yield marker, reader.read(position + 4, size - 2)
        start = position + 2 + size
    if not scans:
        raise damaged("corrupt or truncated JPEG (it has no image data)")


def _segment(marker: int, data: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    quota = Quota()
    segments = list(_segments(reader, 2, quota))
    # Pillow joins them in quadratic time.
    if sum(data.startswith(exif.PREFIX) for _, data in segments) > _MOST_EXIF_SEGMENTS:
        raise damaged(f"it has more than the limit of {_MOST_EXIF_SEGMENTS} EXIF segments")
    picture: Any = open_picture(reader, "JPEG")
    reader.require_room(picture.width * picture.height, _PIXELS_PER_BYTE)
    # A comment that fills its segment goes on in the next.
    comments = (
        data + b"\n" * (len(data) < JPEG_SEGMENT_BYTES)
        for marker, data in segments
        if marker == _COMMENT
    )
    metadata = replace(photo_metadata(picture), comment=b"".join(comments).removesuffix(b"\n"))
    iptc = b"".join(_segment(marker, data) for marker, data in segments if marker == _IPTC)
    resolution = _jfif_resolution(picture.info) or resolution_in(exif.tags_of(metadata.exif))
    pictures = getattr(picture, "n_frames", 1)
    frames = pictures if _are_frames(picture, pictures, reader, quota) else 1
    options.check_size(frames, picture.height, picture.width)
    dropped = {
        "extended XMP": any(data.startswith(_EXTENDED_XMP) for _, data in segments),
        "gain map": b"hdrgm:Version" in metadata.xmp,
    }
    metadata = metadata.losing(*(name for name, present in dropped.items() if present))
    notes: tuple[str, ...] = ()
    if frames < pictures:
        notes = (
            f"only the first of its {pictures} pictures is used; the rest are previews or maps",
        )
    metadata = replace(
        metadata, resolution=resolution, jpeg_segments=iptc, multi_picture=frames > 1
    )
    shape = frames, picture.height, picture.width
    return stored_picture(lambda: picture, shape, picture.mode, metadata, notes)


def _are_frames(picture: Any, count: int, reader: Reader, quota: Quota) -> bool:
    """Whether the pictures are views of equal rank, and not a photo with its attachments."""
    kinds = set()
    for index in reversed(range(count)):
        picture.seek(index)
        if index:
            list(_segments(reader, picture.offset + 2, quota))
        kinds.add((picture.size, picture.mode))
    return len(kinds) == 1


def _jfif_resolution(info: dict) -> Resolution | None:
    unit = {1: INCH, 2: CENTIMETRE}.get(info.get("jfif_unit", 0))
    x, y = info.get("jfif_density", (0, 0))
    return Resolution(Fraction(x), Fraction(y), unit) if unit and x and y else None


def encode(image: Image) -> bytes:
    metadata, _ = fitting(image.header.metadata, "jpeg")
    starts = range(0, len(metadata.comment), JPEG_SEGMENT_BYTES)
    comments = (_segment(_COMMENT, metadata.comment[at : at + JPEG_SEGMENT_BYTES]) for at in starts)
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[image.header.shape[3]]
    first, *others = (picture_of(frame, mode) for frame in image.pixels)
    options: dict[str, object] = {
        "quality": _QUALITY,
        "subsampling": 0,
        "icc_profile": metadata.icc,
        "extra": metadata.jpeg_segments + b"".join(comments),
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
    }
    if metadata.resolution and metadata.resolution.unit != NO_UNIT:
        dots = tuple(round(density) for density in metadata.resolution.per(INCH))
        if max(dots) < 2**16:
            options["dpi"] = dots
    if others:
        return saved(first, "MPO", save_all=True, append_images=others, **options)
    return saved(first, "JPEG", **options)
