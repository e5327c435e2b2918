"""Putting pages into a TIFF, with all directories before the pixels.

tifffile's writer cannot do that, which a cloud-optimised file needs, nor nest EXIF directories.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import BinaryIO

from ..ifd import LONG, LONG8, Tag, encode_directory, file_start
from .tags import STRIPS, SUB_PAGES, TILES

CLASSIC_LIMIT = 2**32 - 2**24
# GDAL's mark of a cloud-optimised file. It promises its size before each tile, and its last
# four bytes again after it.
_CLOUD_NOTE = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_CLOUD_MARK = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_CLOUD_NOTE) + _CLOUD_NOTE


@dataclass(eq=False, slots=True)
class Page:
    tags: Sequence[Tag]  # of several with one code, the last counts
    count: int  # of its strips or tiles
    most_bytes: int  # that they take together
    segments: Callable[[], Iterable[bytes]]
    children: Sequence["Page"] = ()
    chunks: int = 1  # how many of the segments make one strip


def with_children(chain: Sequence[Page]) -> list[Page]:
    return [member for page in chain for member in (page, *page.children)]


def is_big(chain: Sequence[Page]) -> bool:
    """Whether the pages need BigTIFF."""
    total = 0
    for page in with_children(chain):
        total += page.most_bytes + 16 * page.count + 64 + _tag_bytes(page.tags)
        if total > CLASSIC_LIMIT or any(tag.kind >= LONG8 for tag in page.tags):
            return True
    return False


def _tag_bytes(tags: Sequence[Tag]) -> int:
    return sum(20 + len(t.data) + (_tag_bytes(t.children) if t.children else 0) for t in tags)


def assemble(
    file: BinaryIO, chain: Sequence[Page], order: Iterable[Page], big: bool, cloud: bool = False
) -> None:
    """`order` is that of the pixels. It has each page and child, and may have unlisted pages."""
    pointer, width = (LONG8, 8) if big else (LONG, 4)
    listed = with_children(chain)
    places: dict[Page, int] = {}

    def directory(page: Page, starts: Sequence[int], sizes: Sequence[int]) -> tuple[bytes, int]:
        found = {tag.code: tag for tag in page.tags}
        children = [places.get(child, 0) for child in page.children]
        codes = (*(TILES if 322 in found else STRIPS), SUB_PAGES)
        for code, numbers in zip(codes, (starts, sizes, children), strict=True):
            if numbers:
                found[code] = Tag.of(code, pointer, *numbers)
        return encode_directory(list(found.values()), places[page], big)

    mark = _CLOUD_MARK + bytes(len(_CLOUD_MARK) % 2) if cloud else b""
    position = 2 * width + len(mark)
    file.write(file_start(position, big) + mark)
    for page in listed:
        places[page] = position
        position += file.write(bytes(len(directory(page, *[[0] * page.count] * 2)[0])))
    following = {page: places[later] for page, later in pairwise(chain)}
    for page in order:
        starts, sizes = [], []
        for index, data in enumerate(page.segments()):
            if index % page.chunks == 0:
                position += file.write(len(data).to_bytes(4, "little")) if cloud else 0
                starts.append(position if len(data) else 0)
                sizes.append(0)
            sizes[-1] += len(data)
            position += file.write(data) + (file.write(data[-4:].rjust(4)) if cloud else 0)
        if page in places:
            assert len(starts) == page.count
            encoded, link = directory(page, starts, sizes)
            link -= places[page]
            file.seek(places[page])
            file.write(encoded[:link] + following.get(page, 0).to_bytes(width, "little"))
            file.write(encoded[link + width :])
            file.seek(position)
