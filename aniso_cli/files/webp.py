"""WebP, written without loss.

The container is built here because libwebp's animation encoder merges frames that are equal.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .binary import Reader
from .image import Image
from .pillow import (
    DEFAULT_DURATION,
    as_colour,
    open_picture,
    photo_metadata,
    picture_of,
    saved,
    stored_picture,
)
from .stored import ReadOptions, Stored

_ICC, _ALPHA, _EXIF, _XMP, _ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
_NO_BLENDING = b"\x02"


def _chunks(reader: Reader) -> Iterator[tuple[bytes, int, int]]:
    """The name, position and size of each chunk's content."""
    position, end = 12, 8 + int.from_bytes(reader.read(4, 4), "little")
    reader.require(end)
    while position + 8 <= end:
        name, size = struct.unpack("<4sI", reader.read(position, 8))
        yield name, position + 8, size
        position += 8 + size + size % 2


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    durations = []
    for name, position, _ in _chunks(reader):
        if name == b"VP8X":  # libwebp allocates its canvas on opening
            options.check_size(1, *(1 + _number(reader, position + at) for at in (7, 4)))
        elif name == b"ANMF":
            durations.append(float(_number(reader, position + 12)))
    picture: Any = open_picture(reader, "WEBP")
    options.check_size(picture.n_frames, picture.height, picture.width)
    metadata = photo_metadata(picture)
    if len(durations) > 1:
        metadata = replace(metadata, durations=tuple(durations), plays=picture.info["loop"])
    return stored_picture(picture, picture.mode, picture.n_frames, metadata)


def _number(reader: Reader, position: int) -> int:
    return int.from_bytes(reader.read(position, 3), "little")


def _three_bytes(*numbers: int) -> bytes:
    return b"".join(min(number, 2**24 - 1).to_bytes(3, "little") for number in numbers)


def _chunk(name: bytes, data: bytes) -> bytes:
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) if data else b""


def _bitstream(frame: np.ndarray) -> bytes:
    frame = as_colour(frame)
    picture = picture_of(frame, "RGBA"[: frame.shape[2]])
    file = saved(picture, "WEBP", lossless=True, exact=True, quality=20, method=1)
    chunks = _chunks(Reader(io.BytesIO(file)))
    start, size = next((start, size) for name, start, size in chunks if name == b"VP8L")
    return _chunk(b"VP8L", file[start : start + size])


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    frames, rows, columns, bands = header.shape
    size = _three_bytes(columns - 1, rows - 1)
    streams = [_bitstream(frame) for frame in image.samples()]
    body = streams[0]
    if frames > 1:
        durations = metadata.durations or (DEFAULT_DURATION,) * frames
        body = _chunk(b"ANIM", struct.pack("<IH", 0, min(metadata.plays, 0xFFFF))) + b"".join(
            _chunk(b"ANMF", bytes(6) + size + _three_bytes(round(time)) + _NO_BLENDING + stream)
            for time, stream in zip(durations, streams, strict=True)
        )
    icc = metadata.icc if bands == 3 else b""
    present = {
        _ICC: icc,
        _ALPHA: header.has_alpha,
        _EXIF: metadata.exif,
        _XMP: metadata.xmp,
        _ANIMATED: frames > 1,
    }
    flags = sum(flag for flag, value in present.items() if value)
    start = _chunk(b"VP8X", struct.pack("<I", flags) + size) + _chunk(b"ICCP", icc)
    end = _chunk(b"EXIF", metadata.exif) + _chunk(b"XMP ", metadata.xmp)
    return _chunk(b"RIFF", b"WEBP" + start + body + end)
