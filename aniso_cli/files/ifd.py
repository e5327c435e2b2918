"""TIFF directories, the structure in which TIFF and EXIF both keep their tags.

tifffile cannot write the nested directories of EXIF and GPS, so tags are carried as raw values.
"""

import struct
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from aniso_cli.errors import InputError

from .binary import Reader, damaged

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, DOUBLE, LONG8 = 1, 2, 3, 4, 5, 7, 12, 16
_NUMBER_OF_TYPE = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2",
    9: "i4", 10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8",
}  # fmt: skip
_FRACTION_TYPES = (5, 10)
POINTER_TYPES = (13, 18)
MOST_PAGES, MOST_PAGE_TAGS = 500_000, 4096
MOST_TAG_BYTES, MOST_METADATA_BYTES = 2**27, 2**30


@cache
def _value_size(kind: int) -> int:
    return int(_NUMBER_OF_TYPE[kind][1]) * (2 if kind in _FRACTION_TYPES else 1)


@dataclass(frozen=True, slots=True)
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
    def integer(self) -> int:
        """The first number, or 0 if that is no count or position."""
        number = _NUMBER_OF_TYPE[self.kind]
        return int.from_bytes(self.data[: int(number[1])], "little") if number[0] == "u" else 0

    @property
    def text(self) -> str:
        return self.data.rstrip(b"\0").decode(errors="replace")


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    return next((tag for tag in tags if tag.code == code), None)


def without(tags: Iterable[Tag], *codes: int) -> tuple[Tag, ...]:
    return tuple(tag for tag in tags if tag.code not in codes)


def too_much(cause: str, limit: int) -> InputError:
    return InputError(f"{cause} the limit of {limit:,}; split the file, or export it without that")


def check_pages(count: int) -> None:
    if count > MOST_PAGES:
        raise InputError(f"it has more pages than the limit of {MOST_PAGES:,}; split the file")


class Directories:
    """Reads the directories of a TIFF file or of an EXIF block."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self.order = "<" if reader.read(0, 2) == b"II" else ">"
        big = self._number("H", 2) == 43
        self._count, self._pointer, self._width = ("Q", "Q", 8) if big else ("H", "I", 4)
        self._entry = struct.Struct(f"{self.order}HH{self._pointer}{self._width}s")
        self.first = self._number(self._pointer, self._width)
        self._tags: dict[tuple, Tag] = {}  # pages share most of theirs
        self._seen: set[int] = set()
        #: How much has been read, with what is shared counted once.
        self.spent = 0

    def _number(self, code: str, offset: int) -> int:
        layout = self.order + code
        return struct.unpack(layout, self._reader.read(offset, struct.calcsize(layout)))[0]

    def _entry_range(self, offset: int) -> range:
        start, count = offset + struct.calcsize(self._count), self._number(self._count, offset)
        self._reader.require(stop := start + count * self._entry.size)
        if count > MOST_PAGE_TAGS:
            raise too_much("a page has more tags than", MOST_PAGE_TAGS)
        return range(start, stop, self._entry.size)

    def _spend(self, size: int) -> None:
        self.spent += size
        if self.spent > 2 * self._reader.size + 2**16:
            raise damaged("corrupt TIFF (its tags overlap)")

    def entries(self, offset: int) -> Iterator[tuple[int, int]]:
        """The code and the position of each entry."""
        return ((self._number("H", entry), entry) for entry in self._entry_range(offset))

    def link_position(self, offset: int) -> int:
        """Where the directory keeps the offset of the next one."""
        return self._entry_range(offset).stop

    def following(self, offset: int) -> int:
        return self._number(self._pointer, self.link_position(offset))

    def chain(self, unread: Sequence[int] = ()) -> list[int]:
        """The offset of every page. The limits are checked before any value is read."""
        offsets: dict[int, None] = {}
        counter, link = (struct.Struct(self.order + code) for code in (self._count, self._pointer))
        offset, tables, start, size, total = self.first, bytearray(), b"", 0, 0
        while offset:
            if offset in offsets:
                raise damaged("corrupt TIFF (its pages form a loop)")
            offsets[offset] = None
            check_pages(len(offsets))
            # One read serves if the directory is as long as the last, as nearly all are.
            data = self._reader.read(offset, size) if offset + size <= self._reader.size else b""
            if not (data and data.startswith(start)):
                size = self.link_position(offset) + link.size - offset
                data = self._reader.read(offset, size)
                start = data[: counter.size]
            tables += data[counter.size : -link.size]
            (offset,) = link.unpack_from(data, size - link.size)
            if len(tables) > 2**18 or not offset:
                total += self._claimed(bytes(tables), unread)
                tables.clear()
                if total > MOST_METADATA_BYTES:
                    raise too_much("its tags hold more bytes than", MOST_METADATA_BYTES)
        return list(offsets)

    def _claimed(self, tables: bytes, unread: Sequence[int]) -> int:
        """The bytes of the tags, with the memory that each takes once it is read."""
        kinds = (f"{self.order}u{size}" for size in (2, 2, self._width, self._width))
        entries = np.frombuffer(tables, ",".join(kinds))
        widths = np.array([_value_size(k) if k in _NUMBER_OF_TYPE else 0 for k in range(20)], float)
        sizes = widths.take(entries["f1"], mode="clip") * entries["f2"]
        sizes[np.isin(entries["f0"], unread)] = 0
        self._check_value(int(sizes.max(initial=0)))
        return int(sizes.sum()) + 50 * len(entries)

    def _check_value(self, size: int) -> None:
        self._reader.require(size)
        if size > MOST_TAG_BYTES:
            raise too_much("one of its tags holds more bytes than", MOST_TAG_BYTES)

    def tags(
        self, offset: int, skip_broken: bool = False, unread: Container[int] = ()
    ) -> tuple[Tag, ...]:
        """Of tags with one code, the first. Those that are `unread` come without their value."""
        if not offset:
            raise damaged("corrupt TIFF (a directory is missing)")
        span = self._entry_range(offset)
        if offset not in self._seen:
            self._seen.add(offset)
            self._spend(span.stop - span.start)
        found: dict[int, Tag] = {}
        for entry in self._entry.iter_unpack(self._reader.read(span.start, span.stop - span.start)):
            try:
                if tag := self._tags.get(entry) or self._tag(entry, unread):
                    found.setdefault(tag.code, tag)
            except InputError:
                if not skip_broken:
                    raise
        return tuple(found.values())

    def _tag(self, entry: tuple[int, int, int, bytes], unread: Container[int]) -> Tag | None:
        code, kind, count, field = entry
        if kind not in _NUMBER_OF_TYPE:
            return None
        size = 0 if code in unread else count * _value_size(kind)
        data = field[:size]
        if size > self._width:
            (position,) = struct.unpack(self.order + self._pointer, field)
            self._reader.require(position + size)
            self._check_value(size)
            self._spend(size)
            data = self._reader.read(position, size)
        if self.order == ">":
            data = np.frombuffer(data, _NUMBER_OF_TYPE[kind]).byteswap().tobytes()
        tag = self._tags[entry] = Tag(code, kind, data)
        return tag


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
