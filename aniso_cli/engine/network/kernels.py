"""The loops of the layers. Both multiply BATCH lines of inputs by a matrix, in registers.

A matrix is stored as (outputs / NARROW, inputs, NARROW), so that it is read in order.
"""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import inlined, kernel, lean_helper
from aniso_cli.engine.runtime.lanes import NARROW, load_narrow, store_narrow

TILE, SPAN, BATCH = 4, 6, 12
#: The floats from one line of a batch to the next: at least the inputs or the outputs of a layer.
#: Those of a power of two would compete for the same few places in the cache.
TILE_LINE, WINDOW_LINE = 112, 304
POINT = BATCH * TILE_LINE + 16


@inlined
def _four(sums: Any, lines: np.ndarray, at: int, line: int, weights: Any) -> Any:
    return (
        sums[0] + lines[np.uint64(at)] * weights,
        sums[1] + lines[np.uint64(at + line)] * weights,
        sums[2] + lines[np.uint64(at + 2 * line)] * weights,
        sums[3] + lines[np.uint64(at + 3 * line)] * weights,
    )


@inlined
def _multiply(
    lines: np.ndarray, at: int, to: int, line: int, matrix: np.ndarray, start: int
) -> None:
    """The batch `at` one place of `lines` times the matrix from `start` on, `to` another."""
    blocks, inputs = matrix.shape[-3:-1]
    for block in range(blocks):
        first = start + block * inputs * NARROW
        weights = load_narrow(matrix, first)
        nothing = weights - weights
        a = b = c = nothing, nothing, nothing, nothing
        for k in range(inputs):
            weights = load_narrow(matrix, first + k * NARROW)
            a = _four(a, lines, at + k, line, weights)
            b = _four(b, lines, at + k + 4 * line, line, weights)
            c = _four(c, lines, at + k + 8 * line, line, weights)
        sums = a + b + c
        for k in range(BATCH):
            store_narrow(lines, to + k * line + block * NARROW, sums[k])


@inlined
def _six(array: np.ndarray, at: int, step: int) -> Any:
    return (
        load_narrow(array, at),
        load_narrow(array, at + step),
        load_narrow(array, at + 2 * step),
        load_narrow(array, at + 3 * step),
        load_narrow(array, at + 4 * step),
        load_narrow(array, at + 5 * step),
    )


@inlined
def _to_points(pixels: Any, out: np.ndarray, at: int, step: int) -> None:
    """Bᵀ of Lavin and Gray, for the points 0, 1, −1, 2, −2 and ∞."""
    a, b, c, d, e, f = pixels
    even, odd, wide_even, wide_odd = e - 4 * c, d - 4 * b, e - c, d - b
    points = (
        4 * (a - c) + wide_even,
        even + odd,
        even - odd,
        wide_even + 2 * wide_odd,
        wide_even - 2 * wide_odd,
        f - d - 4 * wide_odd,
    )
    for k in range(SPAN):
        store_narrow(out, at + k * step, points[k])


@inlined
def _to_pixels(points: Any) -> Any:
    """Their Aᵀ."""
    a, b, c, d, e, f = points
    even, odd, wide_even, wide_odd = b + c, b - c, d + e, d - e
    return a + even + wide_even, odd + 2 * wide_odd, even + 4 * wide_even, odd + 8 * wide_odd + f


@lean_helper
def _read_tile(
    source: np.ndarray, top: int, left: int, spare: np.ndarray, lines: np.ndarray, at: int
) -> None:
    _, width, channels = source.shape
    for i in range(SPAN):
        for channel in range(0, channels, NARROW):
            pixels = _six(source, ((top + i) * width + left) * channels + channel, channels)
            _to_points(pixels, spare, i * SPAN * TILE_LINE + channel, TILE_LINE)
    for j in range(SPAN):
        for channel in range(0, channels, NARROW):
            pixels = _six(spare, j * TILE_LINE + channel, SPAN * TILE_LINE)
            _to_points(pixels, lines, at + j * POINT + channel, SPAN * POINT)


