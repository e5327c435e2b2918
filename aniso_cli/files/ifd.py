"""TIFF directories, the structure in which TIFF and EXIF both keep their tags.

tifffile cannot write the nested directories of EXIF and GPS, so tags are carried as raw values.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aniso_cli.errors import InputError

from .binary import Reader

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
_NUMBER_OF_TYPE = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2",
    9: "i4", 10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8",
}  # fmt: skip
_FRACTION_TYPES = (5, 10)


def _value_size(kind: int) -> int:
    return int(_NUMBER_OF_TYPE[kind][1]) * (2 if kind in _FRACTION_TYPES else 1)


@dataclass(frozen=True)
class Tag:
    code: int
    kind: int
    data: bytes = b""  # little-endian
    children: tuple["Tag", ...] = ()  # the directory that the tag points to

    @classmethod
    def of(cls, code: int, kind: int, *numbers: float) -> "Tag":
        return cls(code, kind, np.array(numbers, "<" + _NUMBER_OF_TYPE[kind]).tobytes())

    @classmethod
    def of_text(cls, code: int, text: str | bytes) -> "Tag":
        return cls(code, ASCII, (text.encode() if isinstance(text, str) else text) + b"\0")

    @property
    def numbers(self) -> list:
        return np.frombuffer(self.data, "<" + _NUMBER_OF_TYPE[self.kind]).tolist()

    @property
    def text(self) -> str:
        return self.data.rstrip(b"\0").decode(errors="replace")


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def without(tags: Iterable[Tag], *codes: int) -> tuple[Tag, ...]:
    return tuple(tag for tag in tags if tag.code not in codes)


class Directories:
    """Reads the directories of a TIFF file or of an EXIF block."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self.order = "<" if reader.read(0, 2) == b"II" else ">"
        big = self._number("H", 2) == 43
        self._count, self._pointer, self._width = ("Q", "Q", 8) if big else ("H", "I", 4)
        self._entry_size = 4 + 2 * self._width
        self.first = self._number(self._pointer, self._width)

    def _number(self, code: str, offset: int) -> int:
        layout = struct.Struct(self.order + code)
        return layout.unpack(self._reader.read(offset, layout.size))[0]

    def _entry_range(self, offset: int) -> range:
        start = offset + struct.calcsize(self._count)
        stop = start + self._number(self._count, offset) * self._entry_size
        self._reader.require(stop)
        return range(start, stop, self._entry_size)

    def entries(self, offset: int) -> Iterator[tuple[int, int]]:
        """The code and the position of each entry."""
        return ((self._number("H", entry), entry) for entry in self._entry_range(offset))

    def link_position(self, offset: int) -> int:
        """Where the directory keeps the offset of the next one."""
        return self._entry_range(offset).stop

    def following(self, offset: int) -> int:
        return self._number(self._pointer, self.link_position(offset))

    def tags(self, offset: int, skip_broken: bool = False) -> tuple[Tag, ...]:
        found = []
        for code, entry in self.entries(offset):
            try:
                found.append(self._tag(code, entry))
            except InputError:
                if not skip_broken:
                    raise
        return tuple(filter(None, found))

    def _tag(self, code: int, entry: int) -> Tag | None:
        kind = self._number("H", entry + 2)
        if kind not in _NUMBER_OF_TYPE:
            return None
        size = self._number(self._pointer, entry + 4) * _value_size(kind)
        position = entry + 4 + self._width
        if size > self._width:
            position = self._number(self._pointer, position)
        number = _NUMBER_OF_TYPE[kind]
        values = np.frombuffer(self._reader.read(position, size), self.order + number)
        return Tag(code, kind, values.astype("<" + number).tobytes())


def file_start(first_directory: int, big: bool = False) -> bytes:
    if big:
        return b"II" + struct.pack("<HHHQ", 43, 8, 0, first_directory)
    return b"II" + struct.pack("<HI", 42, first_directory)


def encode_directory(tags: Sequence[Tag], offset: int, big: bool = False) -> tuple[bytes, int]:
    """A directory and its values, to lie at the even `offset`; and the position of its link."""
    counter, pointer, width = ("<Q", "<Q", 8) if big else ("<H", "<I", 4)
    table = bytearray(struct.pack(counter, len(tags)))
    link = offset + len(table) + len(tags) * (4 + 2 * width)
    values = bytearray()
    for tag in sorted(tags, key=lambda tag: tag.code):
        position = link + width + len(values)
        kind, field = tag.kind, struct.pack(pointer, position)
        count = len(tag.data) // _value_size(kind)
        if tag.children:
            kind, count = LONG8 if big else LONG, 1
            values += encode_directory(tag.children, position, big)[0]
        elif len(tag.data) > width:
            values += tag.data + bytes(len(tag.data) % 2)
        else:
            field = tag.data.ljust(width, b"\0")
        table += struct.pack("<HH", tag.code, kind) + struct.pack(pointer, count) + field
    return bytes(table + bytes(width) + values), link
