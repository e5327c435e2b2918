"""The loops behind `resampling` and `gaussian`."""

import numpy as np

from aniso_cli.engine.runtime.compiler import kernel, lean_helper
from aniso_cli.engine.runtime.lanes import WIDTH, filled, load, load_lined, store, store_lined

# A block of a transpose, which stays in the cache.
DOWN, ACROSS = 64, 64


@lean_helper
def _weighted_runs(
    values: np.ndarray, starts: np.ndarray, stride: int, weights: np.ndarray, out: np.ndarray
) -> None:
    """out[j] = Σ_k weights[k] · values[starts[k] · stride + j], four sums at a time."""
    most = out.size - out.size % (4 * WIDTH)
    for j in range(0, most, 4 * WIDTH):
        a = b = c = d = filled(0)
        for k in range(weights.size):
            at, weight = starts[k] * stride + j, weights[k]
            a = a + weight * load_lined(values, (at,))
            b = b + weight * load_lined(values, (at + WIDTH,))
            c = c + weight * load_lined(values, (at + 2 * WIDTH,))
            d = d + weight * load_lined(values, (at + 3 * WIDTH,))
        for k, lanes in enumerate((a, b, c, d)):
            store_lined(out, (j + k * WIDTH,), lanes)
    for j in range(most, out.size, WIDTH):
        a = filled(0)
        for k in range(weights.size):
            a = a + weights[k] * load(values, (starts[k] * stride + j,))
        store(out, (j,), a)


@kernel
def combine_rows(
    planes: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    for c in range(planes.shape[0]):
        values = planes[c].reshape(-1)
        for i in range(first, last):
            _weighted_runs(values, sources[i], planes.shape[2], weights[i], out[c, i])


@kernel
def separable(
    planes: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    taps: np.ndarray,
    padded: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Down the columns into one padded line, then along it."""
    columns, reach = planes.shape[2], taps.size // 2
    line, shifts = np.zeros(padded.size + WIDTH, np.float32), np.arange(taps.size)
    middle = line[reach : reach + columns]
    for c in range(planes.shape[0]):
        values = planes[c].reshape(-1)
        for i in range(first, last):
            _weighted_runs(values, sources[i], columns, weights[i], middle)
            for k in range(reach):
                line[k] = middle[padded[k]]
                line[padded.size - 1 - k] = middle[padded[padded.size - 1 - k]]
            _weighted_runs(line, shifts, 1, taps, out[c, i])


@kernel
def bilinear(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    bottom, right = planes.shape[1] - 1, planes.shape[2] - 1
    for k in range(len(rows)):
        # In this order NaN becomes 0, so that no index is out of bounds.
        y, x = (rows[k] if rows[k] > 0 else 0.0), (columns[k] if columns[k] > 0 else 0.0)
        y, x = min(y, bottom), min(x, right)
        i, j = int(y), int(x)
        below, beside = min(i + 1, bottom), min(j + 1, right)
        for c in range(len(planes)):
            upper = planes[c, i, j] + (x - j) * (planes[c, i, beside] - planes[c, i, j])
            lower = planes[c, below, j] + (x - j) * (planes[c, below, beside] - planes[c, below, j])
            out[c, k] = upper + (y - i) * (lower - upper)


@kernel
def turn(planes: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """By way of a small block, since rows a power of two apart share a few sets of the cache."""
    block, rows = np.empty((DOWN, ACROSS), np.float32), planes.shape[1]
    for c in range(planes.shape[0]):
        for left in range(first, last, ACROSS):
            width = min(ACROSS, last - left)
            for top in range(0, rows, DOWN):
                height = min(DOWN, rows - top)
                for i in range(height):
                    source = planes[c, top + i, left:]
                    for j in range(width):
                        block[i, j] = source[j]
                for j in range(width):
                    target = out[c, left + j, top:]
                    for i in range(height):
                        target[i] = block[i, j]
