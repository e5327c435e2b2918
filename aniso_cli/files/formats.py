"""The formats: how each is recognised, and what it can hold."""

import importlib
import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

from aniso_cli.errors import InputError, OptionError

from .geo import GEO_TAGS
from .header import Header, full_peak
from .metadata import NO_UNIT, Metadata

JPEG_SEGMENT_BYTES = 65_500
# Says that 0..65535 stand for −32768..32767. PNG takes signed samples that come with this chunk.
PNG_SIGNED = (
    b"pCAL",
    b"signed\0"
    + struct.pack(">iiBB", -(2**15), 2**15 - 1, 0, 2)
    + b"\0".join([b"", b"0", b"65535"]),
)
HEAD_BYTES = 132  # DICOM's signature ends there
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
    any_bands: bool = False
    encoder_copies: int = 4  # about how many of an image its writer holds, as measured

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
_INTEGERS = ("uint8", "uint16", "int8", "int16")
_NUMBERS = (*_INTEGERS, "uint32", "int32", "uint64", "int64", "float32", "float64")
# TGA has no signature, so its header is told by its few legal values.
_TGA = rb".[\0\1][\1\2\3\x09\x0a\x0b].{4}[\0\x0f\x10\x18\x20].{8}[\1\x08\x0f\x10\x18\x20][\0-\x3f]"
FORMATS = {
    # It comes first, because the 128 bytes before its signature may pose as a TIFF.
    "dicom": Format("DICOM", "dicom", rb".{128}DICM", ()),
    "png": Format(
        "PNG", "png", rb"\x89PNG\r\n\x1a\n", (".png", ".apng"), ("uint8", "uint16"),
        (*_PHOTO, "alpha", "mask", "comment", "resolution", "frame timing",
         "colour tags", "PNG colour and text chunks"),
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
        holds=(*_PHOTO, "alpha", "mask", "frame timing"), longest_side=16_383, encoder_copies=12,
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
    "jp2": Format(
        "JPEG 2000", "jp2", rb"\0\0\0\x0cjP  \r\n\x87\n", (".jp2",), _INTEGERS,
        (*_PHOTO, "alpha", "mask", "resolution", "georeference"), any_bands=True, encoder_copies=9,
    ),
    "j2k": Format("J2K", "j2k", rb"\xff\x4f\xff\x51", (".j2k", ".j2c"), _INTEGERS, any_bands=True,
                  encoder_copies=9),
    "avif": Format(
        "AVIF", "avif", rb"....ftyp(m[is]f1(....){1,12}?)?avi[fs]", (".avif",), _WHOLE,
        (*_PHOTO, "alpha", "mask", "frame timing", "colour tags"), longest_side=16_384,
        encoder_copies=11,
    ),
    "npy": Format("NPY", "npy", rb"\x93NUMPY", (".npy",), (*_NUMBERS, "float16"), any_bands=True),
    "fits": Format("FITS", "fits", rb"SIMPLE  =", (".fits", ".fit", ".fts"), _NUMBERS,
                   ("FITS header", "nodata value"), any_bands=True),
    "mov": Format("MOV", "video", rb"....ftypqt  |\0...(moov|wide|free|skip)|....mdat", (".mov",),
                  _WHOLE, (*_FILM, "pixel shape"), 16_384),
    "mp4": Format("MP4", "video", _MP4, (".mp4", ".m4v"), _WHOLE, (*_FILM, "pixel shape"), 16_384),
    "webm": Format("WebM", "video", rb"\x1a\x45\xdf\xa3.*\x42\x82.webm", (".webm",),
                   holds=_FILM, longest_side=16_384),
    "mkv": Format("MKV", "video", rb"\x1a\x45\xdf\xa3", (".mkv",), _WHOLE, _FILM, 16_384),
    "avi": Format("AVI", "video", rb"RIFF....AVI ", (".avi",), _WHOLE,
                  ("frame timing", "sound"), 16_384),
    "tga": Format("TGA", "tga", _TGA, (".tga",), holds=("alpha", "mask", "comment"),
                  longest_side=65_535),
}  # fmt: skip
#: Suffixes that are only read, and the one that their outputs get instead.
READ_ONLY_SUFFIXES = {
    **dict.fromkeys((".dcm", ".dicom", ".ima"), ".tif"),
    **dict.fromkeys((".jpf", ".jpx", ".jph"), ".jp2"),
    ".fz": ".fits",
}
# The most bytes of each block of `Metadata`, where a format has less room than our limit.
_ROOM = {
    "jpeg": {"exif": JPEG_SEGMENT_BYTES, "xmp": JPEG_SEGMENT_BYTES, "icc": 255 * 65_519},
    "pnm": {"comment": 2**18},  # the header stays within our own limit, however short its lines
    "tga": {"comment": 255},
}
_FORMAT_OF_SUFFIX = {suffix: name for name, kind in FORMATS.items() for suffix in kind.suffixes}
VIDEO_SUFFIXES = frozenset(s for s, name in _FORMAT_OF_SUFFIX.items() if FORMATS[name].is_video)
IMAGE_SUFFIXES = frozenset(_FORMAT_OF_SUFFIX | READ_ONLY_SUFFIXES) - VIDEO_SUFFIXES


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
    if other := READ_ONLY_SUFFIXES.get(path.suffix.lower()):
        raise OptionError(f"{path.suffix} files are read but not written; write a {other}")
    known = " ".join(_FORMAT_OF_SUFFIX)
    raise OptionError(f"the suffix of {path.name or path} names no image format; use {known}")


def fitting(metadata: Metadata, format: str) -> tuple[Metadata, list[str]]:
    """Without the blocks that are too long for the format; and their names."""
    room = _ROOM.get(format, {})
    long: dict = {name: b"" for name in room if len(getattr(metadata, name)) > room[name]}
    labels = {"exif": "EXIF", "xmp": "XMP", "icc": "ICC profile", "comment": "comment"}
    return replace(metadata, **long), [f"long {labels[name]}" for name in long]


def written_peak(header: Header, format: str) -> int | None:
    """The white level in the output. Where it differs from the header's, values are scaled."""
    if header.dtype.kind != "u":
        return None
    peak = int(header.opaque)
    if FORMATS[format].is_video:
        depths = VIDEO_DEPTHS if format in LOSSLESS_VIDEO else (8, 10)
        least = max(peak.bit_length(), 9) if header.dtype.itemsize > 1 else 8
        return 2 ** min((depth for depth in depths if depth >= least), default=16) - 1
    if format in ("jp2", "j2k"):
        return 2 ** max(peak.bit_length(), 8 * header.dtype.itemsize - 7) - 1
    if format == "avif" and header.dtype.itemsize > 1:
        return 1023 if peak < 1024 else 4095
    bare_grey = header.shape[3] == 1 and not header.has_alpha and not header.metadata.has_mask
    kept = {"png": (1, 3, 15), "bmp": (1,)}.get(format, ()) if bare_grey else ()
    as_it_is = format in ("tiff", "pnm", "npy", "fits") or peak in kept
    return peak if as_it_is else 256**header.dtype.itemsize - 1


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
    lost += fitting(header.metadata, format)[1]
    if format in ("npy", "fits"):
        lost = [name for name in lost if name != "axis names"]  # --axes gave them
        lost += ["white level"] * (header.peak != full_peak(header.dtype))
    if format == "avif" and header.shape[0] > 1:
        lost += [f"animation's {n}" for n in _features(header) if n in ("EXIF", "colour tags")]
    if format == "webp" and header.shape[3] == 1 and header.metadata.icc:
        lost.append("grey ICC profile")
    if lost:
        better = "a .mov" if header.metadata.film else "the input's own format, or a .tif,"
        better = "a .fits" if "FITS header" in lost else better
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
        "npy": True,
        "fits": True,
        "avif": bool(metadata.durations) and header.dtype.itemsize == 1,
        "png": bool(metadata.durations),
        "jpeg": metadata.multi_picture,
    }.get(format, kind.is_video)
    cannot = f"{kind.label} cannot hold"
    if header.colour == "lab" or (header.colour == "cmyk" and format not in ("jpeg", "jp2")):
        space = {"lab": "Lab", "cmyk": "CMYK"}[header.colour]
        raise InputError(f"{cannot} {space} colours; write a .tif")
    if bands not in (1, 3) and header.colour != "cmyk" and not kind.any_bands:
        raise InputError(f"{cannot} {bands} bands; write a .tif")
    if frames > 1 and not takes_frames:
        raise InputError(f"{cannot} a stack of {frames} frames; write a .tif")
    if header.has_alpha and "alpha" not in kind.holds:
        raise InputError(f"{cannot} transparency; write a .png or .tif")
    if max(rows, columns) > kind.longest_side:
        raise InputError(f"{cannot} more than {kind.longest_side} pixels a side; write a .tif")
    if header.dtype.name not in kind.dtypes and not _is_raised(header, format):
        raise InputError(
            f"{cannot} {header.dtype} values; write a .tif, or convert with "
            f"--dtype {' or '.join(kind.dtypes[-2:] if kind.any_bands else kind.dtypes)}"
        )
    if format == "avif" and header.opaque > 4095:
        raise InputError(
            f"{cannot} more than 12 bits; write a .png or .tif, or convert with --dtype uint8"
        )
    if kind.is_video and format not in LOSSLESS_VIDEO and header.opaque > 1023:
        raise InputError(
            f"{cannot} more than 10 bits; write a .mkv or .tif, or convert with --dtype uint8"
        )


def _is_raised(header: Header, format: str) -> bool:
    return format == "png" and header.dtype == "int16" and PNG_SIGNED in header.metadata.png_chunks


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
    elif header.colour == "bands" and not FORMATS[format].any_bands:
        changes.append(f"{label} labels the {bands} bands as RGB; write a .tif to avoid that")
    if _is_raised(header, format):
        changes.append("PNG has no negative values, so all are raised by 32768; a .tif keeps them")
    if format == "avif" and header.shape[0] > 1:
        changes.append("an AVIF animation is slightly lossy and loops for ever; write a .png")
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
    chunks = {name for name, data in metadata.png_chunks if (name, data) != PNG_SIGNED}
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
        "colour tags": b"cICP" in chunks,
        "PNG colour and text chunks": chunks - {b"cICP"},
        "IPTC block": metadata.jpeg_segments,
        "FITS header": metadata.fits_cards,
    }
    return [name for name, value in present.items() if value]