@lean_helper
def _write_tile(
    lines: np.ndarray,
    at: int,
    spare: np.ndarray,
    target: np.ndarray,
    top: int,
    left: int,
    rectify: bool,
) -> None:
    _, width, channels = target.shape
    for j in range(SPAN):
        for channel in range(0, channels, NARROW):
            pixels = _to_pixels(_six(lines, at + j * POINT + channel, SPAN * POINT))
            for i in range(TILE):
                store_narrow(spare, (i * SPAN + j) * TILE_LINE + channel, pixels[i])
    for i in range(TILE):
        for channel in range(0, channels, NARROW):
            pixels = _to_pixels(_six(spare, i * SPAN * TILE_LINE + channel, TILE_LINE))
            for j in range(TILE):
                place = ((top + 1 + i) * width + left + 1 + j) * channels + channel
                if rectify:
                    store_narrow(target, place, np.maximum(pixels[j], 0))
                else:
                    store_narrow(target, place, load_narrow(target, place) + pixels[j])


@kernel
def convolve(
    source: np.ndarray, taps: np.ndarray, target: np.ndarray, rectify: bool, first: int, last: int
) -> None:
    """For these batches of tiles, which are counted row by row. It writes whole tiles."""
    down, across = source.shape[0] // TILE, source.shape[1] // TILE
    # The products of each point take the place of the point before it, to stay in the cache.
    lines = np.zeros((SPAN * SPAN + 1) * POINT, np.float32)
    spare = np.empty(SPAN * SPAN * TILE_LINE, np.float32)
    for start in range(first * BATCH, last * BATCH, BATCH):
        count = min(BATCH, down * across - start)
        for k in range(count):
            row, column = divmod(start + k, across)
            _read_tile(source, TILE * row, TILE * column, spare, lines, POINT + k * TILE_LINE)
        for point in range(SPAN * SPAN):
            matrix = point * (taps.size // (SPAN * SPAN))
            _multiply(lines, (point + 1) * POINT, point * POINT, TILE_LINE, taps, matrix)
        for k in range(count):
            row, column = divmod(start + k, across)
            _write_tile(lines, k * TILE_LINE, spare, target, TILE * row, TILE * column, rectify)


@kernel
def project(
    source: np.ndarray,
    windows: tuple[np.ndarray, int, int, int],
    matrix: np.ndarray,
    target: np.ndarray,
    columns: int,
    add: bool,
    first: int,
    last: int,
) -> None:
    """For these rows of windows. Four times the target's channels fill 2 × 2 of its pixels."""
    starts, run, row_step, column_step = windows
    _, width, channels = target.shape
    side = 1 if len(matrix) * NARROW == channels else 2
    lines = np.zeros(2 * BATCH * WINDOW_LINE, np.float32)
    for row in range(first, last):
        for left in range(0, columns, BATCH):
            count = min(BATCH, columns - left)
            for k in range(count):
                corner = row * row_step + (left + k) * column_step
                for part in range(len(starts)):
                    # What is copied beyond a run is written over by the next.
                    for n in range(0, run, NARROW):
                        values = load_narrow(source, corner + starts[part] + n)
                        store_narrow(lines, k * WINDOW_LINE + part * run + n, values)
            _multiply(lines, 0, BATCH * WINDOW_LINE, WINDOW_LINE, matrix, 0)
            for i in range(side):
                for k in range(count):
                    place = ((side * row + 1 + i) * width + side * (left + k) + 1) * channels
                    at = (BATCH + k) * WINDOW_LINE + i * side * channels
                    for n in range(0, side * channels, NARROW):
                        values = load_narrow(lines, at + n)
                        if add:
                            values = values + load_narrow(target, place + n)
                        store_narrow(target, place + n, values)
