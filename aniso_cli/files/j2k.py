"""The bare codestream of JPEG 2000, written without loss. Pillow cuts deep colour to 8 bits."""

import struct
from dataclasses import replace

import imagecodecs
import numpy as np

from .binary import Quota, Reader, damaged, unsupported
from .codec import Codec
from .header import Header
from .image import Image
from .stored import ReadOptions, Stored, stored_whole

_START = b"\xff\x4f\xff\x51"
_TILE_HEADER_BYTES = 14


def header_at(reader: Reader, start: int, options: ReadOptions) -> Header:
    """What the codestream at `start` says of itself."""
    marks, right, bottom, left, top, width, height, first_x, first_y, bands = struct.unpack(
        ">4s4x8IH", reader.read(start, 42)
    )
    if marks != _START or 0 in (width, height, bands):
        raise damaged("corrupt JPEG 2000 (its codestream has no valid header)")
    rows, columns = max(bottom - top, 0), right - left
    options.check_size(1, rows, columns)
    reader.require_content(rows * columns * bands)
    # OpenJPEG allocates a kilobyte for each band of each tile before it reads any.
    tiles = -((first_x - right) // width) * -((first_y - bottom) // height)
    reader.require(start + tiles * (_TILE_HEADER_BYTES + bands))
    Quota().spend(tiles * bands)
    kinds = list(struct.iter_unpack("3B", reader.read(start + 42, 3 * bands)))
    if len({depth for depth, _, _ in kinds}) > 1:
        raise unsupported("JPEG 2000 with bands of different depths")
    if kinds[0][1:] != (1, 1) or (len(set(kinds)) > 1 and bands != 3):
        raise unsupported("JPEG 2000 with bands of different sizes")
    return header_of((1, rows, columns, bands), kinds[0][0])


def header_of(shape: tuple[int, ...], depth: int) -> Header:
    """`depth` is one less than the bits, with the sign in its highest bit."""
    signed, bits = depth >> 7, 1 + depth % 128
    if bits > 31:
        raise unsupported(f"JPEG 2000 of {bits} bits")
    header = Header.plain(shape, "ui"[signed] + ("1" if bits <= 8 else "2" if bits <= 16 else "4"))
    return header if signed else replace(header, peak=float(2**bits - 1))


def decoded(data: bytes | bytearray) -> np.ndarray:
    return imagecodecs.jpeg2k_decode(data, planar=False)


def copies(header: Header) -> int:
    """OpenJPEG holds each sample twice in 32 bits."""
    return 2 + 8 // header.dtype.itemsize


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    header = header_at(reader, 0, options)
    return stored_whole(header, lambda: decoded(reader.whole()), copies(header))


def encode(image: Image) -> bytes:
    header = image.header
    stream = imagecodecs.jpeg2k_encode(
        image.samples()[0],
        codecformat="j2k",
        planar=False,
        bitspersample=int(header.opaque).bit_length() + (header.dtype.kind == "i"),
        reversible=True,
        mct=header.colour == "rgb",
    )
    return bytes(stream)


J2K = Codec(
    open_stored,
    encode,
    ("uint8", "int8", "uint16", "int16"),
    ("bands",),
    peak=lambda header: (
        2 ** max(int(header.opaque).bit_length(), 8 * header.dtype.itemsize - 7) - 1
    ),
    copies=9,
)
