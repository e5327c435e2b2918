"""WebP, written without loss unless a quality is asked for.

The container is built here because libwebp's animation encoder merges frames that are equal.
"""

import struct
from collections.abc import Iterator

import numpy as np

from aniso_cli.errors import InputError

from . import exif
from .binary import Quota, Reader, damaged
from .codec import PHOTO, TRANSPARENT, Codec
from .image import Image
from .metadata import Metadata
from .pillow import DEFAULT_DURATION, as_colour, picture_of, saved, stored_picture
from .stored import ReadOptions, Stored

_ICC, _ALPHA, _EXIF, _XMP, _ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
_NO_BLENDING = b"\x02"
_MOST_FRAMES = 20_000  # libwebp walks its list of frames for each frame
_BLOCKS = (b"ICCP", b"EXIF", b"XMP ")


def _chunks(reader: Reader) -> Iterator[tuple[bytes, int, int]]:
    """The name, position and size of each chunk's content."""
    position, end = 12, 8 + int.from_bytes(reader.read(4, 4), "little")
    reader.require(end)
    while position + 8 <= end:
        name, size = struct.unpack("<4sI", reader.read(position, 8))
        reader.require(position + 8 + size)
        yield name, position + 8, size
        position += 8 + size + size % 2


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    """libwebp allocates its canvas on opening, so it sees the file only when that is decoded."""
    quota, durations, blocks = Quota(), [], dict[bytes, bytes]()
    size, has_alpha, plays, dropped = None, False, 0, tuple[str, ...]()
    for name, position, length in _chunks(reader):
        quota.spend(1, length * (name in _BLOCKS), frames=name == b"ANMF")
        if name == b"VP8X":
            has_alpha |= bool(reader.read(position, 1)[0] & _ALPHA)
            size = size or (1 + _number(reader, position + 7), 1 + _number(reader, position + 4))
        elif name == b"VP8L":
            (bits,) = struct.unpack("<xI", reader.read(position, 5))
            has_alpha |= bool(bits >> 28 & 1)
            size = size or (1 + (bits >> 14) % 2**14, 1 + bits % 2**14)
        elif name == b"VP8 ":
            columns, rows = struct.unpack("<HH", reader.read(position + 6, 4))
            size = size or (rows % 2**14, columns % 2**14)
        elif name == b"ANIM":
            (plays,) = struct.unpack("<H", reader.read(position + 4, 2))
        elif name == b"ANMF":
            durations.append(float(_number(reader, position + 12)))
        elif name in _BLOCKS:
            blocks.setdefault(name, reader.read(position, length))
        elif name != b"ALPH":
            dropped = ("private chunks",)
    if len(durations) > _MOST_FRAMES:
        raise InputError(f"it has more than WebP's limit of {_MOST_FRAMES:,} frames; split it")
    if size is None:
        raise damaged("corrupt or truncated WebP (it has no image data)")
    shape = max(len(durations), 1), *size
    options.check_size(*shape)
    reader.require_content(size[0] * size[1])
    metadata = Metadata(
        icc=blocks.get(b"ICCP", b""),
        exif=blocks.get(b"EXIF", b"").removeprefix(exif.PREFIX),
        xmp=blocks.get(b"XMP ", b""),
        durations=tuple(durations) if len(durations) > 1 else (),
        plays=plays if len(durations) > 1 else 0,
        lost=dropped,
    )
    mode = "RGBA" if has_alpha else "RGB"
    return stored_picture(
        reader.whole, shape, mode, metadata, is_lossy=b"VP8L" not in reader.head(2**16)
    )


def _number(reader: Reader, position: int) -> int:
    return int.from_bytes(reader.read(position, 3), "little")


def _three_bytes(*numbers: int) -> bytes:
    return b"".join(min(number, 2**24 - 1).to_bytes(3, "little") for number in numbers)


def _chunk(name: bytes, data: bytes) -> bytes:
    return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) if data else b""


def _bitstream(frame: np.ndarray, quality: int | None) -> bytes:
    how = {"quality": quality} if quality else {"lossless": True, "quality": 20, "method": 1}
    file = saved(picture_of(as_colour(frame)), "WEBP", exact=True, **how)
    chunks = _chunks(Reader(file))
    return b"".join(
        _chunk(name, file[at : at + size]) for name, at, size in chunks if name != b"VP8X"
    )


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    frames, rows, columns, bands = header.shape
    size = _three_bytes(columns - 1, rows - 1)
    streams = [_bitstream(frame, metadata.storage.quality) for frame in image.samples()]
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


WEBP = Codec(
    open_stored,
    encode,
    holds=(*PHOTO, *TRANSPARENT, "stack", "frame timing"),
    longest_side=16_383,
    lacks=lambda header: (
        ["grey ICC profile"] if header.shape[3] == 1 and header.metadata.icc else []
    ),
    options=("quality",),
    copies=12,
)
