"""Writing an image in any format."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aniso_cli.errors import InputError

from .atomic import atomic_write
from .formats import FORMATS, check_writable, output_format, written_peak
from .header import Header
from .image import Image
from .source import Source
from .tiff.sink import Spool
from .tiff.write import write_tiff


def encode_image(image: Image, format: str) -> bytes:
    file = io.BytesIO()
    _write(file, image, format)
    return file.getvalue()


def write_image(image: Image, path: Path) -> None:
    format = output_format(path)
    check_writable(image.header, format)
    with atomic_write(path) as file:
        _write(file, image, format)


@contextmanager
def write_windows(path: Path, header: Header) -> Iterator[Spool]:
    """Write a TIFF from windows that arrive in any order, in bounded memory."""
    if output_format(path) != "tiff":
        raise InputError(f"{path.name} cannot be written piece by piece; write a .tif")
    with atomic_write(path) as file:
        # The system's folder for temporary files may be small, or held in memory.
        folder = None if path.exists() and not path.is_file() else path.resolve().parent
        with tempfile.TemporaryFile(dir=folder, prefix=".") as spool:
            sink = Spool(spool, header)
            yield sink
            sink.finish(file)


@contextmanager
def write_video(
    path: Path, header: Header, origin: Source | None = None
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yields what takes each frame in turn. If `origin` is a video, its sound is carried over."""
    format = output_format(path)
    reader = origin.reader if origin and header.metadata.film else None
    with (
        atomic_write(path) as file,
        FORMATS[format].module().encoding(file, header, format, reader) as add,
    ):
        yield add


def video_bytes(header: Header, format: str) -> int | None:
    """The memory that the encoder takes; None if the format is not one of video."""
    kind = FORMATS[format]
    return kind.module().encoder_bytes(header, format) if kind.is_video else None


def _write(file: BinaryIO, image: Image, format: str) -> None:
    header = image.header
    if image.pixels.shape != header.shape or image.pixels.dtype != header.dtype:
        raise ValueError("the pixels are not the whole image that the header describes")
    if format == "tiff":
        write_tiff(
            file,
            header,
            lambda frame, rows: image.window(slice(frame, frame + 1), rows, slice(None)),
            masked=image.mask is not None,
        )
        return
    check_writable(header, format)
    if FORMATS[format].is_video:
        with FORMATS[format].module().encoding(file, header, format, None) as add:
            for frame in image.pixels:
                add(frame)
        return
    file.write(FORMATS[format].module().encode(_as_displayed(image, format)))


def _as_displayed(image: Image, format: str) -> Image:
    """The image with straight alpha, its mask as transparency, and the format's white level."""
    header, alpha = image.header, image.alpha
    if image.mask is not None and "mask" in FORMATS[format].holds:
        alpha = np.where(image.mask, 0, header.opaque if alpha is None else alpha)
        alpha = alpha.astype(header.dtype)
    header = replace(header, has_alpha=alpha is not None)
    pixels, peak = image.straightened(), written_peak(header, format)
    if peak and peak != header.opaque:
        levels = np.rint(np.linspace(0, peak, int(header.opaque) + 1)).astype(header.dtype)
        pixels = levels.take(pixels, mode="clip")
        alpha = None if alpha is None else levels.take(alpha, mode="clip")
        header = replace(header, peak=float(peak))
    return Image(header, pixels, alpha)
