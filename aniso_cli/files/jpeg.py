"""JPEG, and MPO: several JPEG pictures in one file."""

import re
import struct
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from aniso_cli.errors import InputError

from . import exif
from .binary import Quota, Reader, damaged
from .codec import PHOTO, Codec
from .header import Header
from .image import Image
from .metadata import CENTIMETRE, INCH, NO_UNIT, Metadata, Resolution
from .pillow import header_in, open_picture, picture_of, saved
from .stored import ReadOptions, Stored, stored_whole
from .tiff.tags import resolution_in

_QUALITY = 98
_PIXELS_PER_BYTE = 1024  # a block of 64 pixels takes at least a bit; twice that for a margin
_MOST_SCANS = 1000  # each is a pass over the whole picture; progressive files have about ten
_MOST_EXIF_SEGMENTS, _SEGMENT_BYTES, _PART_BYTES = 64, 65_533, 65_500
_SCAN, _END, _APP0, _PHOTOSHOP, _ADOBE, _COMMENT = 0xDA, 0xD9, 0xE0, 0xED, 0xEE, 0xFE
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_XMP, _ICC, _RESOURCES = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"Photoshop 3.0\0"
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
_KNOWN = (exif.PREFIX, _XMP, _EXTENDED_XMP, _ICC, _RESOURCES, b"MPF\0", b"urn:iso:std:iso:ts:21496")
_GAIN_MAP = re.compile(rb"hdrgm:Version|urn:iso:std:iso:ts:21496|HDRGainMap|hdrgainmap")
_MARKER = re.compile(rb"\xff[^\0\1\xd0-\xd8\xff]")


class _Segment(NamedTuple):
    marker: int
    start: int
    #: Without its marker and length. Those of the coding are left empty, but for the frame's.
    data: bytes

    @property
    def is_metadata(self) -> bool:
        """JFIF's and Adobe's segments say how the colours are coded."""
        return self.marker > _APP0 and self.marker != _ADOBE


def _next_marker(reader: Reader, position: int) -> int | None:
    count = 4
    while position + 2 <= reader.size:
        data = reader.read(position, min(count, reader.size - position))
        if match := _MARKER.search(data):
            return position + match.start()
        position, count = position + len(data) - 1, min(16 * count, 2**20)
    return None


def _segments(reader: Reader, start: int, quota: Quota) -> tuple[list[_Segment], int]:
    """Those of the picture at `start`, and where it ends."""
    found, scans, start = [], 0, start + 2
    while (position := _next_marker(reader, start)) is not None:
        if (marker := reader.read(position + 1, 1)[0]) == _END:
            break
        size = max(int.from_bytes(reader.read(position + 2, 2)), 2)
        # Pillow steps over stray bytes one at a time.
        quota.spend(1 if scans else 1 + position - start, size)
        scans += marker == _SCAN
        if scans > _MOST_SCANS:
            raise damaged(f"it has more than the limit of {_MOST_SCANS} scans")
        if marker >= _APP0 or marker in _FRAMES:
            found.append(_Segment(marker, position, reader.read(position + 4, size - 2)))
        start = position + 2 + size
    if not scans:
        raise damaged("corrupt or truncated JPEG (it has no image data)")
    return found, reader.size + 1 if position is None else position + 2


def _metadata(segments: list[_Segment]) -> Metadata:
    def parts(prefix: bytes) -> list[bytes]:
        own = (each.data for each in segments if each.marker != _COMMENT)
        return [data[len(prefix) :] for data in own if data.startswith(prefix)]

    if len(parts(exif.PREFIX)) > _MOST_EXIF_SEGMENTS:  # Pillow joins them in quadratic time
        raise damaged(f"it has more than the limit of {_MOST_EXIF_SEGMENTS} EXIF segments")
    # A comment that fills its segment goes on in the next.
    comments = [
        d + b"\n" * (len(d) < _PART_BYTES) for marker, _, d in segments if marker == _COMMENT
    ]
    block, profile = b"".join(parts(exif.PREFIX)), sorted(parts(_ICC))
    unit, x, y = struct.unpack_from(">2xBHH", b"".join(parts(b"JFIF\0")).ljust(7, b"\0"))
    resolution: Resolution | None
    if unit in (1, 2) and x and y:
        resolution = Resolution(Fraction(x), Fraction(y), (INCH, CENTIMETRE)[unit - 1])
    else:
        resolution = resolution_in(exif.tags_of(block))
    apps = [each for each in segments if each.is_metadata and each.marker != _COMMENT]
    others = {each.marker - _APP0 for each in apps if not each.data.startswith(_KNOWN)}
    is_whole = all(part[1:2] == bytes([len(profile) % 256]) for part in profile)
    dropped = {
        "extended XMP": parts(_EXTENDED_XMP),
        "gain map": any(_GAIN_MAP.search(each.data) for each in apps),
        "damaged ICC profile": not is_whole,
        f"JPEG segments {', '.join(f'APP{number}' for number in sorted(others))}": others,
    }
    return Metadata(
        icc=b"".join(part[2:] for part in profile) * is_whole,
        exif=block,
        xmp=b"".join(parts(_XMP)[-1:]),
        comment=b"".join(comments).removesuffix(b"\n"),
        photoshop=b"".join(parts(_RESOURCES)),
        resolution=resolution,
        lost=tuple(name for name, present in dropped.items() if present),
    )


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    quota = Quota()
    segments, end = _segments(reader, 0, quota)
    metadata, frame = _metadata(segments), [d for marker, _, d in segments if marker in _FRAMES]
    bits, rows, columns, bands = struct.unpack_from(">BHHB", b"".join(frame))
    options.check_size(1, rows, columns)
    reader.require_room(rows * columns, _PIXELS_PER_BYTE)
    if bits != 8:  # Pillow has 8 bits alone
        import imagecodecs

        reader.require(end)  # libjpeg would make the rest up
        header = Header.plain((1, rows, columns, bands), f"u{1 + (bits > 8)}")
        header = replace(header, peak=float(2**bits - 1), metadata=metadata)
        return stored_whole(header, lambda: imagecodecs.jpeg8_decode(reader.whole()), 3)
    picture: Any = open_picture(reader, "JPEG")
    ends, are_views = _further_pictures(picture, reader, quota)
    frames, notes = 1 + len(ends) * are_views, tuple[str, ...]()
    options.check_size(frames, rows, columns)
    if ends and not are_views:
        count = 1 + len(ends)
        notes = (f"only the first of its {count} pictures is used; the rest are previews or maps",)
    last = min(max(end, *ends, 0), reader.size)
    if len(reader.read(last, min(reader.size - last, 2**16)).strip(b"\0\xff\r\n")) > 16:
        metadata = metadata.losing("clip or other data after the picture")
    metadata = replace(metadata, multi_picture=frames > 1)
    header = header_in(picture.mode, (frames, rows, columns), metadata)

    def decode() -> np.ndarray:
        again, samples = open_picture(reader, "JPEG"), np.empty(header.shape, np.uint8)
        for index, target in enumerate(samples):
            again.seek(index)
            target[...] = np.asarray(again).reshape(target.shape)
        return samples

    repack = partial(_repacked, reader, segments, end) if frames == 1 else None
    return stored_whole(header, decode, 5, warnings=notes, is_lossy=True, repack=repack)


