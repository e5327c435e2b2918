"""BMP. It is written here, because Pillow leaves alpha unlabelled and invents a resolution."""

import struct
from fractions import Fraction

import numpy as np

from aniso_cli.errors import InputError

from .binary import Reader, pack_rows
from .image import Image
from .metadata import CENTIMETRE, NO_UNIT, Metadata, Resolution
from .pillow import as_colour, open_picture, stored_picture
from .stored import ReadOptions, Stored

_RUN_LENGTH_CODES = (1, 2)
_BIT_FIELDS = 3
_INCHES_PER_METRE = 39.3701  # Pillow's figure
# The rest of a version 4 header: the masks of red, green, blue and alpha, and the colour space.
_ALPHA_FIELDS = struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    picture = open_picture(reader, "BMP")
    options.check_size(1, picture.height, picture.width)
    coded = picture.info.get("compression") in _RUN_LENGTH_CODES
    reader.require_room(picture.height * picture.width, 4096 if coded else 8)
    x, y = (
        Fraction(round(dots * _INCHES_PER_METRE), 100) for dots in picture.info.get("dpi", (0, 0))
    )
    metadata = Metadata(resolution=Resolution(x, y, CENTIMETRE) if x and y else None)
    return stored_picture(picture, "RGB" if picture.mode == "P" else picture.mode, 1, metadata)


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
