"""Convolutions on features of shape (rows, columns, channels), with their NumPy twins.

No sum depends on how the work is shared, and BLAS gets one thread, so the rounding is the same at
any thread count.
"""

import math
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from aniso_cli.engine.runtime.dispatch import LINE, Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands

# As in the kernels: the side of a tile, the tiles in a batch, and what channels come in.
TILE, BATCH, NARROW = 4, 24, 8
ADD, RECTIFY, GATE = range(3)
# G of Winograd's F(4 × 4, 3 × 3), as in Lavin and Gray (2016): 36 products for 16 pixels, not 144.
FROM_TAPS = np.r_[np.vander([0, 1, -1, 2, -2], 3, increasing=True), [[0, 0, 1]]]
FROM_TAPS = FROM_TAPS / np.c_[[4, -6, -6, 24, 24, 1]]
_CONVOLVE, _PROJECT = Kernel("network/layers.c", "convolve"), Kernel("network/layers.c", "project")


def _aligned(*shape: int) -> np.ndarray:
    """Unset floats, from the start of a cache line."""
    size = math.prod(shape)
    room = np.empty(size + LINE, np.float32)
    return room[-(room.ctypes.data // 4) % LINE :][:size].reshape(shape)


class Features:
    """Values within a border of zeros, wide enough for whole tiles and their neighbours.

    Both are unset until a layer writes them, so that all threads share the cost of fresh pages.
    """

    def __init__(self, rows: int, columns: int, channels: int) -> None:
        padded = (size + -size % TILE + 2 for size in (rows, columns))
        self.padded = _aligned(*padded, channels)
        self.values = self.padded[1 : rows + 1, 1 : columns + 1]

    def clear_border(self) -> None:
        (rows, columns, _), padded = self.values.shape, self.padded
        padded[0] = padded[rows + 1 :] = padded[:, 0] = padded[:, columns + 1 :] = 0

    def windows(self, side: int) -> "Windows":
        """Of side × side pixels, that do not overlap."""
        _, width, channels = self.padded.shape
        starts = (width * np.arange(1, side + 1) + 1) * channels
        step = side * channels
        return Windows(self.padded.ravel(), starts, step, step * width, step)


class Windows(NamedTuple):
    """A grid of windows on a flat array, each made of equal runs of values.

    The last run ends with the layer's inputs.
    """

    source: np.ndarray
    starts: np.ndarray
    run: int
    row_step: int
    column_step: int


class Layer:
    """Weights as ([3, 3,] inputs, outputs); the outputs are filled up to a multiple of NARROW."""

    def __init__(self, weights: np.ndarray) -> None:
        if spare := -weights.shape[-1] % NARROW:
            weights = np.pad(weights, [(0, 0)] * (weights.ndim - 1) + [(0, spare)])
        self.weights, self.outputs = weights, weights.shape[-1]

    @cached_property
    def packed(self) -> np.ndarray:
        """As the kernels read them: in rows of whole cache lines, and for each point of a tile."""
        *window, inputs, outputs = self.weights.shape
        rows = _aligned(*window, inputs, outputs + -outputs % LINE)
        rows[..., :outputs], rows[..., outputs:] = self.weights, 0
        if not window:
            return rows
        both = np.kron(FROM_TAPS, FROM_TAPS).astype(np.float32)
        taps = _aligned(len(both), *rows.shape[2:])
        np.matmul(both, rows.reshape(9, -1), out=taps.reshape(len(both), -1))
        return taps


def convolve(source: Features, layer: Layer, target: Features, activate: bool = False) -> None:
    """Add a 3 × 3 convolution to `target`; or, to `activate` it, put its positive part there.

    If the layer has twice the target's channels, their second half gates the first instead.
    """
    rows, columns, channels = target.values.shape
    how = ADD if not activate else RECTIFY if layer.outputs == channels else GATE

    def in_numpy(first: int, last: int) -> None:
        for row in range(first, last):
            total = sum(
                source.padded[row + i, j : j + columns] @ layer.weights[i, j]
                for i, j in product(range(3), repeat=2)
            )
            if how == GATE:
                values, gates = np.hsplit(total, 2)
                power = np.square(gates).mean(axis=1, keepdims=True)
                target.values[row] = values * (1 + gates / np.sqrt(1 + power))
            elif how == RECTIFY:
                target.values[row] = np.maximum(total, 0)
            else:
                target.values[row] += total

    if compiled():
        batches = -(-(len(source.padded) // TILE) * (source.padded.shape[1] // TILE) // BATCH)
        arguments = source.padded, layer.packed, target.padded, how
        over_bands(_CONVOLVE, batches, BATCH * TILE * TILE * channels, *arguments)
    else:
        over_bands(in_numpy, rows, columns * channels)
    target.clear_border()


def project(windows: Windows, layer: Layer, target: Features, add: bool = True) -> None:
    """Each window times the weights, as a pixel of `target`; or as 2 × 2, if they give as many."""
    side = 1 if layer.outputs == target.values.shape[2] else 2
    rows, columns = (size // side for size in target.values.shape[:2])
    source, starts, run, row_step, column_step = windows
    window = np.add.outer(starts, np.arange(run)).ravel()[: len(layer.weights)]

    def in_numpy(first: int, last: int) -> None:
        places = column_step * np.c_[:columns] + window
        for row in range(first, last):
            out = target.values[side * row : side * (row + 1)]
            pixels = source[row * row_step + places] @ layer.weights
            pixels = pixels.reshape(columns, side, -1).swapaxes(0, 1).reshape(out.shape)
            out[:] = out + pixels if add else pixels

    if compiled():
        grid = source, window, row_step, column_step, side, columns
        over_bands(_PROJECT, rows, columns * layer.outputs, *grid, add, layer.packed, target.padded)
    else:
        over_bands(in_numpy, rows, columns * layer.outputs)
    target.clear_border()