def _further_pictures(picture: Any, reader: Reader, quota: Quota) -> tuple[list[int], bool]:
    """Where each ends, and whether they are views of equal rank and not a photo's attachments."""
    ends, kind, are_views = [], (picture.size, picture.mode), True
    try:
        for index in range(1, getattr(picture, "n_frames", 1)):
            picture.seek(index)
            segments, end = _segments(reader, picture.offset, quota)
            are_views &= (picture.size, picture.mode) == kind
            are_views &= not any(_GAIN_MAP.search(each.data) for each in segments)
            ends.append(end)
    except (InputError, SyntaxError, ValueError, OSError, LookupError, struct.error):
        # An editor that moved or dropped them may have left their index as it was.
        if not reader.read(reader.size - 16, 16).rstrip(b"\0").endswith(b"\xff\xd9"):
            raise
    return ends, are_views


def _repacked(reader: Reader, segments: list[_Segment], end: int, metadata: Metadata) -> bytes:
    """The first picture as it is coded, with the segments that a new file would get."""
    blank = Header.plain((1, 1, 1, 1), np.uint8)
    new = encode(Image(replace(blank, metadata=metadata), np.zeros(blank.shape, np.uint8)))
    fresh, _ = _segments(Reader(new), 0, Quota())
    parts, position = [], 0
    for each in filter(lambda each: each.is_metadata, segments):
        parts.append(reader.read(position, each.start - position))
        position = each.start + 4 + len(each.data)
    coded = b"".join([*parts, reader.read(position, min(end, reader.size) - position)])
    first = 4 + int.from_bytes(coded[4:6]) if coded[3] == _APP0 else 2
    added = [_segment(each.marker, each.data) for each in fresh if each.is_metadata]
    return b"".join([coded[:first], *added, coded[first:]])


def _segment(marker: int, data: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data


def _spread(marker: int, prefix: bytes, data: bytes) -> bytes:
    starts = range(0, len(data), _PART_BYTES)
    return b"".join(_segment(marker, prefix + data[at : at + _PART_BYTES]) for at in starts)


def encode(image: Image) -> bytes:
    metadata, mode = image.header.metadata, {1: "L", 3: "RGB", 4: "CMYK"}[image.header.shape[3]]
    first, *others = (picture_of(frame, mode) for frame in image.pixels)
    options: dict[str, object] = {
        "quality": metadata.storage.quality or _QUALITY,
        "subsampling": 0 if (metadata.storage.quality or _QUALITY) >= 90 or mode != "RGB" else 2,
        "icc_profile": metadata.icc,
        "extra": _spread(_PHOTOSHOP, _RESOURCES, metadata.photoshop)
        + _spread(_COMMENT, b"", metadata.comment),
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


_LOSSY = "JPEG is lossy, so missing pixels change; write a .png or .tif"
JPEG = Codec(
    open_stored,
    encode,
    holds=(*PHOTO, "views", "CMYK", "comment", "resolution", "IPTC block", "world file"),
    longest_side=65_500,
    room={
        "exif": _SEGMENT_BYTES - len(exif.PREFIX),
        "xmp": _SEGMENT_BYTES - len(_XMP),
        "icc": 255 * (_SEGMENT_BYTES - len(_ICC) - 2),
    },
    changes=lambda header: [_LOSSY] if header.nodata else [],
    options=("quality",),
)
