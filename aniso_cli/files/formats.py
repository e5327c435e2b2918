"""The formats: how each is recognised, and what it can hold."""

import importlib
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from aniso_cli.errors import InputError, OptionError

from .geo import GEO_TAGS
from .header import Header
from .metadata import NO_UNIT

JPEG_SEGMENT_BYTES = 65_500
# Matroska and WebM differ only in a name near their start.
HEAD_BYTES = 64
VIDEO_DEPTHS = (8, 9, 10, 12, 14, 16)
LOSSLESS_VIDEO = ("mkv", "avi")


@dataclass(frozen=True)
class Format:
    label: str
    module_name: str  # has `open_stored` and, except for TIFF and video, `encode`
    signature: bytes  # a pattern for the first bytes
    suffixes: tuple[str, ...]
    dtypes: tuple[str, ...] = ("uint8",)
    holds: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1

    @property
    def is_video(self) -> bool:
        return self.module_name == "video"

    def module(self) -> ModuleType:
        return importlib.import_module(f"{__package__}.{self.module_name}")


_PHOTO = ("ICC profile", "EXIF", "XMP")
_FILM = ("frame timing", "sound", "wide colour tags")
_WHOLE = ("uint8", "uint16")
# Still images and raw photographs come in MP4's boxes too.
_MP4 = rb"....ftyp(?!avi[fs]|hei[cmsx]|hev[cx]|m[is]f1|crx )"
FORMATS = {
    "png": Format(
        "PNG", "png", rb"\x89PNG\r\n\x1a\n", (".png", ".apng"), ("uint8", "uint16"),
        (*_PHOTO, "alpha", "mask", "comment", "resolution", "frame timing",
         "PNG colour and text chunks"),
    ),
    "tiff": Format(
        "TIFF", "tiff.read", rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff", ".btf", ".tf8"), (),
        (*_PHOTO, "alpha", "mask", "comment", "resolution", "frame timing", "georeference",
         "nodata value", "ImageJ or OME metadata", "axis names", "min-is-white label"),
    ),
    "jpeg": Format(
        "JPEG", "jpeg", rb"\xff\xd8\xff", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
        holds=(*_PHOTO, "comment", "resolution", "IPTC block"), longest_side=65_500,
    ),
    "webp": Format(
        "WebP", "webp", rb"RIFF....WEBP", (".webp",),
        holds=(*_PHOTO, "alpha", "mask", "frame timing"), longest_side=16_383,
    ),
    "gif": Format(
        "GIF", "gif", rb"GIF8[79]a", (".gif",),
        holds=("alpha", "mask", "comment", "frame timing"), longest_side=65_535,
    ),
    "bmp": Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0", (".bmp",),
                  holds=("alpha", "mask", "resolution")),
    "pnm": Format("PNM", "pnm", rb"P[1-6][\s#]", (".pgm", ".ppm", ".pbm", ".pnm"),
                  ("uint8", "uint16"), ("comment",)),
    "pfm": Format("PFM", "pnm", rb"P[Ff]\s", (".pfm",), ("float32",)),
    "mov": Format("MOV", "video", rb"....ftypqt  |\0...(moov|wide|free|skip)|....mdat", (".mov",),
                  _WHOLE, (*_FILM, "pixel shape"), 16_384),
    "mp4": Format("MP4", "video", _MP4, (".mp4", ".m4v"), _WHOLE, (*_FILM, "pixel shape"), 16_384),
    "webm": Format("WebM", "video", rb"\x1a\x45\xdf\xa3.*\x42\x82.webm", (".webm",),
                   holds=_FILM, longest_side=16_384),
    "mkv": Format("MKV", "video", rb"\x1a\x45\xdf\xa3", (".mkv",), _WHOLE, _FILM, 16_384),
    "avi": Format("AVI", "video", rb"RIFF....AVI ", (".avi",), _WHOLE,
                  ("frame timing", "sound"), 16_384),
}  # fmt: skip
_FORMAT_OF_SUFFIX = {suffix: name for name, kind in FORMATS.items() for suffix in kind.suffixes}
VIDEO_SUFFIXES = frozenset(s for s, name in _FORMAT_OF_SUFFIX.items() if FORMATS[name].is_video)
IMAGE_SUFFIXES = frozenset(_FORMAT_OF_SUFFIX) - VIDEO_SUFFIXES


def format_of(first_bytes: bytes) -> str:
    if not first_bytes:
        raise InputError("it is empty; give an image")
    for name, kind in FORMATS.items():
        if re.match(kind.signature, first_bytes, re.DOTALL):
            return name
    labels = ", ".join(kind.label for kind in FORMATS.values())
    raise InputError(f"not an image in a known format, or corrupt at its start; use {labels}")


def output_format(path: Path) -> str:
    if name := _FORMAT_OF_SUFFIX.get(path.suffix.lower()):
        return name
    known = " ".join(_FORMAT_OF_SUFFIX)
    raise OptionError(f"the suffix of {path.name or path} names no image format; use {known}")


def written_peak(header: Header, format: str) -> int | None:
    """The white level in the output. Where it differs from the header's, values are scaled."""
    if header.dtype.kind != "u":
        return None
    peak = int(header.opaque)
    if FORMATS[format].is_video:
        depths = VIDEO_DEPTHS if format in LOSSLESS_VIDEO else (8, 10)
        least = max(peak.bit_length(), 9) if header.dtype.itemsize > 1 else 8
        return 2 ** min((depth for depth in depths if depth >= least), default=16) - 1
    bare_grey = header.shape[3] == 1 and not header.has_alpha and not header.metadata.has_mask
    kept = {"png": (1, 3, 15), "bmp": (1,)}.get(format, ()) if bare_grey else ()
    return peak if format in ("tiff", "pnm") or peak in kept else 256**header.dtype.itemsize - 1


