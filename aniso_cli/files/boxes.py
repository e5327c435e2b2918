"""The nested boxes in which JPEG 2000 and AVIF keep their parts."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from .binary import Quota, Reader, damaged

_MOST_DEPTH = 32


class Box(NamedTuple):
    path: bytes  # the names from the outermost box to this one, as in b"jp2h/colr"
    start: int  # of its content
    size: int


def box(name: bytes, *parts: bytes) -> bytes:
    size = 8 + sum(map(len, parts))
    if size < 2**32:
        return b"".join([struct.pack(">I4s", size, name), *parts])
    return b"".join([struct.pack(">I4sQ", 1, name, size + 8), *parts])


def boxes(
    reader: Reader, parents: dict[bytes, int], quota: Quota, within: Box | None = None
) -> Iterator[Box]:
    """Every box, before those inside it. `parents` gives the bytes before their first child."""
    prefix, position, end = b"", 0, reader.size
    if within:
        prefix, position = within.path + b"/", within.start + parents[within.path[-4:]]
        end = within.start + within.size
    if len(prefix) > 5 * _MOST_DEPTH:
        raise damaged(f"its boxes are nested deeper than the limit of {_MOST_DEPTH}")
    while position + 8 <= end:
        size, name = struct.unpack(">I4s", reader.read(position, 8))
        start = position + (16 if size == 1 else 8)
        if size == 1:
            size = int.from_bytes(reader.read(position + 8, 8))
        position = position + size if size else end
        reader.require(position)
        if not start <= position <= end:
            raise damaged(f"corrupt (the box before byte {start} has a wrong size)")
        found = Box(prefix + name, start, position - start)
        quota.spend(1, 0 if name in (b"mdat", b"jp2c") or name in parents else found.size)
        yield found
        if name in parents:
            yield from boxes(reader, parents, quota, found)
