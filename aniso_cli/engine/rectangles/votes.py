"""The Hough transform in a window around a run, at just two angles: along it and across it.

A rectangle is two pairs of peaks. The run is one peak; the opposite side and both ends are sought.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from aniso_cli.engine.operators.sampling import places_of
from aniso_cli.engine.rectangles.box import Box
from aniso_cli.engine.rectangles.edges import ALIGNED
from aniso_cli.engine.rectangles.runs import Run

# The share of a side that must vote for it. Low, since the fit and the score come later.
QUORUM = 0.4
# Peaks followed on each side of the run's middle; this bounds the work per window.
PEAKS = 2
# Votes from this many pixels around a line count for it, the nearest most.
SPREAD = np.array([0.4, 0.9, 1.0, 0.9, 0.4])
# Edge pixels are filed in shelves of so many rows.
SHELF = 64


class EdgePixels:
    """Shelf by shelf from left to right, so that a window is a few slices."""

    def __init__(self, normals: np.ndarray) -> None:
        self.width = normals.shape[1]
        rows, columns = places_of(normals != 0)
        keys = rows // SHELF * self.width + columns
        order = np.argsort(keys, kind="stable")
        rows, columns, self.keys = rows[order], columns[order], keys[order]
        self.points = (columns - 1j * rows).astype(np.complex64)
        self.normals = normals[rows, columns]

    def around(self, run: Run, radius: int) -> list[tuple[np.ndarray, ...]]:
        """Those that run along it, and across it, as (u, v, whether they rise).

        The run's middle is at 0, and u goes along it.
        """
        extent = math.ceil(radius * (abs(run.axis.real) + abs(run.axis.imag)))
        row, column = round(-run.centre.imag), round(run.centre.real)
        shelves = np.arange(max(row - extent, 0) // SHELF, (row + extent) // SHELF + 1)
        ends = max(column - extent, 0), min(column + extent + 1, self.width)
        parts = np.searchsorted(self.keys, self.width * shelves[:, None] + ends).tolist()
        points, facing = (
            np.concatenate([each[first:last] for first, last in parts])
            for each in (self.points, self.normals)
        )
        points, facing = (points - run.centre) * run.axis.conjugate(), facing * run.axis.conjugate()
        u, v = points.real.copy(), points.imag.copy()
        inside = np.maximum(np.abs(u), np.abs(v)) < radius
        return [
            (u[chosen], v[chosen], slope[chosen] > 0)
            for slope in (facing.imag.copy(), facing.real.copy())
            for chosen in [(inside & (np.abs(slope) > ALIGNED)).nonzero()[0]]
        ]


def proposals(
    run: Run, edges: EdgePixels, shortest: float, longest: float
) -> Iterator[tuple[float, Box]]:
    """Rectangles with the run on one side, each with the score that its votes promise."""
    radius = math.ceil(min(2 * run.length + 10, longest + 3))
    (u, v, polarity), (ends_u, ends_v, end_polarity) = edges.around(run, radius)
    # A straight edge has one pixel per row or per column, whichever gives more.
    density = max(abs(run.axis.real), abs(run.axis.imag))

    abreast = (np.abs(u) < run.length / 2 + 1).nonzero()[0]
    votes = _accumulate(v[abreast], polarity[abreast], radius) / (density * run.length)
    below, above = _peaks(votes, shortest)

    def on_line(depth: float) -> list[float]:
        return np.sort(u[np.abs(v - depth) < 2]).tolist()

    own = on_line(0)
    for depth, _ in below + above:
        between = (np.abs(ends_v - depth / 2) < abs(depth) / 2).nonzero()[0]
        votes = _accumulate(ends_u[between], end_polarity[between], radius)
        pairs = list(product(*_peaks(votes / (density * max(abs(depth) - 3, 2)), run.length / 4)))
        lines = (own, on_line(depth)) if pairs else ()
        for (left, left_share), (right, right_share) in pairs:
            if not shortest <= right - left <= longest:
                continue
            width = density * max(right - left - 3, 2)
            shares = [left_share, right_share] + [
                (bisect_left(line, right) - bisect_right(line, left)) / width for line in lines
            ]
            if min(shares) >= QUORUM:
                centre = run.centre + run.axis * complex(left + right, depth) / 2
                box = Box(centre, run.axis, right - left, abs(depth))
                shares = [min(share, 1) for share in shares]
                yield (sum(shares) / 4 + min(shares)) / 2, box


def _accumulate(distances: np.ndarray, polarity: np.ndarray, radius: int) -> np.ndarray:
    """Votes for the lines at −radius..radius. Rising and falling edges do not add up."""
    size = 2 * radius + 1 + len(SPREAD)
    bins = np.rint(distances).astype(int) + radius + size * polarity
    votes = np.convolve(np.bincount(bins, minlength=2 * size), SPREAD, "same")
    return np.maximum(votes[:size], votes[size:])[: 2 * radius + 1]


def _peaks(shares: np.ndarray, nearest: float) -> list[list[tuple[float, float]]]:
    """(distance, share) of the strongest peaks beyond −nearest, and of those beyond +nearest."""
    middle = shares[1:-1]
    [found] = (middle >= np.maximum(np.maximum(shares[:-2], shares[2:]), QUORUM)).nonzero()
    distances, heights = found + (1.0 - len(shares) // 2), middle[found]
    order = np.lexsort((np.abs(distances), -np.minimum(heights, 0.8)))
    peaks = list(zip(distances[order].tolist(), heights[order].tolist(), strict=True))
    return [list(islice((p for p in peaks if sign * p[0] >= nearest), PEAKS)) for sign in (-1, 1)]
