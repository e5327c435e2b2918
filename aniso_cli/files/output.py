"""Writing an image in any format."""

import io
import logging
import math
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from aniso_cli.errors import InputError

from . import sidecars
from .atomic import atomic_write, is_device, writing_to
from .formats import FORMATS, output_format, written_peak
from .header import Header
from .image import Image
from .losses import check_writable
from .source import Source
from .stored import sample_bytes
from .tiff.join import join
from .tiff.sink import Spool
from .tiff.write import write_tiff

_MANY_PIXELS = 10**9
#: Each writer adds what only its pixels could tell to a list of warnings, if it is given one.
Warnings = list[str] | None


def encode_image(image: Image, format: str, warnings: Warnings = None) -> bytes:
    file = io.BytesIO()
    _write(file, image, format, warnings)
    return file.getvalue()


def write_image(image: Image, path: Path, warnings: Warnings = None) -> None:
    format = output_format(path)
    check_writable(image.header, format)
    with atomic_write(path) as file:
        replaces = path.exists()
        _write(file, image, format, warnings)
    header = image.header
    if written_peak(header, format) not in (None, header.opaque):
        header = header.converted(header.dtype)
    mask = None if "mask" in FORMATS[format].holds else image.mask
    _add(warnings, sidecars.renew(path, sidecars.contents(path, header, mask), replaces))


@contextmanager
def write_windows(path: Path, header: Header, warnings: Warnings = None) -> Iterator[Spool]:
    """Write a TIFF from windows that arrive in any order, in bounded memory."""
    if output_format(path) != "tiff":
        raise InputError(f"{path.name} cannot be written piece by piece; write a .tif")
    with atomic_write(path) as file:
        replaces, folder = path.exists(), scratch_folder(path)
        with tempfile.TemporaryFile(dir=folder, prefix=".") as spool:
            sink = Spool(spool, header)
            yield sink
            _add(warnings, write_tiff(file, header, sink.read, sink.masked, folder))
    _add(warnings, sidecars.renew(path, sidecars.contents(path, header, None), replaces))


def join_images(parts: Sequence[Path], path: Path) -> list[str]:
    """Write one TIFF from several. The first has its name, and its sidecars go along."""
    with atomic_write(path) as file:
        replaces = path.exists()
        join(file, parts)
    new = {sidecar.name: sidecar.read_bytes() for sidecar in sidecars.beside(parts[0])}
    return sidecars.renew(path, new, replaces)


def joined_bytes(parts: Sequence[bytes]) -> bytes:
    join(file := io.BytesIO(), parts)
    return file.getvalue()


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A hidden folder for the parts of an output."""
    with writing_to(path):
        if folder := scratch_folder(path):
            folder.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(".part", ".", folder)
    with scratch as name:
        yield Path(name)


def scratch_folder(path: Path) -> Path | None:
    """Beside the output, since the system's own may be small, or held in memory."""
    return None if is_device(path) else path.resolve().parent


def check_room(path: Path, header: Header) -> None:
    """Refuse what `write_windows` surely has no room for, and say what a large image needs."""
    storage, pixels = header.metadata.storage, math.prod(header.shape[:3])
    raw = sample_bytes(header)
    smaller = sum(math.prod(extra.shape) for extra in storage.extras) / math.prod(header.shape[1:3])
    stored = int(raw * (1 + smaller))
    least = stored + pixels * header.metadata.has_mask
    most = least + stored
    if storage.compression == "none" or (header.metadata.imagej and not storage.compression):
        least = most
    folder = scratch_folder(path) or Path(tempfile.gettempdir())
    free = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free
    need = f"{least / 1e9:,.1f}" + f" to {most / 1e9:,.1f}" * (most > least)
    if least > free:
        raise InputError(
            f"needs {need} GB of disk beside {path}, and {free / 1e9:,.1f} GB are free; "
            "make room, or write elsewhere"
        )
    if pixels >= _MANY_PIXELS or most > free:
        logging.getLogger(__name__).info(
            f"{path}: {pixels / 1e9:,.1f} billion pixels, which need {need} GB of disk "
            f"while they are written; {free / 1e9:,.1f} GB are free"
        )


def _add(warnings: Warnings, more: list[str]) -> None:
    if warnings is not None:
        warnings += more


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


def _write(file: BinaryIO, image: Image, format: str, warnings: Warnings) -> None:
    header = image.header
    if image.pixels.shape != header.shape or image.pixels.dtype != header.dtype:
        raise ValueError("the pixels are not the whole image that the header describes")
    if format == "tiff":
        bands = header.shape[3] // header.metadata.layout.channels

        def read(frame: int, channel: int, rows: slice, columns: slice) -> Image:
            window = image.window(slice(frame, frame + 1), rows, columns)
            return replace(window, pixels=window.pixels[..., channel * bands :][..., :bands])

        _add(warnings, write_tiff(file, header, read, masked=image.mask is not None))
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
