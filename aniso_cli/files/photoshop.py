"""Photoshop's image resources, in which JPEG and TIFF keep IPTC."""

from collections.abc import Iterator

from .ifd import BYTE, UNDEFINED, Tag

TAG, _IPTC_TAG = 34377, 33723
_THUMBNAILS, _IPTC = (0x409, 0x40C), 0x404


def _resources(data: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """The number, the content and the whole of each. What cannot be parsed comes last, as 0."""
    start = 0
    while data.startswith(b"8BIM", start) and start + 12 <= len(data):
        first = start + 10 + (data[start + 6] + 2) // 2 * 2  # after a name of even length
        size = int.from_bytes(data[first - 4 : first])
        number, stop = int.from_bytes(data[start + 4 : start + 6]), first + size + size % 2
        yield number, data[first : first + size], data[start:stop]
        start = stop
    yield 0, b"", data[start:]


def without_thumbnails(data: bytes) -> bytes:
    return b"".join(whole for number, _, whole in _resources(data) if number not in _THUMBNAILS)


def tags_of(data: bytes) -> list[Tag]:
    iptc = [Tag(_IPTC_TAG, UNDEFINED, part) for n, part, _ in _resources(data) if n == _IPTC]
    return [tag for tag in (*iptc[:1], Tag(TAG, BYTE, data)) if tag.data]
