"""What an output will lack, given its format and the sidecars that go with it."""

from dataclasses import replace

from . import formats, gdal, geo, pam
from .header import Header
from .ifd import find, without
from .imagej import IMAGEJ_TAGS
from .metadata import COLOUR_MAP, Metadata, Storage
from .tiff.write import check_compression

# Software, date and computer, which nearly every TIFF has; the rest is named elsewhere.
_UNREMARKABLE = {305, 306, 316, 282, 283, 296, 297, COLOUR_MAP, *IMAGEJ_TAGS, *geo.GEO_TAGS}


def check_writable(header: Header, format: str, to_file: bool = True) -> list[str]:
    """Warnings about what the output cannot hold. Raises `InputError` if values would be lost."""
    metadata, warnings = header.metadata, []
    lost, compression = list(metadata.lost), metadata.storage.compression
    if metadata.sidecars and to_file and not formats.FORMATS[format].is_video:
        header = _beyond_sidecars(header, format)
    elif sidecars := metadata.sidecars:
        in_pam = format == "tiff" and pam.content(header, sidecars, True, True)
        names = [*[".aux.xml"] * bool(in_pam), *(ending for ending, _ in sidecars.copies)]
        lost += [f"{name} file" for name in names]
    if format == "tiff":
        check_compression(header)
        header = replace(header, metadata=replace(header.metadata, storage=Storage()))
        if compression == "jpeg" and (header.nodata or header.nodata_colour):
            warnings.append("JPEG is lossy, so missing pixels change; use another --compression")
    else:
        lost += _only_in_tiff(header.metadata)
        if compression:
            warnings.append("--compression has no effect: it is for TIFF outputs")
    if lost:
        warnings.append(f"not carried over: the {'; the '.join(lost)}")
    return formats.check_writable(header, format) + warnings


def _beyond_sidecars(header: Header, format: str) -> Header:
    """The header without what its sidecars will hold."""
    metadata, sidecars = header.metadata, header.metadata.sidecars
    assert sidecars
    if format == "tiff":
        return replace(header, nodata=header.nodata[:1]) if sidecars.band_nodata else header
    tags, place = without(metadata.tiff_tags, gdal.GDAL_METADATA), header.geo
    system_kept = (place and place.epsg) or pam.has_system(sidecars) or not geo.has_keys(tags)
    if system_kept and (place or not find(tags, geo.TIEPOINTS)):
        tags = without(tags, *geo.GEO_TAGS - {geo.CAMERA_MODEL})
    has_mask = metadata.has_mask and "mask" in formats.FORMATS[format].holds
    metadata = replace(metadata, tiff_tags=tags, has_mask=has_mask)
    return replace(header, metadata=metadata, nodata=header.nodata * (format == "jpeg"))


def _only_in_tiff(metadata: Metadata) -> list[str]:
    codes = {tag.code for page in (metadata.tiff_tags, *metadata.later_tags) for tag in page}
    codes -= _UNREMARKABLE
    lost = ["GDAL metadata"] * (gdal.GDAL_METADATA in codes)
    if codes := codes - {gdal.GDAL_METADATA}:
        lost.append(f"TIFF tags {', '.join(map(str, sorted(codes)[:8]))}{' …' * (len(codes) > 8)}")
    return lost + ["label pages"] * any(extra.copied for extra in metadata.storage.extras)
