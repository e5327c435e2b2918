"""Arrays that lie uncompressed in a file, with their axes in any order."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aniso_cli.errors import InputError

from .binary import Reader, damaged
from .codec import Codec, own_peak
from .header import Header, full_peak
from .image import Image
from .metadata import Layout, Metadata
from .stored import ReadOptions, Samples, Stored, Window

PIECE_BYTES = 2**22
NUMBERS = (
    *(f"{kind}int{bits}" for bits in (8, 16, 32, 64) for kind in ("u", "")),
    "float32",
    "float64",
)
_SKIPPED_BYTES = 2**13  # reading this much costs less than seeking past it
_BAND_LETTERS = "CS"

Spans = tuple[slice, ...]


@dataclass(frozen=True)
class Arrangement(Layout):
    """An array's axes as its file has them, so that an output can have them too."""

    sizes: tuple[int, ...] = ()
    names: str = ""

    @classmethod
    def of(cls, sizes: tuple[int, ...], guessed: str, options: ReadOptions) -> "Arrangement":
        if min(sizes) < 1:
            raise damaged("its header claims an axis without length")
        names = options.axes or guessed
        if len(names) != len(sizes):
            raise InputError(
                f"--axes {names} names {len(names)} axes but the file has {len(sizes)} "
                f"({' × '.join(map(str, sizes))}); give a letter for each"
            )
        axes = cls(sizes=sizes, names=names.upper())
        options.check_size(*axes.shape[:3])
        return axes

    @property
    def frame_axes(self) -> list[int]:
        return [i for i, name in enumerate(self.names) if name not in "YX" + _BAND_LETTERS]

    @property
    def order(self) -> list[int]:
        """The file's axes as frames, rows, columns and bands."""
        bands = [i for i, name in enumerate(self.names) if name in _BAND_LETTERS]
        return [*self.frame_axes, self.names.index("Y"), self.names.index("X"), *bands]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        sizes, count = [self.sizes[i] for i in self.order], len(self.frame_axes)
        rows, columns, *bands = sizes[count:]
        return math.prod(sizes[:count]), rows, columns, math.prod(bands)

    def header(self, dtype: np.dtype, metadata: Metadata) -> Header:
        stack = tuple((self.names[i], self.sizes[i]) for i in self.frame_axes if self.sizes[i] > 1)
        plain = Header.plain(self.shape, dtype)
        return replace(plain, stack=stack, metadata=replace(metadata, layout=self))

    def gather(
        self, window: Window, dtype: np.dtype, read: Callable[[Spans], np.ndarray]
    ) -> np.ndarray:
        """A window as (frames, rows, columns, bands), from blocks of the file's array."""
        frames, rows, columns = window
        result = np.empty((*(part.stop - part.start for part in window), self.shape[3]), dtype)
        spans = [slice(0, size) for size in self.sizes]
        spans[self.names.index("Y")], spans[self.names.index("X")] = rows, columns
        frame = frames.start
        while frame < frames.stop and result.size:
            # As many frames at once as follow each other on the fastest axis.
            rest, count = frame, frames.stop - frame
            for k, axis in enumerate(reversed(self.frame_axes)):
                rest, index = divmod(rest, self.sizes[axis])
                count = count if k else min(count, self.sizes[axis] - index)
                spans[axis] = slice(index, index + (1 if k else count))
            block = read(tuple(spans)).transpose(self.order)
            result[frame - frames.start :][:count].reshape(block.shape)[...] = block
            frame += count
        return result


def array_codec(
    open: Callable[[Reader, ReadOptions], Stored],
    encode: Callable[[Image], bytes],
    dtypes: tuple[str, ...],
    *holds: str,
) -> Codec:
    def lacks(header: Header) -> list[str]:
        return ["white level"] if header.peak != full_peak(header.dtype) else []

    holds += ("stack", "bands", "axis names")  # --axes gives them again
    return Codec(open, encode, dtypes, holds, peak=own_peak, lacks=lacks, options=("axes",))


def stored_array(
    header: Header, block: Callable[[Spans], np.ndarray], warnings: tuple[str, ...] = ()
) -> Stored:
    """For a header that an `Arrangement` made. `block` gives a part of the file's array."""
    axes = header.metadata.layout
    assert isinstance(axes, Arrangement)

    def read(window: Window) -> Samples:
        return axes.gather(window, header.dtype, block), None

    return Stored(header, read, PIECE_BYTES, streams=True, warnings=warnings)


def scaled_type(stored: np.dtype, scale: float, zero: float) -> np.dtype:
    """float32 tells 2²⁴ steps apart; an eighth of a step is kept."""
    fits_single = stored.itemsize <= 2 and abs(zero) < 2**20 * abs(scale) < 1e30
    return np.dtype(np.float32 if fits_single else np.float64)


def as_arranged(image: Image, bands_first: bool) -> tuple[np.ndarray, str]:
    """The pixels with the axes of the array that they came from, or else plain ones; and names."""
    header, layout = image.header, image.header.metadata.layout
    if not (isinstance(layout, Arrangement) and layout.shape == header.shape):
        frames, rows, columns, bands = header.shape
        stack = [size for _, size in header.stack]
        axes = [("I", size) for size in (stack if math.prod(stack) == frames else [frames])]
        picture, colours = [("Y", rows), ("X", columns)], [("C", bands)] if bands > 1 else []
        axes += colours + picture if bands_first else picture + colours
        layout = Arrangement(sizes=tuple(n for _, n in axes), names="".join(a for a, _ in axes))
    pixels = image.pixels.reshape([layout.sizes[i] for i in layout.order])
    return pixels.transpose(np.argsort(layout.order)), layout.names


def read_block(
    reader: Reader, start: int, dtype: np.dtype, sizes: tuple[int, ...], spans: Spans
) -> np.ndarray:
    """Part of the array at `start`, whose last axis varies fastest."""
    block = np.empty([span.stop - span.start for span in spans], dtype)

    def fill(part: np.ndarray, position: int, axis: int) -> None:
        inner = sizes[axis + 1 :]
        stride = math.prod(inner) * dtype.itemsize
        position += spans[axis].start * stride
        if stride > PIECE_BYTES or stride - part[0].nbytes > _SKIPPED_BYTES:
            for index in range(len(part)):
                fill(part[index], position + index * stride, axis + 1)
            return
        step = PIECE_BYTES // stride
        for first in range(0, len(part), step):
            piece = part[first : first + step]
            data = np.frombuffer(reader.read(position + first * stride, len(piece) * stride), dtype)
            piece[...] = data.reshape(-1, *inner)[:, *spans[axis + 1 :]]

    fill(block, start, 0)
    return block
