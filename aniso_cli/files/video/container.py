"""Opening a container, and noticing that it is cut off, which FFmpeg takes for its end."""

import io
import struct
import zlib
from typing import Any

import av
from av.container import InputContainer
from av.stream import Stream

from ..binary import Reader, damaged
from ..formats import HEAD_BYTES, format_of

_DEMUXERS = {"mp4": "mov", "mov": "mov", "mkv": "matroska", "webm": "matroska", "avi": "avi"}
_SEGMENT, _CLUSTER, _CHECKSUM = 0x18538067, 0x1F43B675, b"\xbf\x84"
# Its time, blocks of three kinds, position, predecessor's size, silent tracks, checksum, padding.
_IN_CLUSTER = (0xE7, 0xA3, 0xA0, 0xAF, 0xA7, 0xAB, 0x5854, 0xBF, 0xEC)
_CHUNK_BYTES = 2**20
# A tag need not be UTF-8. From version 19 on PyAV always bears with that, and has no such keyword.
_LENIENT_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
)


class _Cursor:
    """A position of its own in a shared file. It has no name that FFmpeg could interpret."""

    def __init__(self, reader: Reader) -> None:
        self._reader, self._position = reader, 0

    def read(self, count: int) -> bytes:
        count = min(count, self._reader.size - self._position)
        data = self._reader.read(self._position, count) if count > 0 else b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._reader.size)[whence]
        if position < 0:
            return -1
        self._position = position
        return position

    def tell(self) -> int:
        return self._position


def _demuxer(reader: Reader) -> str:
    return _DEMUXERS[format_of(reader.head(HEAD_BYTES))]


def open_container(reader: Reader) -> InputContainer:
    """With the demuxer named and no protocol allowed, a file cannot lead to any other."""
    return av.open(
        _Cursor(reader),
        "r",
        format=_demuxer(reader),
        container_options={"protocol_whitelist": "none"},
        **_LENIENT_TAGS,
    )


def track_tags(track: Stream) -> dict[str, str]:
    """Those that stay true of it."""
    return {k: v for k, v in track.metadata.items() if k.lower() in ("language", "title")}


def check_complete(reader: Reader) -> None:
    {"mov": _check_boxes, "matroska": _check_elements, "avi": _check_chunks}[_demuxer(reader)](
        reader
    )


def _check_boxes(reader: Reader) -> None:
    position, fragmented = 0, False
    while position + 8 <= reader.size:
        size, name = struct.unpack(">I4s", reader.read(position, 8))
        if size == 1:
            size = int.from_bytes(reader.read(position + 8, 8))
        fragmented |= name == b"moof"
        if fragmented and not name.isalnum():  # the fragments after it would be lost
            raise damaged(f"corrupt at byte {position}")
        if size < 8 or not name.isalnum():  # it runs to the end, or is a camera's trailer
            return
        position += size
        reader.require(position)


def _check_chunks(reader: Reader) -> None:
    position = 0
    while position + 8 <= reader.size:
        name, size = struct.unpack("<4sI", reader.read(position, 8))
        if name != b"RIFF" or size == 0xFFFFFFFF:  # written to a pipe, so of unknown size
            return
        reader.require(position + 8 + size)
        position += 8 + size + size % 2


def _check_elements(reader: Reader) -> None:
    """FFmpeg skips from a damaged block to the next cluster without a word."""
    position, end, cluster_end = 0, reader.size, 0
    while position < end:
        start = position
        name, length = _number(reader, position)
        size, width = _number(reader, position + length)
        position, size = position + length + width, size - 2 ** (7 * width)
        if start < cluster_end and (position + size > cluster_end or name not in _IN_CLUSTER):
            raise damaged(f"corrupt at byte {start}")
        if size == 2 ** (7 * width) - 1:  # recorded live, so of unknown size: its parts follow
            continue
        reader.require(position + size)
        if name == _SEGMENT:
            end = position + size
        elif name != _CLUSTER:
            position += size
        elif size >= 6 and reader.read(position, 2) == _CHECKSUM:
            _check_sum(reader, position + 2, position + size)
            position += size
        else:
            cluster_end = position + size


def _number(reader: Reader, position: int) -> tuple[int, int]:
    """An EBML number with the bit that marks its length, and that length."""
    length = 9 - reader.read(position, 1)[0].bit_length()
    if length > 8:
        raise damaged(f"corrupt at byte {position}")
    return int.from_bytes(reader.read(position, length)), length


def _check_sum(reader: Reader, start: int, end: int) -> None:
    total = 0
    for position in range(start + 4, end, _CHUNK_BYTES):
        total = zlib.crc32(reader.read(position, min(_CHUNK_BYTES, end - position)), total)
    if total != int.from_bytes(reader.read(start, 4), "little"):
        raise damaged(f"corrupt: the checksum at byte {start} does not match")
