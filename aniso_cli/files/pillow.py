"""The formats that imageio's Pillow plugin carries exactly, and any other that it reads."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import PIL.Image

from aniso_cli.errors import InputError

from . import exif
from .binary import Reader, damaged, unsupported
from .codec import Codec
from .header import Header, plain_stack
from .metadata import Metadata
from .stored import ReadOptions, Stored, stored_whole

PIL.Image.MAX_IMAGE_PIXELS = None  # `ReadOptions.max_pixels` takes the place of this guard
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")

DEFAULT_DURATION = 100.0
_TYPES = {"F": "f4", "I": "i4", "I;16": "u2"}
# Not PostScript and the like, for which Pillow starts other programs.
_OTHERS = ["BLP", "CUR", "DCX", "DDS", "DIB", "FLI", "FTEX", "GBR", "ICNS", "ICO", "IM", "MCIDAS",
           "MSP", "PCX", "PIXAR", "PSD", "QOI", "SGI", "SPIDER", "SUN", "XBM", "XPM"]  # fmt: skip


def open_picture(reader: Reader, name: str) -> PIL.Image.Image:
    reader.file.seek(0)
    try:
        return PIL.Image.open(reader.file, formats=[name])
    except PIL.UnidentifiedImageError as error:
        raise damaged(f"corrupt or truncated {name} (its header cannot be read)") from error


def photo_metadata(picture: PIL.Image.Image) -> Metadata:
    info = picture.info
    return Metadata(
        icc=info.get("icc_profile") or b"",
        exif=info.get("exif", b"").removeprefix(exif.PREFIX),
        xmp=info.get("xmp", b""),
    )


def header_in(mode: str, shape: tuple[int, int, int], metadata: Metadata) -> Header:
    bands = {"RGB": 3, "RGBA": 3, "CMYK": 4}.get(mode, 1)
    header = Header.plain((*shape, bands), _TYPES.get(mode, "u1"))
    return replace(
        header,
        peak=1.0 if mode == "1" else header.peak,
        stack=plain_stack(shape[0], "T" if metadata.durations else "I"),
        colour="cmyk" if bands == 4 else header.colour,
        has_alpha=mode.endswith("A"),
        metadata=metadata,
    )


def stored_picture(
    content: Callable[[], bytes],
    shape: tuple[int, int, int],
    mode: str,
    metadata: Metadata,
    **traits: Any,
) -> Stored:
    """A file's first frames, to be decoded in one of Pillow's modes."""
    header = header_in(mode, shape, metadata)

    def decode() -> np.ndarray:
        import imageio.v3  # JPEG does without

        samples = np.empty((*shape, header.shape[3] + header.has_alpha), header.dtype)
        file: Any
        with imageio.v3.imopen(content(), "r", plugin="pillow") as file:
            for index, frame in enumerate(samples):
                frame[...] = file.read(index=index, mode=mode).reshape(frame.shape)
        return samples

    # Pillow keeps up to four bytes a pixel, and copies them twice on the way out.
    return stored_whole(header, decode, 2 if shape[0] > 8 else 6, **traits)


def _open_other(reader: Reader, options: ReadOptions) -> Stored:
    PIL.Image.init()
    try:
        reader.file.seek(0)
        picture: Any = PIL.Image.open(reader.file, formats=_OTHERS)
    except PIL.UnidentifiedImageError as error:
        raise InputError(
            "not an image in a known format, or corrupt at its start; convert it to TIFF or PNG"
        ) from error
    mode, shape = picture.mode, (1, picture.height, picture.width)
    if mode == "LAB" or (mode not in _TYPES and re.search(r"SGI16|;16B|BC6", str(picture.tile))):
        raise unsupported(f"{picture.format} in Lab or with more than 8 bits")
    options.check_size(*shape)
    reader.require_room(picture.height * picture.width, 1024)
    if mode not in ("1", "L", "LA", "CMYK", *_TYPES):
        mode = "I" if mode.startswith("I;") else "RGBA" if picture.has_transparency_data else "RGB"
    metadata = photo_metadata(picture)
    if getattr(picture, "n_frames", 1) > 1:
        metadata = metadata.losing("further frames or layers")
    return stored_picture(reader.whole, shape, mode, metadata, is_indexed=picture.mode == "P")


def picture_of(frame: np.ndarray, mode: str = "") -> PIL.Image.Image:
    """Unless a mode is named, the samples are grey or RGB, with or without alpha."""
    mode = mode or ("L", "LA", "RGB", "RGBA")[frame.shape[2] - 1]
    return PIL.Image.frombytes(mode, (frame.shape[1], frame.shape[0]), frame.tobytes())


def as_colour(frame: np.ndarray) -> np.ndarray:
    """A frame of grey or RGB samples, with or without alpha, as RGB or RGBA."""
    return frame if frame.shape[2] > 2 else frame[..., [0, 0, *range(frame.shape[2])]]


def saved(picture: PIL.Image.Image, name: str, **options: object) -> bytes:
    file = io.BytesIO()
    picture.save(file, name, **options)
    return file.getvalue()


OTHER = Codec(_open_other)
