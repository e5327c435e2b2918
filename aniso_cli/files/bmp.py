"""BMP, read by Pillow but for bit fields: Pillow lacks most, and imagecodecs crashes on damage.

It is written here, because Pillow leaves alpha unlabelled and invents a resolution, and
imagecodecs has neither one-bit nor oblong pixels.
"""

import struct
from dataclasses import replace
from fractions import Fraction

import numpy as np

from aniso_cli.errors import InputError

from .binary import Quota, Reader, pack_rows, unsupported
from .codec import TRANSPARENT, Codec
from .header import Header
from .image import Image
from .metadata import CENTIMETRE, NO_UNIT, Metadata, Resolution
from .pillow import as_colour, open_picture, stored_picture
from .stored import ReadOptions, Stored, stored_whole

_RUN_LENGTH_CODES = (1, 2)
_BIT_FIELDS = 3
_OS2_HEADER_BYTES = 12
# The rest of a version 4 header: the masks of red, green, blue and alpha, and the colour space.
_ALPHA_FIELDS = struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    (length,) = struct.unpack("<I", reader.read(14, 4))
    metadata, coding = Metadata(), 0
    if length > _OS2_HEADER_BYTES:
        columns, rows, bits, coding, x, y = struct.unpack("<ii2xHI4xii", reader.read(18, 28))
        if coding > _BIT_FIELDS or bits in (2, 64):
            raise unsupported(f"a BMP of {bits} bits with compression {coding}")
        if min(x, y) > 0:
            resolution = Resolution(Fraction(x, 100), Fraction(y, 100), CENTIMETRE)
            metadata = Metadata(resolution=resolution)
    if length == 124 and reader.read(70, 4) == b"DEBM":  # it embeds a profile
        start, size = struct.unpack("<II", reader.read(126, 8))
        Quota().spend(metadata_bytes=size)
        metadata = replace(metadata, icc=reader.read(14 + start, size))
    if coding == _BIT_FIELDS and any(masks := reader.read(54, 16 if length >= 56 else 12)):
        options.check_size(1, abs(rows), columns)
        return _bit_fields(reader, rows, columns, bits, masks, metadata)
    picture = open_picture(reader, "BMP")
    shape = 1, picture.height, picture.width
    options.check_size(*shape)
    reader.require_room(picture.height * picture.width, 4096 if coding in _RUN_LENGTH_CODES else 8)
    mode = "RGB" if picture.mode == "P" else picture.mode
    return stored_picture(reader.whole, shape, mode, metadata, is_indexed=picture.mode == "P")


def _bit_fields(
    reader: Reader, rows: int, columns: int, bits: int, fields: bytes, metadata: Metadata
) -> Stored:
    """Each field is stretched to the widest one's range, and at least to 8 bits."""
    masks = [mask for (mask,) in struct.iter_unpack("<I", fields)]
    masks = masks if masks[-1] else masks[:3]
    lowest = [mask & -mask or 1 for mask in masks]
    tops = [mask // unit or 1 for mask, unit in zip(masks, lowest, strict=True)]
    if bits not in (16, 24, 32) or any(top & (top + 1) or top >= 2**16 for top in tops):
        raise unsupported(f"a BMP of {bits} bits with these bit fields")
    peak, size = max(*tops, 255), bits // 8
    start, stride = int.from_bytes(reader.read(10, 4), "little"), -(-columns * size // 4) * 4
    reader.require(start + abs(rows) * stride)
    header = Header.plain((1, abs(rows), columns, 3), "u1" if peak == 255 else "u2")
    header = replace(header, peak=float(peak), has_alpha=len(masks) == 4, metadata=metadata)

    def decode() -> np.ndarray:
        data = reader.read(start, abs(rows) * stride) + bytes(2)
        words = np.ndarray((abs(rows), columns), "<u4", data, strides=(stride, size))
        words = words[::-1] if rows > 0 else words
        bands = [
            np.rint(np.linspace(0, peak, top + 1)).astype(header.dtype)[(words & mask) // unit]
            for mask, unit, top in zip(masks, lowest, tops, strict=True)
        ]
        return np.stack(bands, axis=-1)

    return stored_whole(header, decode, copies=8)


def encode(image: Image) -> bytes:
    header, frame = image.header, image.samples()[0, ::-1]
    rows, columns, samples = frame.shape
    depth = int(header.opaque).bit_length()
    fields, palette = _ALPHA_FIELDS if header.has_alpha else b"", b""
    if samples == 1:
        palette = b"".join(bytes([grey] * 3 + [0]) for grey in range(0, 256, 255 // (2**depth - 1)))
    else:
        frame = as_colour(frame)
        frame = frame[..., [2, 1, 0, 3][: frame.shape[2]]]
    packed = pack_rows(frame.reshape(rows, -1), depth)
    data = np.pad(packed, ((0, 0), (0, -packed.shape[1] % 4))).tobytes()
    start = 54 + len(fields) + len(palette)
    if start + len(data) >= 2**32:
        raise InputError("BMP cannot hold more than 4 GB; write a .tif")
    resolution, per_metre = header.metadata.resolution, [0, 0]
    if resolution and resolution.unit != NO_UNIT:
        per_metre = [min(round(100 * dots), 2**31 - 1) for dots in resolution.per(CENTIMETRE)]
    info = struct.pack(
        "<IiiHHIIiiI4x",
        *(40 + len(fields), columns, rows, 1, depth * frame.shape[2]),
        *(_BIT_FIELDS if fields else 0, len(data), *per_metre, len(palette) // 4),
    )
    return b"BM" + struct.pack("<I4xI", start + len(data), start) + info + fields + palette + data


BMP = Codec(
    open_stored,
    encode,
    holds=(*TRANSPARENT, "resolution", "world file"),
    peak=lambda header: 1 if header.is_bare_grey and header.opaque == 1 else 255,
)
