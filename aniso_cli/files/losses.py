"""What an output will lack, given its format and the sidecars that go with it."""

from dataclasses import replace

from aniso_cli.errors import InputError

from . import gdal, geo, pam
from .codec import Codec
from .formats import FORMATS, codec_of
from .header import Header
from .ifd import find, without
from .imagej import IMAGEJ_TAGS
from .metadata import COLOUR_MAP, NO_UNIT, PNG_SIGNED, Metadata
from .tiff.codec import TIFF

# Software, date and computer, which nearly every TIFF has; the rest is named elsewhere.
_UNREMARKABLE = {305, 306, 316, 282, 283, 296, 297, COLOUR_MAP, *IMAGEJ_TAGS, *geo.GEO_TAGS}
_BLOCKS = {"icc": "ICC profile", "exif": "EXIF", "xmp": "XMP", "comment": "comment"}


def check_writable(header: Header, format: str, to_file: bool = True) -> list[str]:
    """Warnings about what the output cannot hold. Raises `InputError` if values would be lost."""
    codec, label, metadata = codec_of(format), FORMATS[format].label, header.metadata
    has_tags, dropped = "tags" in codec.holds, list(metadata.lost)
    _refuse_losses(header, codec, f"{label} cannot hold")
    warnings, peak = codec.changes(header), codec.written_peak(header)
    if metadata.sidecars and to_file and not codec.film:
        header = _beyond_sidecars(header, codec)
    elif sidecars := metadata.sidecars:
        in_pam = has_tags and pam.content(header, sidecars, True, True)
        names = [*([".aux.xml"] if in_pam else []), *(ending for ending, _ in sidecars.copies)]
        dropped += [f"{name} file" for name in names]
    if peak and peak != header.opaque:
        warnings.append(
            f"values are scaled from 0..{header.opaque:g} to {label}'s 0..{peak}, "
            "to look the same; write a .tif to keep them"
        )
    if header.colour == "bands" and "bands" not in codec.holds:
        warnings.append(f"{label} labels the 3 bands as RGB; write a .tif to avoid that")
    if len(set(header.nodata)) > 1 and "nodata value" in codec.holds:
        warnings.append(f"{label} records only the first nodata value; repeat --nodata to read it")
    if metadata.film and metadata.film.dropped:
        warnings.append(f"not carried over: the video's {', '.join(metadata.film.dropped)}")
    if not has_tags:
        dropped += _only_in_tiff(header.metadata)
        if metadata.has_overviews:
            warnings.append("the overviews are not carried over; rebuild them if you need them")
    lost = [name for name in _features(header) if name not in codec.holds]
    lost += codec.lacks(header) + [f"long {_BLOCKS[name]}" for name in codec.too_long(metadata)]
    if lost:
        in_tiff = (
            set(_features(header)) - set(codec.holds) <= set(TIFF.holds) and not metadata.png_chunks
        )
        better = "a .mov" if metadata.film else "a .tif" if in_tiff else "the input's own format"
        warnings.append(f"{label} cannot hold the {', '.join(lost)}; write {better} to keep more")
    for option in ("compression", "quality"):
        if getattr(metadata.storage, option) and option not in codec.options:
            warnings.append(f"--{option} has no effect on {label}")
    return warnings + ([f"not carried over: the {'; the '.join(dropped)}"] if dropped else [])


def _refuse_losses(header: Header, codec: Codec, cannot: str) -> None:
    (frames, rows, columns, bands), metadata, holds = header.shape, header.metadata, codec.holds
    space = {"lab": "Lab", "cmyk": "CMYK"}.get(header.colour)
    kinds = {"stack": True, "animation": metadata.durations, "views": metadata.multi_picture}
    if space and space not in holds:
        raise InputError(f"{cannot} {space} colours; write a .tif")
    if bands not in (1, 3) and not space and "bands" not in holds:
        raise InputError(f"{cannot} {bands} bands; write a .tif")
    if frames > 1 and not any(applies and kind in holds for kind, applies in kinds.items()):
        raise InputError(f"{cannot} a stack of {frames} frames; write a .tif")
    if header.has_alpha and "alpha" not in holds:
        raise InputError(f"{cannot} transparency; write a .png or .tif")
    if max(rows, columns) > codec.longest_side:
        raise InputError(f"{cannot} more than {codec.longest_side} pixels a side; write a .tif")
    if header.dtype.name not in codec.dtypes and not (header.is_raised and "raised" in holds):
        raise InputError(
            f"{cannot} {header.dtype} values; write a .tif, or convert with "
            f"--dtype {' or '.join(codec.dtypes[-2:])}"
        )


def _features(header: Header) -> list[str]:
    metadata, resolution = header.metadata, header.metadata.resolution
    chunks = {name for name, data in metadata.png_chunks if (name, data) != PNG_SIGNED}
    present = {
        **{label: getattr(metadata, name) for name, label in _BLOCKS.items()},
        "resolution": resolution and resolution.unit != NO_UNIT,
        "pixel shape": resolution and resolution.unit == NO_UNIT and resolution.x != resolution.y,
        "frame timing": metadata.durations,
        "sound": metadata.film and metadata.film.sound,
        "wide colour tags": metadata.film and metadata.film.tint.is_wide,
        "georeference": any(tag.code in geo.GEO_TAGS for tag in metadata.tiff_tags),
        "nodata value": header.nodata,
        "mask": metadata.has_mask,
        "ImageJ or OME metadata": metadata.imagej or metadata.ome,
        "axis names": [name for name, _ in header.stack] not in ([], ["I"], ["T"]),
        "min-is-white label": metadata.min_is_white and header.dtype.kind != "u",
        "colour tags": b"cICP" in chunks,
        "PNG colour and text chunks": chunks - {b"cICP"},
        "IPTC block": metadata.photoshop,
        "FITS header": metadata.fits_cards,
        **{name: True for name, _ in metadata.blocks},
    }
    return [name for name, value in present.items() if value]


def _beyond_sidecars(header: Header, codec: Codec) -> Header:
    """The header without what its sidecars will hold."""
    metadata, sidecars = header.metadata, header.metadata.sidecars
    assert sidecars
    if "tags" in codec.holds:
        return replace(header, nodata=header.nodata[:1]) if sidecars.band_nodata else header
    tags, place = without(metadata.tiff_tags, gdal.GDAL_METADATA), header.geo
    system_kept = (place and place.epsg) or pam.has_system(sidecars) or not geo.has_keys(tags)
    if system_kept and (place or not find(tags, geo.TIEPOINTS)):
        tags = without(tags, *geo.GEO_TAGS - {geo.CAMERA_MODEL})
    has_mask = metadata.has_mask and "mask" in codec.holds
    return replace(header.having(tiff_tags=tags, has_mask=has_mask), nodata=())


def _only_in_tiff(metadata: Metadata) -> list[str]:
    codes = {tag.code for page in (metadata.tiff_tags, *metadata.later_tags) for tag in page}
    codes -= _UNREMARKABLE
    lost = ["GDAL metadata"] if gdal.GDAL_METADATA in codes else []
    if codes := codes - {gdal.GDAL_METADATA}:
        lost.append(f"TIFF tags {', '.join(map(str, sorted(codes)[:8]))}{' …' * (len(codes) > 8)}")
    return lost + ["label pages"] * any(extra.copied for extra in metadata.storage.extras)
