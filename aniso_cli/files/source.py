"""Opening an image of any format, and reading windows of it."""

import gzip
import io
import math
import re
import threading
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from aniso_cli.errors import InputError, OptionError

from . import sidecars
from .binary import Reader, damaged, unsupported
from .formats import FORMATS, GZIP, HEAD_BYTES, codec_of, format_of
from .header import Header
from .image import Image
from .orientation import Turn
from .stale import without_stale
from .stored import ReadOptions, Samples, Stored, Window, sample_bytes

_DEFAULTS = ReadOptions()
_ALL = slice(None)
# A larger image with a palette is not decoded merely to see whether it is grey.
_MOST_INSPECTED_PIXELS = 2**24
_WRONG_CALL = "(keyword|positional) argument"
_WRONG_VALUE = "NoneType|list|tuple|MultiValue|Undefined|'str'|'bytes'"
_DECODERS = {"PIL", "astropy", "av", "imagecodecs", "imageio", "mrcfile", "nibabel", "numpy",
             "pillow_heif", "pydicom", "rawpy", "tifffile"}  # fmt: skip


class Source(AbstractContextManager["Source"]):
    """An open image file whose header has been read.

    If it `streams`, a window is read without decoding the rest; otherwise the first read decodes
    everything and keeps it. `read_bytes` is the memory that the decoder needs; a streamed read
    also holds, briefly, a second copy of its window.
    """

    def __init__(self, file: BinaryIO, options: ReadOptions, path: Path | None = None) -> None:
        self._file, self.path = file, path
        with _refusing("image"):
            self.reader = reader = _unzipped(Reader(file))
            self.format = format_of(reader.head(HEAD_BYTES), reader)
        self._label, self._codec = FORMATS[self.format].label, codec_of(self.format)
        with _refusing(self._label):
            stored = _grey_if_unused(self._codec.open(reader, options))
            # As in GDAL, they are about the first image of a file.
            if path and not options.image and not self._codec.film:
                stored = sidecars.attached(stored, path)
            self._stored, self._turn = stored, Turn.of(stored.orientation)
            header = self._turn.header(stored.header)
            metadata = without_stale(header.metadata)
        self.warnings, self.is_lossy = list(stored.warnings), stored.is_lossy
        if options.axes and "axes" not in self._codec.options:
            self.warnings.append(f"--axes is ignored: the axes of a {self._label} are fixed")
        storage = replace(
            metadata.storage, compression=options.compression, quality=options.quality
        )
        header = replace(header, metadata=replace(metadata, storage=storage))
        if options.alpha == "band" and header.has_alpha:
            header = _alpha_as_band(header)
        self._colour = header.nodata_colour
        if self._colour:
            header = header.having(has_mask=True)
        self.header = self._with_nodata(header, options.nodata)
        self.streams = stored.streams and reader.file is file
        self.read_bytes = stored.read_bytes
        if not self.streams:
            self.read_bytes = max(self.read_bytes, sample_bytes(header)) + reader.size
        self._whole: Image | None = None
        self._lock = threading.Lock()
        if header.metadata.by_last_band and not self._is_matte():
            self.header, self._whole = self.header.having(by_last_band=False), None

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._whole = None
        if self._stored.close:
            self._stored.close()
        self._file.close()

    def read(self, frames: slice = _ALL, rows: slice = _ALL, columns: slice = _ALL) -> Image:
        """A window of the image as it is displayed. Any thread may call this."""
        window = self._bounded(frames, rows, columns)
        if self.streams:
            return self._decode(window)
        with self._lock:
            if self._whole is None:
                self._whole = self._decode(self._bounded(_ALL, _ALL, _ALL))
            return self._whole.window(*window)

    def repacked(self, image: Image) -> bytes | None:
        """A file with the input's own coded pixels, if those are the image's."""
        metadata = image.header.metadata
        if not self._stored.repack or metadata.storage.quality:
            return None
        if not np.array_equal(image.pixels, self.read().pixels):
            return None
        stored = replace(without_stale(self._stored.header.metadata), note=metadata.note)
        return self._stored.repack(self._codec.fitted(stored))

    def _is_matte(self) -> bool:
        """Whether the last band is empty or full in places. Infrared under that tag is not."""
        middle = self.header.shape[1] // 2
        last = self.read(slice(0, 1), slice(middle, middle + 8)).pixels[..., -1]
        return bool(np.isin(last, (0, self.header.opaque)).mean() > 0.02)

    def _bounded(self, *window: slice) -> Window:
        spans = [range(size)[part] for part, size in zip(window, self.header.shape, strict=False)]
        if any(span.step != 1 for span in spans):
            raise ValueError("a window has no steps")
        frames, rows, columns = (slice(span.start, span.start + len(span)) for span in spans)
        return frames, rows, columns

    def _decode(self, window: Window) -> Image:
        with _refusing(self._label):
            samples, mask = self._stored.read(self._turn.stored_window(window, self._stored.header))
            if self._colour:
                missing = (samples[..., : len(self._colour)] == self._colour).all(axis=-1)
                mask = missing if mask is None else mask | missing
            samples = self._turn.array(samples)
            return Image(
                self.header,
                np.ascontiguousarray(samples[..., : self.header.shape[3]]),
                np.ascontiguousarray(samples[..., -1]) if self.header.has_alpha else None,
                None if mask is None else np.ascontiguousarray(self._turn.array(mask)),
            )

    def _with_nodata(self, header: Header, asked: tuple[float, ...]) -> Header:
        nodata = list(header.nodata)
        for value in asked:
            stored = header.storable(value)
            if stored is None:
                self.warnings.append(
                    f"--nodata {value:g} marks nothing: no {header.dtype} sample here can hold it"
                )
            else:
                nodata.append(header.toggled(stored))
        return replace(header, nodata=tuple(dict.fromkeys(nodata)))


