"""EXIF blocks, as JPEG, PNG and WebP hold them and as tags of a TIFF."""

import struct
from collections.abc import Iterable, Sequence
from contextlib import suppress

from aniso_cli.errors import InputError

from .binary import Reader
from .ifd import LONG, SHORT, Directories, Tag, encode_directory, file_start, find

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_CAMERA, _GPS, _INTEROPERABILITY = 34665, 34853, 40965
_WIDTH, _HEIGHT = 40962, 40963
_X_RESOLUTION, _Y_RESOLUTION = 282, 283
_THUMBNAIL = (513, 514)  # where it starts, and its size
_NESTED = {None: (_CAMERA, _GPS), _CAMERA: (_INTEROPERABILITY,)}
POINTERS = frozenset({_CAMERA, _GPS, _INTEROPERABILITY})
# Make, model, artist and copyright: with one of these or a nested directory, a TIFF has EXIF.
TELLING_TAGS = frozenset({271, 272, 315, 33432, _CAMERA, _GPS})
# Also description, software, date, computer, rating and the titles that Windows writes.
SHARED_TAGS = TELLING_TAGS | {270, 305, 306, 316, 18246, 18249, *range(40091, 40096)}


def with_children(
    tags: Iterable[Tag], directories: Directories, parent: int | None = None
) -> tuple[Tag, ...]:
    """The tags with each pointer replaced by its directory. Broken pointers are left out."""
    result = []
    for tag in tags:
        if tag.code in _NESTED.get(parent, ()):
            try:
                children = directories.tags(tag.integer, skip_broken=True)
            except InputError:
                continue
            if children := with_children(children, directories, tag.code):
                result.append(Tag(tag.code, LONG, children=children))
        elif tag.code not in POINTERS:
            result.append(tag)
    return tuple(result)


def tags_of(block: bytes) -> tuple[Tag, ...]:
    """The tags that can be read. Damaged EXIF is common and spoils no pixel."""
    try:
        directories = Directories(Reader(block))
        return with_children(directories.tags(directories.first, skip_broken=True), directories)
    except InputError:
        return ()


def block_of(tags: Sequence[Tag]) -> bytes:
    return file_start(8) + encode_directory(tags, 8)[0]


def orientation_in(block: bytes) -> int:
    """The orientation, which is found even where other tags are damaged."""
    try:
        directories = Directories(Reader(block))
        entry = dict(directories.entries(directories.first))[ORIENTATION]
        kind, _, field = struct.unpack_from(directories.order + "HI4s", block, entry + 2)
    except (InputError, KeyError):
        return 1
    (value,) = struct.unpack_from(directories.order + ("H" if kind == SHORT else "I"), field)
    return value if 1 <= value <= 8 else 1


def without_thumbnail(block: bytes) -> bytes:
    """Patched in place, because maker notes hold offsets that moving them would break."""
    try:
        directories, patched = Directories(Reader(block)), bytearray(block)
        link = directories.link_position(directories.first)
        second = directories.following(directories.first)
    except InputError:
        return block
    patched[link : link + 4] = bytes(4)
    with suppress(InputError):
        tags = directories.tags(second, skip_broken=True) if second else ()
        start, size = (tag.integer if (tag := find(tags, code)) else 0 for code in _THUMBNAIL)
        if start > link and block.startswith(b"\xff\xd8", start) and size > 0:
            patched[start : start + size] = bytes(size if start + size < len(block) else 0)
    return bytes(patched)


def _entries(block: bytes) -> tuple[str, dict[int, int]]:
    """The byte order, and where the entries of the image's and the camera's tags lie."""
    try:
        directories = Directories(Reader(block))
        entries = dict(directories.entries(directories.first))
    except InputError:
        return "", {}
    with suppress(InputError):
        if camera := find(directories.tags(directories.first, skip_broken=True), _CAMERA):
            entries = dict(directories.entries(camera.integer)) | entries
    return directories.order, entries


def upright(block: bytes, transposed: bool) -> bytes:
    """The block for pixels that have been turned upright, patched in place likewise."""
    (order, entries), patched = _entries(block), bytearray(block)
    if ORIENTATION in entries:
        struct.pack_into(order + "HIHH", patched, entries[ORIENTATION] + 2, SHORT, 1, 1, 0)
    for one, other in ((_WIDTH, _HEIGHT), (_X_RESOLUTION, _Y_RESOLUTION)):
        if transposed and one in entries and other in entries:
            a, b = (slice(entries[code] + 2, entries[code] + 12) for code in (one, other))
            patched[a], patched[b] = block[b], block[a]
    return bytes(patched)


def resized(block: bytes, rows: int, columns: int) -> bytes:
    (order, entries), patched = _entries(block), bytearray(block)
    for code, size in ((_HEIGHT, rows), (_WIDTH, columns)):
        if code in entries:
            struct.pack_into(order + "HII", patched, entries[code] + 2, LONG, 1, size)
    return bytes(patched)
