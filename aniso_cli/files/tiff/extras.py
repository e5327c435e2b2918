"""The layout of an image's pages, and its smaller pages: overviews, thumbnails and labels."""

import re
from dataclasses import replace

from ..ifd import LONG, Tag, without
from ..metadata import Extra, Metadata, Storage
from . import tags
from .listing import Part
from .pages import Pages
from .planes import Plane

MOST_EXTRAS, MOST_COPIED_BYTES = 64, 2**26
_LARGEST_TILE = 4096
_OLD_JPEG = 6
_CLOUD_MARK = b"LAYOUT=IFDS_BEFORE_DATA"


def with_storage(metadata: Metadata, pages: Pages, part: Part) -> Metadata:
    main = pages[part.pages[0]]
    children = [offset for offset in main.children if not pages[offset].is_mask]
    extras: dict[object, Extra] = {}
    lost, room = [], MOST_COPIED_BYTES
    for offset in [*children, *part.extras]:
        plane = pages[offset]
        if _is_overview(plane, main):
            # Of other colours than the image, it is a preview that cannot be made anew.
            if plane.page.samplesperpixel == main.page.samplesperpixel:
                # Aperio's readers take a page that is marked as reduced for a label.
                unmarked = (Tag.of(tags.PAGE_KIND, LONG, 0),) if pages.tiff.is_svs else ()
                own = tags.carried(plane.tags) + unmarked
                extras.setdefault(plane.size, Extra(plane.size, _tile(plane), own))
        elif offset not in children and _can_copy(plane) and sum(plane.sizes) <= room:
            room -= sum(plane.sizes)
            extras[offset] = _copy(pages, plane)
        else:
            lost.append("further small pages")
    if len(extras) > MOST_EXTRAS:
        lost.append("further small pages")
    kept = tuple(extras.values())[:MOST_EXTRAS]
    storage = Storage(_tile(main), kept, bool(children), _CLOUD_MARK in pages.reader.head(128))
    metadata = replace(metadata, storage=storage).losing(*lost)
    if not pages.tiff.is_svs:
        return metadata
    return replace(metadata, comment=_uncoded(metadata.comment)).retagged(
        lambda own: tuple(replace(t, data=_uncoded(t.data)) if t.code == 270 else t for t in own)
    )


def _uncoded(description: bytes) -> bytes:
    """Aperio's description without the compression that it names."""
    return re.sub(rb" (JPEG|J2K)/\w+ Q=\d+", b"", description)


def _tile(plane: Plane) -> tuple[int, int] | None:
    if not plane.page.is_tiled:
        return None
    rows, columns = plane.piece_shape
    valid = rows % 16 == columns % 16 == 0 and 0 < rows * columns <= _LARGEST_TILE**2
    return (rows, columns) if valid else (256, 256)


def _is_overview(plane: Plane, main: Plane) -> bool:
    """Whether it is smaller by one factor in both directions, but for rounding."""
    (rows, columns), (height, width) = plane.size, main.size
    if re.search(rb"\n(label|macro) ", plane.description) or plane.size == main.size:
        return False
    inside = 0 < rows <= height and 0 < columns <= width
    return inside and abs(rows * width - columns * height) <= height + width


def _can_copy(plane: Plane) -> bool:
    """Outputs are little-endian, and old JPEG points to tables that lie elsewhere."""
    page = plane.page
    same_bytes = page.parent.byteorder == "<" or page.bitspersample in range(9)
    return (
        same_bytes and page.compression != _OLD_JPEG and bool(plane.sizes and not page.jpegheader)
    )


def _copy(pages: Pages, plane: Plane) -> Extra:
    pairs = zip(plane.offsets, plane.sizes, strict=True)
    own: tuple[Tag, ...] = tags.only(plane.tags, *tags.LAYOUT, tags.JPEG_TABLES, 529, 532)
    own += without(tags.carried(plane.tags), *tags.LAYOUT)
    return Extra(plane.size, None, own, tuple(pages.reader.read(*pair) for pair in pairs))