def check_writable(header: Header, format: str) -> list[str]:
    """Warnings about what the format cannot hold. Raises `InputError` if values would be lost."""
    kind = FORMATS[format]
    if format != "tiff":
        _refuse_losses(header, format)
    warnings = _changes(header, format)
    lost = [name for name in _features(header) if name not in kind.holds]
    resolution = header.metadata.resolution
    if kind.is_video and resolution and resolution.unit == NO_UNIT and "resolution" in lost:
        lost.remove("resolution")
        lost += ["pixel shape"] * ("pixel shape" not in kind.holds)
    if format == "jpeg":
        blocks = {"EXIF": header.metadata.exif, "XMP": header.metadata.xmp}
        lost += [f"long {name}" for name in blocks if len(blocks[name]) > JPEG_SEGMENT_BYTES]
    if format == "webp" and header.shape[3] == 1 and header.metadata.icc:
        lost.append("grey ICC profile")
    if lost:
        better = "a .mov" if header.metadata.film else "the input's own format, or a .tif,"
        warnings.append(
            f"{kind.label} cannot hold the {', '.join(lost)}; write {better} to keep more"
        )
    return warnings


def _refuse_losses(header: Header, format: str) -> None:
    kind, metadata = FORMATS[format], header.metadata
    frames, rows, columns, bands = header.shape
    takes_frames = {
        "gif": True,
        "webp": True,
        "png": bool(metadata.durations),
        "jpeg": metadata.multi_picture,
    }.get(format, kind.is_video)
    cannot = f"{kind.label} cannot hold"
    if header.colour == "lab" or (header.colour == "cmyk" and format != "jpeg"):
        space = {"lab": "Lab", "cmyk": "CMYK"}[header.colour]
        raise InputError(f"{cannot} {space} colours; write a .tif")
    if bands not in (1, 3) and header.colour != "cmyk":
        raise InputError(f"{cannot} {bands} bands; write a .tif")
    if frames > 1 and not takes_frames:
        raise InputError(f"{cannot} a stack of {frames} frames; write a .tif")
    if header.has_alpha and "alpha" not in kind.holds:
        raise InputError(f"{cannot} transparency; write a .png or .tif")
    if max(rows, columns) > kind.longest_side:
        raise InputError(f"{cannot} more than {kind.longest_side} pixels a side; write a .tif")
    if header.dtype.name not in kind.dtypes:
        raise InputError(
            f"{cannot} {header.dtype} values; write a .tif, or convert with "
            f"--dtype {' or '.join(kind.dtypes)}"
        )
    if kind.is_video and format not in LOSSLESS_VIDEO and header.opaque > 1023:
        raise InputError(
            f"{cannot} more than 10 bits; write a .mkv or .tif, or convert with --dtype uint8"
        )


def _changes(header: Header, format: str) -> list[str]:
    """How what is written will differ from the image."""
    label, bands = FORMATS[format].label, header.shape[3]
    peak = written_peak(header, format)
    changes = []
    if peak and peak != header.opaque:
        changes.append(
            f"values are scaled from 0..{header.opaque:g} to {label}'s 0..{peak}, "
            "to look the same; write a .tif to keep them"
        )
    if header.metadata.has_overviews:
        changes.append("the overviews are not carried over; rebuild them if you need them")
    if format == "tiff":
        if peak and peak & (peak + 1):
            changes.append(
                f"values are kept, but TIFF shows {2 ** peak.bit_length() - 1} as white "
                f"and not {peak}; use --dtype to scale them"
            )
        if len(set(header.nodata)) > 1:
            changes.append("TIFF records only the first nodata value; repeat --nodata to read it")
    elif header.colour == "bands":
        changes.append(f"{label} labels the {bands} bands as RGB; write a .tif to avoid that")
    if format == "gif" and (bands == 3 or header.has_alpha):
        changes.append(
            "GIF holds 256 colours a frame and no partial transparency; "
            "write a .png or .webp to keep every value"
        )
    if format == "jpeg" and header.nodata:
        changes.append("JPEG is lossy, so missing pixels change; write a .png or .tif")
    if (film := header.metadata.film) and film.dropped:
        changes.append(f"not carried over: the video's {', '.join(film.dropped)}")
    if FORMATS[format].is_video:
        changes += FORMATS[format].module().changes(header, format)
    return changes


def _features(header: Header) -> list[str]:
    metadata, resolution = header.metadata, header.metadata.resolution
    present = {
        "ICC profile": metadata.icc,
        "EXIF": metadata.exif,
        "XMP": metadata.xmp,
        "comment": metadata.comment,
        "resolution": resolution and (resolution.unit != NO_UNIT or resolution.x != resolution.y),
        "frame timing": metadata.durations,
        "sound": metadata.film and metadata.film.sound,
        "wide colour tags": metadata.film and metadata.film.tint.is_wide,
        "georeference": any(tag.code in GEO_TAGS for tag in metadata.tiff_tags),
        "nodata value": header.nodata,
        "mask": metadata.has_mask,
        "ImageJ or OME metadata": metadata.imagej or metadata.ome,
        "axis names": [name for name, _ in header.stack] not in ([], ["I"], ["T"]),
        "min-is-white label": metadata.min_is_white and header.dtype.kind != "u",
        "PNG colour and text chunks": metadata.png_chunks,
        "IPTC block": metadata.jpeg_segments,
    }
    return [name for name, value in present.items() if value]
