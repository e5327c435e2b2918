"""Writing an image in any format."""

import gzip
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
from .binary import Reader
from .codec import Codec
from .formats import GZIP, codec_of, output_format
from .header import Header
from .image import Image
from .losses import check_writable
from .source import Source
from .stored import sample_bytes
from .tiff.description import is_for_imagej
from .tiff.join import join
from .tiff.sink import Spool
from .tiff.write import write_tiff

_MANY_PIXELS = 10**9
#: Each writer adds what only its pixels could tell to a list of warnings, if it is given one.
Warnings = list[str] | None


def encode_image(
    image: Image, format: str, warnings: Warnings = None, origin: Source | None = None
) -> bytes:
    file = io.BytesIO()
    _write(file, image, format, warnings, origin)
    return file.getvalue()


def write_image(
    image: Image, path: Path, warnings: Warnings = None, origin: Source | None = None
) -> None:
    format, header = output_format(path), image.header
    check_writable(header, format)
    with atomic_write(path) as file:
        replaces = path.exists()
        if path.suffix.lower() == GZIP:
            file.write(zipped(encode_image(image, format, warnings)))
        else:
            _write(file, image, format, warnings, origin)
    if (codec := codec_of(format)).written_peak(header) not in (None, header.opaque):
        header = header.converted(header.dtype)
    mask = None if "mask" in codec.holds else image.mask
    _add(warnings, sidecars.renew(path, sidecars.contents(path, header, mask), replaces))


def zipped(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=1, mtime=0)


@contextmanager
def write_windows(path: Path, header: Header, warnings: Warnings = None) -> Iterator[Spool]:
    """Write a TIFF from windows that arrive in any order, in bounded memory."""
    if "windows" not in codec_of(output_format(path)).holds:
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
    if storage.compression == "none" or (is_for_imagej(header) and not storage.compression):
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
    film = codec_of(output_format(path)).film
    assert film
    with atomic_write(path) as file, film(file, header, _sound(header, origin)) as add:
        yield add


def _sound(header: Header, origin: Source | None) -> Reader | None:
    return origin.reader if origin and header.metadata.film else None


def _write(
    file: BinaryIO, image: Image, format: str, warnings: Warnings, origin: Source | None
) -> None:
    header, codec = image.header, codec_of(format)
    if image.pixels.shape != header.shape or image.pixels.dtype != header.dtype:
        raise ValueError("the pixels are not the whole image that the header describes")
    check_writable(header, format)
    if codec.write:
        _add(warnings, codec.write(file, image))
    elif codec.film:
        with codec.film(file, header, _sound(header, origin)) as add:
            for frame in image.pixels:
                add(frame)
    else:
        assert codec.encode
        unchanged = origin and origin.format == format and origin.repacked(image)
        file.write(unchanged or codec.encode(_as_displayed(image, codec)))


def _as_displayed(image: Image, codec: Codec) -> Image:
    """The image with straight alpha, its mask as transparency, and the format's white level."""
    header, alpha = image.header, image.alpha
    if image.mask is not None and "mask" in codec.holds:
        alpha = np.where(image.mask, 0, header.opaque if alpha is None else alpha)
        alpha = alpha.astype(header.dtype)
    header = replace(header, has_alpha=alpha is not None, metadata=codec.fitted(header.metadata))
    pixels, peak = image.straightened(), codec.written_peak(header)
    if peak and peak != header.opaque:
        levels = np.rint(np.linspace(0, peak, int(header.opaque) + 1)).astype(header.dtype)
        pixels = levels.take(pixels, mode="clip")
        alpha = None if alpha is None else levels.take(alpha, mode="clip")
        header = replace(header, peak=float(peak))
    return Image(header, pixels, alpha)
