"""Between the tags of a TIFF's pages and `Metadata`."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from aniso_cli.errors import InputError

from .. import exif, photoshop
from ..binary import Reader
from ..ifd import BYTE, POINTER_TYPES, RATIONAL, SHORT, UNDEFINED, Directories, Tag, find, without
from ..metadata import CENTIMETRE, INCH, NO_UNIT, Metadata, Resolution, Tags

PAGE_KIND, SUB_PAGES, JPEG_TABLES = 254, 330, 347
STRIPS, TILES = (273, 279), (324, 325)  # where each starts, and its size
DESCRIPTION, NODATA = 270, 42113
MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, MASK, CMYK, YCBCR = range(7)
LAB, ICC_LAB, MOSAIC, LINEAR_RAW = 8, 9, 32803, 34892
UNSPECIFIED, ASSOCIATED_ALPHA, STRAIGHT_ALPHA = 0, 1, 2

RESOLUTION = _X_RESOLUTION, _Y_RESOLUTION, _UNIT = 282, 283, 296
_SOFTWARE, _XMP, _ICC = 305, 700, 34675
_MAKE, _DNG_VERSION, _FILTER_SIZE, _FILTER_PATTERN = 271, 50706, 33421, 33422
#: What decides how a page's bytes become samples.
LAYOUT = frozenset({
    PAGE_KIND, 255, 256, 257, 258, 259, 262, 266, 274, 277, 278, 284, 292, 293, 317, 320, 322, 323,
    338, 339, 529, 530, 531, 532, 32997, 32998, NODATA, 50674,
})  # fmt: skip
# Also about the old bytes: extreme values, free space, bad fax lines, JPEG's tables. ImageJ's two
# tags depend on the byte order, and are carried apart.
_STRUCTURE = LAYOUT | {
    *STRIPS, *TILES, SUB_PAGES, JPEG_TABLES, 280, 281, 288, 289, 326, 327, 328, 340, 341, 346,
    *range(512, 522), 32995, 32996, 50838, 50839,
}  # fmt: skip
UNREAD = (37724,)
# These hold the old pixels, or point to other places in the file.
_UNMOVABLE = {
    37724: "Photoshop layers", 34412: "Zeiss LSM metadata", 37706: "TVIPS metadata",
    43314: "NIH Image metadata", 50740: "DNG private data", 400: "tag 400",
    **dict.fromkeys(range(33628, 33632), "MetaMorph metadata"),
    **dict.fromkeys((34361, 34362), "FluoView metadata"),
    **dict.fromkeys((33471, 33560), "Olympus SIS metadata"),
    **dict.fromkeys((65420, 65426, 65432), "NDPI structure"),
}  # fmt: skip
_NOT_CARRIED = _STRUCTURE | _UNMOVABLE.keys()


def only(tags: Iterable[Tag], *codes: int) -> Tags:
    return tuple(tag for tag in tags if tag.code in codes)


def segments_in(tags: Mapping[int, Tag]) -> tuple[Sequence[int], Sequence[int]]:
    """Where each strip or tile starts, and its size."""
    starts, sizes = (tags.get(code) for code in (TILES if TILES[0] in tags else STRIPS))
    return (starts.numbers, sizes.numbers) if starts and sizes else ((), ())


def carried(tags: Iterable[Tag]) -> Tags:
    """The tags that stay true of a page with other pixels, in another place."""
    return tuple(t for t in tags if t.code not in _NOT_CARRIED and t.kind not in POINTER_TYPES)


def unmovable(tags: Iterable[Tag]) -> list[str]:
    """The names of what is not carried, and not made anew either."""
    return [
        _UNMOVABLE.get(tag.code, f"tag {tag.code}")
        for tag in tags
        if tag.code in _UNMOVABLE or (tag.kind in POINTER_TYPES and tag.code != SUB_PAGES)
    ]


def resolution_in(tags: Sequence[Tag]) -> Resolution | None:
    x, y, unit = (
        tag.numbers if (tag := find(tags, code)) else []
        for code in (_X_RESOLUTION, _Y_RESOLUTION, _UNIT)
    )
    if len(x) != 2 or len(y) != 2 or min(x + y) <= 0:
        return None
    code = unit[0] if unit else INCH
    return Resolution(Fraction(*x), Fraction(*y), code if code in (INCH, CENTIMETRE) else NO_UNIT)


def metadata_in(tags: Sequence[Tag]) -> Metadata:
    """What the first page says, but for its description."""
    own = without(carried(tags), DESCRIPTION, *RESOLUTION, _XMP, _ICC)
    has_exif = any(tag.code in exif.TELLING_TAGS for tag in own)
    shared = only(own, *exif.SHARED_TAGS) if has_exif else ()
    icc, xmp = (tag.data if (tag := find(tags, code)) else b"" for code in (_ICC, _XMP))
    size = find(tags, _FILTER_SIZE)
    return Metadata(
        icc=icc,
        exif=exif.block_of(shared) if shared else b"",
        xmp=xmp,
        resolution=resolution_in(tags),
        is_mosaic=bool(size.numbers == [2, 2] if size else find(tags, _FILTER_PATTERN)),
        tiff_tags=tuple(tag for tag in own if tag not in shared),
    )


def first_page_tags(metadata: Metadata) -> list[Tag]:
    tags = [tag for tag in exif.tags_of(metadata.exif) if tag.code in exif.SHARED_TAGS]
    if metadata.xmp:
        tags.append(Tag(_XMP, BYTE, metadata.xmp))
    if metadata.icc:
        tags.append(Tag(_ICC, UNDEFINED, metadata.icc))
    tags += [*photoshop.tags_of(metadata.photoshop), *metadata.tiff_tags]
    if metadata.history:
        old = tag.data.rstrip(b"\0") if (tag := find(tags, _SOFTWARE)) else b""
        joint = b"\n" if b"\n" in old else b"; " * bool(old)  # ScanImage keeps its settings there
        tags.append(Tag.of_text(_SOFTWARE, old + joint + metadata.history.encode()))
    return tags


def sensor_pages(reader: Reader) -> list[dict[int, Tag]]:
    """Those with a sensor's own values, if a camera made the file."""
    directories = Directories(reader)
    if not {_MAKE, _DNG_VERSION} & dict(directories.entries(directories.first)).keys():
        return []
    first = directories.tags(directories.first, skip_broken=True, unread=UNREAD)
    children = [at for tag in only(first, SUB_PAGES) for at in tag.numbers[:16]]
    pages = [first, *(directories.tags(int(at), skip_broken=True) for at in children)]
    found = ({tag.code: tag for tag in page} for page in pages)
    return [page for page in found if 262 in page and page[262].integer in (MOSAIC, LINEAR_RAW)]


def is_raw_photo(reader: Reader) -> bool:
    with suppress(InputError, ValueError, OverflowError):  # the reader of TIFF names the damage
        return bool(sensor_pages(reader))
    return False


def resolution_tags(resolution: Resolution | None) -> list[Tag]:
    if resolution is None:
        return []
    return [
        Tag.of(_X_RESOLUTION, RATIONAL, *resolution.x.as_integer_ratio()),
        Tag.of(_Y_RESOLUTION, RATIONAL, *resolution.y.as_integer_ratio()),
        Tag.of(_UNIT, SHORT, resolution.unit),
    ]