def open_image(source: Path | bytes, options: ReadOptions = _DEFAULTS) -> Source:
    """Read the header of a file, or of a file's bytes. The result is a context manager."""
    with _refusing("image"):
        file: BinaryIO = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
        if not file.seekable():
            with file:
                content = file.read()
            file = io.BytesIO(content)
    try:
        return Source(file, options, None if isinstance(source, bytes) else source)
    except BaseException:
        file.close()
        raise


def read_image(source: Path | bytes, options: ReadOptions = _DEFAULTS) -> Image:
    with open_image(source, options) as opened:
        return opened.read()


def _unzipped(reader: Reader) -> Reader:
    """Its size is found by inflating all of it, which finds damage and takes no memory."""
    if reader.head(3) != b"\x1f\x8b\x08":
        return reader
    reader.file.seek(0)
    file: Any = gzip.GzipFile(fileobj=reader.file, mode="rb")
    if not FORMATS[format_of(file.read(HEAD_BYTES))].spelled_suffixes.endswith(GZIP):
        raise unsupported("gzip around anything but NIfTI, MRC or FITS")
    return Reader(file)


def _grey_if_unused(stored: Stored) -> Stored:
    """One band, if the pixels use only the greys of their palette."""
    header = stored.header
    frames, rows, columns, bands = header.shape
    is_small = math.prod(header.shape[:3]) <= _MOST_INSPECTED_PIXELS
    if not (stored.is_indexed and bands == 3 and is_small) or header.metadata.icc:
        return stored
    samples, mask = stored.read((slice(0, frames), slice(0, rows), slice(0, columns)))
    if (samples[..., 1:3] == samples[..., :1]).all():
        header = replace(header, shape=(frames, rows, columns, 1), colour="grey")
        samples = samples[..., 2:]

    def read(window: Window) -> Samples:
        return samples[window], None if mask is None else mask[window]

    return replace(stored, header=header, read=read, streams=False)


def _alpha_as_band(header: Header) -> Header:
    metadata, layout = header.metadata, header.metadata.layout
    if header.colour != "bands":
        layout = replace(layout, colour=header.colour)
    return replace(
        header,
        shape=(*header.shape[:3], header.shape[3] + 1),
        colour="bands",
        has_alpha=False,
        metadata=replace(
            metadata, premultiplied=False, by_last_band=metadata.premultiplied, layout=layout
        ),
    )


@contextmanager
def _refusing(label: str) -> Iterator[None]:
    """Turn whatever a decoder raises on a bad file, which is nearly anything, into one line."""
    try:
        yield
    except (InputError, OptionError):
        raise
    except MemoryError as error:
        raise InputError("too large to decode in memory; convert it to a tiled TIFF") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            message = f"cannot be read: {error.strerror}; check the path and its permissions"
            raise InputError(message) from error
        if _is_our_fault(error):
            raise
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise damaged(f"corrupt or truncated {label} ({cause})") from error


def _is_our_fault(error: Exception) -> bool:
    """Bad bytes give wrong values, and a library hands them on in any type; but no wrong calls."""
    if isinstance(error, NameError | ImportError) or re.search(_WRONG_CALL, str(error)):
        return True
    if isinstance(error, TypeError) and re.search(_WRONG_VALUE, str(error)):
        return False
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    in_decoder = frame.f_globals.get("__name__", "").partition(".")[0] in _DECODERS
    return isinstance(error, TypeError | AttributeError | AssertionError) and not in_decoder
