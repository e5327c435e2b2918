"""What shows or measures the old pixels, and so is untrue of every output."""

from dataclasses import replace

from . import exif, gdal, photoshop, xmp
from .ifd import BYTE, Tag, find, without
from .metadata import Metadata


def without_stale(metadata: Metadata) -> Metadata:
    if agent := xmp.sole_agent(metadata.xmp):  # our own note is no XMP that could be missed
        metadata = replace(metadata, xmp=b"", software=agent)
    return replace(
        metadata.retagged(_fresh_tags),
        exif=exif.without_thumbnail(metadata.exif),
        xmp=xmp.without_stale(metadata.xmp),
        photoshop=photoshop.without_thumbnails(metadata.photoshop),
    )


def _fresh_tags(tags: tuple[Tag, ...]) -> tuple[Tag, ...]:
    old = find(tags, photoshop.TAG)
    if old and (data := photoshop.without_thumbnails(old.data)) != old.data:
        tags = (*without(tags, old.code), *([Tag(old.code, BYTE, data)] if data else []))
    return gdal.keeping(tags, lambda item: not item.name.startswith("STATISTICS_"))
