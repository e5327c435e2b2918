"""The loops behind `gaussian`. Their twin is SciPy's `gaussian_filter`."""

import numpy as np

from aniso_cli.engine.compiler import kernel, lean_helper


@lean_helper
def _weighted_rows(
    plane: np.ndarray, sources: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    row, weight = plane[sources[0]], weights[0]
    for j in range(out.size):
        out[j] = weight * row[j]
    for k in range(1, sources.size, 2):  # the number of taps is odd
        row, weight, other, other_weight = (
            plane[sources[k]],
            weights[k],
            plane[sources[k + 1]],
            weights[k + 1],
        )
        for j in range(out.size):
            out[j] += weight * row[j] + other_weight * other[j]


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
        for i in range(first, last):
            _weighted_rows(planes[c], sources[i], weights[i], out[c, i])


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
    line = np.empty(padded.size, np.float32)
    middle = line[reach : reach + columns]
    for c in range(planes.shape[0]):
        for i in range(first, last):
            _weighted_rows(planes[c], sources[i], weights[i], middle)
            for k in range(reach):
                line[k] = middle[padded[k]]
                line[line.size - 1 - k] = middle[padded[line.size - 1 - k]]
            row, tap = out[c, i], taps[reach]
            for j in range(columns):
                row[j] = tap * middle[j]
            for k in range(reach):
                left, right, tap = line[k:], line[2 * reach - k :], taps[k]
                for j in range(columns):
                    row[j] += tap * (left[j] + right[j])
