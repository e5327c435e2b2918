"""The Hough transform in a window around a run, at just two angles: along it and across it.

A rectangle is two pairs of peaks. The run is one peak; the opposite side and both ends are sought.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from aniso_cli.engine.rectangles.box import Box
from aniso_cli.engine.rectangles.edges import ALIGNED
from aniso_cli.engine.rectangles.runs import Run

# The share of a side that must vote for it. Low, since the fit and the score come later.
QUORUM = 0.4
# Peaks followed on each side of the run's middle; this bounds the work per window.
PEAKS = 2
# Votes from this many pixels around a line count for it, the nearest most.
SPREAD = np.array([0.4, 0.9, 1.0, 0.9, 0.4])


def proposals(
    run: Run, normals: np.ndarray, shortest: float, longest: float
) -> Iterator[tuple[float, Box]]:
    """Rectangles with the run on one side, each with the score that its votes promise."""
    radius = math.ceil(min(2 * run.length + 10, longest + 3))
    points, facing = _window(run, normals, radius)
    parallel, across = np.abs(facing.imag) > ALIGNED, np.abs(facing.real) > ALIGNED
    u, v, polarity = points.real[parallel], points.imag[parallel], facing.imag[parallel] > 0
    ends, end_polarity = points[across], facing.real[across] > 0
    # A straight edge has one pixel per row or per column, whichever gives more.
    density = max(abs(run.axis.real), abs(run.axis.imag))

    abreast = np.abs(u) < run.length / 2 + 1
    votes = _accumulate(v[abreast], polarity[abreast], radius) / (density * run.length)
    below, above = _peaks(votes, shortest)
    for depth, _ in below + above:
        between = np.abs(ends.imag - depth / 2) < abs(depth) / 2
        votes = _accumulate(ends.real[between], end_polarity[between], radius)
        pairs = product(*_peaks(votes / (density * max(abs(depth) - 3, 2)), run.length / 4))
        for (left, left_share), (right, right_share) in pairs:
            if not shortest <= right - left <= longest:
                continue
            within = v[(u > left) & (u < right)]
            shares = [left_share, right_share] + [
                np.count_nonzero(np.abs(within - side) < 2) / (density * max(right - left - 3, 2))
                for side in (0, depth)
            ]
            if min(shares) >= QUORUM:
                centre = run.centre + run.axis * complex(left + right, depth) / 2
                box = Box(centre, run.axis, right - left, abs(depth))
                shares = [min(share, 1) for share in shares]
                yield (sum(shares) / 4 + min(shares)) / 2, box


def _window(run: Run, normals: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """Edge pixels and their normals, with the run's middle at 0 and the run on the real axis."""
    extent = math.ceil(radius * (abs(run.axis.real) + abs(run.axis.imag)))
    row, column = round(-run.centre.imag), round(run.centre.real)
    top, left = max(row - extent, 0), max(column - extent, 0)
    patch = normals[top : row + extent + 1, left : column + extent + 1]
    rows, columns = np.nonzero(patch != 0)
    back = run.axis.conjugate()
    points = (columns - 1j * rows + (complex(left, -top) - run.centre)) * back
    inside = np.maximum(np.abs(points.real), np.abs(points.imag)) < radius
    return points[inside], patch[rows, columns][inside] * back


def _accumulate(distances: np.ndarray, polarity: np.ndarray, radius: int) -> np.ndarray:
    """Votes for the lines at −radius..radius. Rising and falling edges do not add up."""
    size = 2 * radius + 1 + len(SPREAD)
    bins = np.rint(distances).astype(int) + radius + size * polarity
    votes = np.convolve(np.bincount(bins, minlength=2 * size), SPREAD, "same")
    return np.maximum(votes[:size], votes[size:])[: 2 * radius + 1]


def _peaks(shares: np.ndarray, nearest: float) -> list[list[tuple[float, float]]]:
    """(distance, share) of the strongest peaks beyond −nearest, and of those beyond +nearest."""
    middle = shares[1:-1]
    found = np.flatnonzero((middle >= QUORUM) & (middle >= shares[:-2]) & (middle >= shares[2:]))
    distances = [float(index + 1 - len(shares) // 2) for index in found]
    peaks = sorted(
        zip(distances, middle[found].tolist(), strict=True),
        key=lambda peak: (-min(peak[1], 0.8), abs(peak[0])),
    )
    return [[peak for peak in peaks if sign * peak[0] >= nearest][:PEAKS] for sign in (-1, 1)]
