"""Convolutions as matrix products, on features of shape (rows, columns, channels).

The work is cut into blocks by the size alone, and BLAS gets one thread for each block, so the
rounding is the same at any thread count.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import as_strided
from threadpoolctl import ThreadpoolController

from aniso_cli.engine.runtime.execution import side_by_side

# Winograd's F(4 × 4, 3 × 3), as in Lavin and Gray (2016): 36 products for 16 pixels, not 144.
TILE = 4
_POINTS = np.array([0, 1, -1, 2, -2])
_TO_PIXELS = np.c_[np.vander(_POINTS, TILE, increasing=True).T, [0, 0, 0, 1]].astype(np.float32)
_FROM_TAPS = np.r_[np.vander(_POINTS, 3, increasing=True), [[0, 0, 1]]]
_FROM_PIXELS = np.linalg.inv(
    np.r_[np.vander(_POINTS, 6, increasing=True), [[0, 0, 0, 0, 0, 1]]]
).T.astype(np.float32)
#: The temporaries of a block of this many (rows, columns) stay in the cache.
BLOCK = (16, 256)


class _SerialBlas:
    """The limit on BLAS holds for the whole process, so the last user to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.libraries = ThreadpoolController().select(user_api="blas")

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit = self.libraries.limit(limits=1)
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.restore_original_limits()


serial_blas = cache(_SerialBlas)


class Features:
    """Values within a border of zeros, wide enough for whole tiles and their neighbours."""

    def __init__(self, rows: int, columns: int, channels: int) -> None:
        padded = (size + -size % TILE + 2 for size in (rows, columns))
        self.padded = np.zeros((*padded, channels), np.float32)
        self.values = self.padded[1 : rows + 1, 1 : columns + 1]


def in_blocks(task: Callable[[slice, slice], object], rows: int, columns: int) -> None:
    width = min(columns, BLOCK[1])
    height = BLOCK[0] * (BLOCK[1] // width)

    def strip(top: int) -> None:
        for left in range(0, columns, width):
            task(slice(top, min(top + height, rows)), slice(left, min(left + width, columns)))

    side_by_side([partial(strip, top) for top in range(0, rows, height)])


def transformed_taps(weight: np.ndarray) -> np.ndarray:
    """PyTorch's (outputs, inputs, 3, 3) as the (36, inputs, outputs) that `convolve` takes."""
    both = np.kron(_FROM_TAPS, _FROM_TAPS).astype(np.float32)
    return (both @ weight.transpose(2, 3, 1, 0).reshape(9, -1)).reshape(36, *weight.shape[1::-1])


def convolve(source: Features, taps: np.ndarray, target: Features, rectify: bool = False) -> None:
    """Add a 3 × 3 convolution to `target`, or replace it by the convolution's positive part."""

    def block(rows: slice, columns: slice) -> None:
        out = target.values[rows, columns]
        down, across = (-(-size // TILE) for size in out.shape[:2])
        row, column, channel = source.padded.strides
        tiles = as_strided(
            source.padded[rows.start :, columns.start :],
            (6, 6, down, across, taps.shape[1]),
            (row, column, TILE * row, TILE * column, channel),
        )
        spectra = _FROM_PIXELS @ (_FROM_PIXELS @ tiles.reshape(6, -1)).reshape(6, 6, -1)
        products = spectra.reshape(36, down * across, -1) @ taps
        pixels = _TO_PIXELS @ (_TO_PIXELS @ products.reshape(6, -1)).reshape(TILE, 6, -1)
        pixels = pixels.reshape(TILE, TILE, down, across, -1).transpose(2, 0, 3, 1, 4)
        pixels = pixels.reshape(down * TILE, across * TILE, -1)[: len(out), : out.shape[1]]
        if rectify:
            np.maximum(pixels, 0, out=out)
        else:
            out += pixels

    in_blocks(block, *target.values.shape[:2])


def windows(values: np.ndarray, rows: slice, columns: slice, size: int) -> np.ndarray:
    """The size × size window at every second pixel, for these (rows, columns) of the result."""
    row, column, channel = values.strides
    shape = rows.stop - rows.start, columns.stop - columns.start
    view = as_strided(
        values[2 * rows.start :, 2 * columns.start :],
        (*shape, size, size, values.shape[2]),
        (2 * row, 2 * column, row, column, channel),
    )
    return view.reshape(shape[0] * shape[1], -1)


def halved(values: np.ndarray) -> np.ndarray:
    rows = values[::2] + values[1::2]
    return (rows[:, ::2] + rows[:, 1::2]) / 4


def unfolded(values: np.ndarray) -> np.ndarray:
    """Twice the size, from channels that hold 2 × 2 pixels each."""
    rows, columns, _ = values.shape
    return values.reshape(rows, columns, 2, -1).swapaxes(1, 2).reshape(2 * rows, 2 * columns, -1)
