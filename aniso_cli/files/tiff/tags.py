"""Between the tags of a TIFF's first page and `Metadata`."""

from collections.abc import Sequence
from fractions import Fraction

from .. import exif
from ..geo import GEO_TAGS
from ..ifd import ASCII, BYTE, RATIONAL, SHORT, UNDEFINED, Tag, find
from ..metadata import CENTIMETRE, GDAL_METADATA, INCH, NO_UNIT, Metadata, Resolution

DESCRIPTION, NODATA = 270, 42113
MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, MASK, CMYK, YCBCR, LAB, ICC_LAB = (
    0,
    1,
    2,
    3,
    4,
    5,
    6,
    8,
    9,
)
UNSPECIFIED, ASSOCIATED_ALPHA, STRAIGHT_ALPHA = 0, 1, 2

_X_RESOLUTION, _Y_RESOLUTION, _UNIT, _XMP, _ICC = 282, 283, 296, 700, 34675
# Document and page name, position, white point, primaries, inks, IPTC and Photoshop resources.
_CARRIED = {269, 285, 286, 287, 318, 319, 332, 333, 334, 33723, 34377, GDAL_METADATA, *GEO_TAGS}
_FIRST_PRIVATE = 32768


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
    """All but the description. Unknown tags may hold offsets, so of those only text is kept."""
    shared = [tag for tag in tags if tag.code in exif.SHARED_TAGS - {DESCRIPTION}]
    has_exif = any(tag.code in exif.TELLING_TAGS for tag in shared)
    carried = [
        tag
        for tag in tags
        if tag.code in _CARRIED
        or (tag.kind == ASCII and tag.code >= _FIRST_PRIVATE and tag.code != NODATA)
    ]
    icc, xmp = (tag.data if (tag := find(tags, code)) else b"" for code in (_ICC, _XMP))
    return Metadata(
        icc=icc,
        exif=exif.block_of(shared) if has_exif else b"",
        xmp=xmp,
        resolution=resolution_in(tags),
        tiff_tags=(*(t for t in carried if t not in shared), *(() if has_exif else shared)),
    )


def first_page_tags(metadata: Metadata) -> list[Tag]:
    tags = [tag for tag in exif.tags_of(metadata.exif) if tag.code in exif.SHARED_TAGS]
    if metadata.xmp:
        tags.append(Tag(_XMP, BYTE, metadata.xmp))
    if metadata.icc:
        tags.append(Tag(_ICC, UNDEFINED, metadata.icc))
    return [*tags, *metadata.tiff_tags]


def resolution_tags(resolution: Resolution | None) -> list[Tag]:
    if resolution is None:
        return []
    return [
        Tag.of(_X_RESOLUTION, RATIONAL, *resolution.x.as_integer_ratio()),
        Tag.of(_Y_RESOLUTION, RATIONAL, *resolution.y.as_integer_ratio()),
        Tag.of(_UNIT, SHORT, resolution.unit),
    ]
