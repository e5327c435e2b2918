"""How each format is recognised. Its module is imported only once it is met."""

import importlib
import importlib.util
import re
from pathlib import Path

from aniso_cli.errors import InputError, OptionError
from aniso_cli.frozen import frozen

from .binary import Reader
from .codec import Codec
from .tiff.tags import is_raw_photo

HEAD_BYTES = 348  # NIfTI's signature ends there
GZIP = ".gz"
# The library that each extra brings.
_LIBRARIES = {"dicom": "pydicom", "video": "av", "heic": "pillow_heif", "raw": "rawpy"}


@frozen
class Format:
    label: str
    #: It has a `Codec`, named like the format's key in capitals.
    module: str
    #: A pattern for the first bytes.
    signature: bytes
    spelled_suffixes: str = ""
    #: The suffix that its outputs get in a folder, if it is only read.
    becomes: str = ""
    extra: str = ""

    @property
    def suffixes(self) -> list[str]:
        return self.spelled_suffixes.split()

    @property
    def is_installed(self) -> bool:
        return not self.extra or importlib.util.find_spec(_LIBRARIES[self.extra]) is not None


# Still images and raw photographs come in MP4's boxes too.
_HEIC = rb"....ftyp(hei[cmsx]|hev[cx]|m[is]f1)"
_RAW = rb"....ftypcrx |FUJIFILMCCD|IIR[OS]|MMOR|IIU\0|\0MRM|FOVb|II.{4}HEAPCCDR|II\*\0....CR\x02"
# TGA and old MRC have no signature, so their headers are told by their few legal values.
_TGA = rb".[\0\1][\1\2\3\x09\x0a\x0b].{4}[\0\x0f\x10\x18\x20].{8}[\1\x08\x0f\x10\x18\x20][\0-\x3f]"
_MRC = rb"(...\0){3}[\0-\x65]\0\0\0.{48}([\x01\x02\x03]\0\0\0){3}|(\0...){3}\0\0\0.{193}MAP"
_NIFTI = rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|....n\+2\0\r\n\x1a\n"
FORMATS = {
    # It comes first, because the 128 bytes before its signature may pose as a TIFF.
    "dicom": Format("DICOM", "dicom", rb".{128}DICM", ".dcm .dicom .ima", ".tif", "dicom"),
    "nifti": Format("NIfTI", "nifti", _NIFTI, ".nii .nii.gz"),
    "mrc": Format("MRC", "mrc", _MRC, ".mrc .mrcs .map .rec .st .mrc.gz .map.gz"),
    "png": Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", ".png .apng"),
    "raw": Format("camera raw", "raw_photo", _RAW, ".dng .cr2 .cr3 .crw .nef .nrw .arw .raf .orf "
                  ".rw2 .pef .srw", ".tif", "raw"),
    "tiff": Format("TIFF", "tiff.codec", rb"II[*+]\0|MM\0[*+]", ".tif .tiff .btf .tf8"),
    "jpeg": Format("JPEG", "jpeg", rb"\xff\xd8\xff", ".jpg .jpeg .jpe .jfif .mpo"),
    "webp": Format("WebP", "webp", rb"RIFF....WEBP", ".webp"),
    "gif": Format("GIF", "gif", rb"GIF8[79]a", ".gif"),
    "bmp": Format("BMP", "bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0", ".bmp"),
    "pnm": Format("PNM", "pnm", rb"P[1-6][\s#]", ".pgm .ppm .pbm .pnm"),
    "pfm": Format("PFM", "pnm", rb"P[Ff]\s", ".pfm"),
    "jp2": Format("JPEG 2000", "jp2", rb"\0\0\0\x0cjP  \r\n\x87\n", ".jp2"),
    "j2k": Format("J2K", "j2k", rb"\xff\x4f\xff\x51", ".j2k .j2c"),
    "avif": Format("AVIF", "avif", rb"....ftyp(m[is]f1(....){1,12}?)?avi[fs]", ".avif"),
    "heic": Format("HEIC", "heic", _HEIC, ".heic .heif .hif", ".tif", "heic"),
    "npy": Format("NPY", "npy", rb"\x93NUMPY", ".npy"),
    "fits": Format("FITS", "fits", rb"SIMPLE  =", ".fits .fit .fts .fits.gz"),
    "mov": Format("MOV", "video", rb"....ftypqt  |\0...(moov|wide|free|skip)|....mdat", ".mov",
                  extra="video"),
    "mp4": Format("MP4", "video", rb"....ftyp", ".mp4 .m4v", extra="video"),
    "webm": Format("WebM", "video", rb"\x1a\x45\xdf\xa3.*\x42\x82.webm", ".webm", extra="video"),
    "mkv": Format("MKV", "video", rb"\x1a\x45\xdf\xa3", ".mkv", extra="video"),
    "avi": Format("AVI", "video", rb"RIFF....AVI ", ".avi", extra="video"),
    "tga": Format("TGA", "tga", _TGA, ".tga"),
    "other": Format("image", "pillow", rb"", becomes=".tif"),
}  # fmt: skip
_BIO_FORMATS = "OME-TIFF, as with Bio-Formats' bfconvert"
# Formats that are known but not read, and what to make of them.
_FOREIGN = {
    rb"ZISRAWFILE": ("Zeiss CZI", _BIO_FORMATS),
    rb"\xda\xce\xbe\x0a": ("Nikon ND2", _BIO_FORMATS),
    rb"\x70\0\0\0....\x2a": ("Leica LIF", _BIO_FORMATS),
    rb"\x89HDF\r\n": ("HDF5, netCDF or Imaris", "TIFF, as with gdal_translate or bfconvert"),
    rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}(ni1|\0\0\0)\0": (
        "Analyze's .hdr",
        ".nii, as with nib-convert",
    ),
    rb"NRRD000": ("NRRD", ".nii, as with 3D Slicer"),
    rb"\x76\x2f\x31\x01": ("OpenEXR", "TIFF, as with oiiotool"),
    rb"\xff\x0a|\0\0\0\x0cJXL ": ("JPEG XL", "PNG, as with djxl"),
    rb"%PDF-|%!PS": ("PDF or PostScript", "PNG, as with pdfimages"),
}
#: Suffixes that are only read, and the one that their outputs get instead.
READ_ONLY_SUFFIXES = {
    **{
        suffix: each.becomes
        for each in FORMATS.values()
        if each.becomes
        for suffix in each.suffixes
    },
    **dict.fromkeys((".jpf", ".jpx", ".jph"), ".jp2"),
    ".fz": ".fits",
}
FORMAT_OF_SUFFIX = {suffix: name for name, each in FORMATS.items() for suffix in each.suffixes}
VIDEO_SUFFIXES = frozenset(
    s for each in FORMATS.values() if each.extra == "video" for s in each.suffixes
)
IMAGE_SUFFIXES = frozenset(FORMAT_OF_SUFFIX | READ_ONLY_SUFFIXES) - VIDEO_SUFFIXES


