"""What shows or measures the old pixels, and so is untrue of every output."""

import re
from dataclasses import replace

from . import exif, gdal
from .ifd import BYTE, Tag, find, without
from .metadata import Metadata

_PHOTOSHOP = 34377
_SEGMENT_START = b"Photoshop 3.0\0"
_THUMBNAIL_RESOURCES = (b"\x04\x09", b"\x04\x0c")
_XMP_THUMBNAILS = re.compile(rb"<(x[ma]p:Thumbnails)>(?:(?!<\1>).)*?</\1>", re.DOTALL)


def without_stale(metadata: Metadata) -> Metadata:
    return replace(
        metadata.retagged(_fresh_tags),
        exif=exif.without_thumbnail(metadata.exif),
        xmp=_XMP_THUMBNAILS.sub(b"", metadata.xmp),
        jpeg_segments=_fresh_segments(metadata.jpeg_segments),
    )


def _fresh_tags(tags: tuple[Tag, ...]) -> tuple[Tag, ...]:
    if (old := find(tags, _PHOTOSHOP)) and (data := _fresh_resources(old.data)) != old.data:
        tags = (*without(tags, _PHOTOSHOP), *[Tag(_PHOTOSHOP, BYTE, data)] * bool(data))
    return gdal.keeping(tags, lambda item: not item.name.startswith("STATISTICS_"))


def _fresh_segments(segments: bytes) -> bytes:
    """Photoshop's resources may be spread over several of JPEG's APP13 segments."""
    parts, others, start = [], [], 0
    while start < len(segments):
        stop = start + 2 + int.from_bytes(segments[start + 2 : start + 4], "big")
        if segments.startswith(_SEGMENT_START, start + 4):
            parts.append(segments[start + 4 + len(_SEGMENT_START) : stop])
        else:
            others.append(segments[start:stop])
        start = stop
    if (data := _fresh_resources(old := b"".join(parts))) == old:
        return segments
    parts = [_SEGMENT_START + data[at : at + 65_000] for at in range(0, len(data), 65_000)]
    return b"".join([*others, *(b"\xff\xed" + (len(p) + 2).to_bytes(2, "big") + p for p in parts)])


def _fresh_resources(data: bytes) -> bytes:
    """Each has a signature, a number, a name and a size, and is padded to an even length."""
    kept, start = [], 0
    while data.startswith(b"8BIM", start) and start + 12 <= len(data):
        content = start + 10 + (data[start + 6] + 2) // 2 * 2
        stop = content + (int.from_bytes(data[content - 4 : content], "big") + 1) // 2 * 2
        if data[start + 4 : start + 6] not in _THUMBNAIL_RESOURCES:
            kept.append(data[start:stop])
        start = stop
    return b"".join(kept) + data[start:]
