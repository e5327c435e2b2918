"""TGA. Its header is read here, since Pillow takes any fourth byte for alpha."""

import struct

from .binary import Reader, unsupported
from .codec import TRANSPARENT, Codec
from .image import Image
from .metadata import Metadata
from .pillow import picture_of, saved, stored_picture
from .stored import ReadOptions, Stored

_HEADER_BYTES, _FOOTER_BYTES, _FOOTER = 18, 26, b"TRUEVISION-XFILE.\0"
_PALETTE, _COLOUR, _GREY, _RUN_LENGTHS = 1, 2, 3, 8
_DEPTHS = {_PALETTE: (8,), _COLOUR: (16, 24, 32), _GREY: (1, 8, 16)}
_STRAIGHT, _PREMULTIPLIED = 3, 4
_LONGEST_RUN = 128


def _extension(reader: Reader) -> bytes:
    """The block of version 2, which starts with names and notes and ends with alpha's meaning."""
    footer = reader.read(max(reader.size - _FOOTER_BYTES, 0), min(reader.size, _FOOTER_BYTES))
    start = int.from_bytes(footer[:4], "little")
    return reader.read(start, 495) if start and footer.endswith(_FOOTER) else b""


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    head = reader.read(0, _HEADER_BYTES)
    length, coding, palette_bits, columns, rows, bits, flags = struct.unpack("<BxB4xB4xHHBB", head)
    kind = coding % _RUN_LENGTHS
    if bits not in _DEPTHS[kind] or palette_bits == 15:
        raise unsupported(f"a TGA of type {coding} with {palette_bits or bits} bits")
    options.check_size(1, rows, columns)
    reader.require_room(rows * columns * bits // 8, _LONGEST_RUN if coding > kind else 1)
    extension = _extension(reader)
    has_room = (kind, palette_bits if kind == _PALETTE else bits) in (
        (_PALETTE, 32), (_COLOUR, 32), (_GREY, 16)
    )  # fmt: skip
    is_labelled = extension[-1] >= _STRAIGHT if extension else flags % 16 > 0 or kind != _COLOUR
    has_alpha = has_room and is_labelled
    dropped = ["author and notes"] if extension[2:367].strip(b"\0 ") else []
    if (has_room or flags % 16) and not has_alpha:
        dropped.append("attribute bits, which are not labelled as alpha")
    metadata = Metadata(
        comment=reader.read(_HEADER_BYTES, length).rstrip(b"\0"),
        premultiplied=has_room and extension[-1:] == bytes([_PREMULTIPLIED]),
        lost=tuple(dropped),
    )
    mode = "1" if bits == 1 else ("L" if kind == _GREY else "RGB") + "A" * has_alpha

    def content() -> bytes:
        """Pillow takes a comment of ten bytes for PCX's signature, and would misread a footer."""
        return b"\0" + head[1:] + reader.whole()[_HEADER_BYTES + length :].removesuffix(_FOOTER)

    return stored_picture(content, (1, rows, columns), mode, metadata, is_indexed=kind == _PALETTE)


def encode(image: Image) -> bytes:
    picture, comment = picture_of(image.samples()[0]), image.header.metadata.comment
    return saved(picture, "TGA", id_section=comment + b"\0" * (len(comment) == 10))


TGA = Codec(
    open_stored, encode, holds=(*TRANSPARENT, "comment"), longest_side=65_535, room={"comment": 255}
)
