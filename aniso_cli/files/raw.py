"""Arrays that lie uncompressed in a file, with their axes in any order."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .axes import Axes, Spans
from .binary import Reader, damaged
from .codec import Codec, own_peak
from .header import Header, full_peak
from .image import Image
from .metadata import Layout, Metadata, Voxels
from .stored import ReadOptions, Samples, Stored, Window

PIECE_BYTES = 2**22
NUMBERS = (
    *(f"{kind}int{bits}" for bits in (8, 16, 32, 64) for kind in ("u", "")),
    "float32",
    "float64",
)
_SKIPPED_BYTES = 2**13  # reading this much costs less than seeking past it


def axes_of(sizes: tuple[int, ...], guessed: str, options: ReadOptions) -> Axes:
    if min(sizes) < 1:
        raise damaged("its header claims an axis without length")
    axes = Axes(sizes, guessed).renamed(options.axes or guessed)
    options.check_size(*axes.shape[:3])
    return axes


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


def header_of(axes: Axes, dtype: np.dtype, metadata: Metadata) -> Header:
    stack = tuple((axes.names[i], axes.sizes[i]) for i in axes.frame_axes if axes.sizes[i] > 1)
    header = replace(Header.plain(axes.shape, dtype), stack=stack, metadata=metadata)
    return header.having(layout=Layout(axes=axes))


def voxels_along(voxels: Voxels, names: str) -> Voxels:
    """From the file's order to X, Y and the third axis. `names` begin with the fastest."""
    names = names[:3].ljust(3)
    if not {"X", "Y"} <= set(names):
        return Voxels((0, 0, 0))
    x, y = names.index("X"), names.index("Y")
    order = [x, y, 3 - x - y]
    affine = np.reshape(voxels.affine, (-1, 4))[:, [*order, 3]]
    size = voxels.size[x], voxels.size[y], voxels.size[order[2]]
    return replace(voxels, size=size, affine=tuple(affine.ravel().tolist()))


def stored_array(
    axes: Axes, header: Header, block: Callable[[Spans], np.ndarray], warnings: tuple[str, ...] = ()
) -> Stored:
    """`block` gives a part of the file's array."""

    def fill(target: np.ndarray, spans: Spans) -> None:
        target[...] = block(spans)

    def read(window: Window) -> Samples:
        return axes.gather(window, header.dtype, fill), None

    return Stored(header, read, PIECE_BYTES, streams=True, warnings=warnings)


def scaled_type(stored: np.dtype, scale: float, zero: float) -> np.dtype:
    """float32 tells 2²⁴ steps apart; an eighth of a step is kept."""
    fits_single = stored.itemsize <= 2 and abs(zero) < 2**20 * abs(scale) < 1e30
    return np.dtype(np.float32 if fits_single else np.float64)


def as_arranged(image: Image, bands_first: bool) -> tuple[np.ndarray, str]:
    """The pixels with the axes of the array that they came from, or else plain ones; and names."""
    header, axes = image.header, image.header.metadata.layout.axes
    if not (axes and axes.shape == header.shape):
        frames, rows, columns, bands = header.shape
        stack = [size for _, size in header.stack]
        named = [("I", size) for size in (stack if math.prod(stack) == frames else [frames])]
        picture, colours = [("Y", rows), ("X", columns)], [("C", bands)] if bands > 1 else []
        named += colours + picture if bands_first else picture + colours
        axes = Axes(tuple(size for _, size in named), "".join(name for name, _ in named))
    pixels = image.pixels.reshape([axes.sizes[i] for i in axes.order])
    return pixels.transpose(np.argsort(axes.order)), axes.names


def part_start(header: Header) -> tuple[int, ...]:
    """Where a part of the input's array begins, fastest axis first. Empty for any other image."""
    layout = header.metadata.layout
    return layout.start[::-1] if layout.axes and layout.axes.shape == header.shape else ()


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
