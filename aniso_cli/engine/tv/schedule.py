"""The order in which a kernel visits rows, to run several iterations while they are in the cache.

An iteration has two half steps. PRIMAL sets row i of u from the dual rows i − 1 and i; DUAL
updates dual row i from the rows i and i + 1 of u. Each band of rows runs all iterations as a
diagonal wavefront over a trapezoid, which narrows by what its neighbours have not yet delivered.
A second phase fills the triangles left between bands. Every value is computed once, in place and
from the same inputs as in plain order, so the result does not depend on the number of bands.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from aniso_cli.engine.runtime.execution import bands, side_by_side

# Values of u under one wavefront; with the dual and the steering they take about 4 MiB of cache.
CACHED_VALUES = 70_000
LEAST_DEPTH = 4
# Rows of a band for each iteration, so that the triangles of two seams never meet.
LEAST_HEIGHT = 2


def in_wavefronts(
    sweep: Callable[[np.ndarray], object], rows: int, row_work: int, iterations: int
) -> None:
    """Call `sweep` on all threads, with schedules that cover every row and iteration once."""
    split = bands(rows, row_work * iterations, least_rows=LEAST_HEIGHT * (iterations + 1))
    for phase in _phases(tuple(split), iterations, max(LEAST_DEPTH, CACHED_VALUES // row_work)):
        side_by_side([partial(sweep, schedule) for schedule in phase])


@lru_cache(maxsize=16)
def _phases(
    split: tuple[tuple[int, int], ...], iterations: int, depth: int
) -> list[list[np.ndarray]]:
    # Half step h visits the positions 2·row + (h mod 2), and needs their neighbours at h − 1.
    half = np.arange(2 * iterations)
    end = split[-1][1]
    trapezoids = [
        _schedule(2 * first + half * (first > 0), 2 * last - (half + 1) * (last < end), depth)
        for first, last in split
    ]
    triangles = [_schedule(2 * seam - half - 1, 2 * seam + half, depth) for seam, _ in split[1:]]
    return [trapezoids, triangles]


def _schedule(starts: np.ndarray, stops: np.ndarray, depth: int) -> np.ndarray:
    """(kind, row, iteration) for positions starts[h] ≤ x < stops[h], `depth` iterations a pass."""
    passes = []
    for first in range(0, starts.size, 2 * depth):
        half = np.arange(first, min(first + 2 * depth, starts.size), dtype=np.int32)
        fronts = np.arange(starts.min() // 2 * 2, stops.max() + starts.size, 2, dtype=np.int32)
        position = fronts[:, None] - half
        due = (position >= starts[half]) & (position < stops[half])
        half = np.broadcast_to(half, due.shape)[due]
        passes.append(np.stack([half & 1, position[due] >> 1, half >> 1], axis=1))
    return np.concatenate(passes)