def codec_of(name: str) -> Codec:
    kind = FORMATS[name]
    if not kind.is_installed:
        library = _LIBRARIES[kind.extra]
        raise InputError(f"{kind.label} needs {library}; run pip install 'aniso-cli[{kind.extra}]'")
    codec: Codec = getattr(importlib.import_module(f"{__package__}.{kind.module}"), name.upper())
    return codec


def format_of(head: bytes, reader: Reader | None = None) -> str:
    """By the first bytes. With the whole file, raw photos are told from other TIFFs."""
    if not head:
        raise InputError("it is empty; give an image")
    for signature, (label, way) in _FOREIGN.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{label} is not read; convert it to {way}")
    name = next(n for n, kind in FORMATS.items() if re.match(kind.signature, head, re.DOTALL))
    return "raw" if name == "tiff" and reader and is_raw_photo(reader) else name


def check_folder(path: Path) -> None:
    if any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json")):
        raise InputError(f"a Zarr store is not read; convert it to {_BIO_FORMATS} or raw2ometiff")


def suffix_of(path: Path) -> str:
    """In lower case, and both parts of one like .nii.gz."""
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in FORMAT_OF_SUFFIX else path.suffix.lower()


def without_suffix(path: Path) -> Path:
    return path.with_name(path.name[: len(path.name) - len(suffix_of(path))])


def output_format(path: Path) -> str:
    if other := READ_ONLY_SUFFIXES.get(suffix_of(path)):
        raise OptionError(f"{path.suffix} files are read but not written; write a {other}")
    if name := FORMAT_OF_SUFFIX.get(suffix_of(path)):
        return name
    known = " ".join(
        each.suffixes[0] for each in FORMATS.values() if each.suffixes and not each.becomes
    )
    raise OptionError(f"the suffix of {path.name or path} names no image format; use {known}")
