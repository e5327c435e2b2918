"""The order in which a kernel visits rows, to run several iterations while they are in the cache.

An iteration has two half steps. PRIMAL sets row i of u from the dual rows i − 1 and i; DUAL
updates dual row i from the rows i and i + 1 of u. Each band of rows runs all iterations as a
diagonal wavefront over a trapezoid, which narrows by what its neighbours have not yet delivered.
A second phase fills the triangles left between bands. Every value is computed once, in place and
from the same inputs as in plain order, so the result does not depend on the number of bands.
"""

from functools import lru_cache

import numpy as np

from aniso_cli.engine.execution import bands

PRIMAL, DUAL = 0, 1
# Values of u under one wavefront; with the dual and the steering they take about 4 MiB of cache.
CACHED_VALUES = 70_000
LEAST_DEPTH = 4


def wavefronts(rows: int, row_work: int, iterations: int) -> list[list[np.ndarray]]:
    """Phases of schedules; those of one phase may run side by side."""
    split = bands(rows, row_work * iterations, least_rows=2 * iterations + 2)
    return _phases(tuple(split), iterations, max(LEAST_DEPTH, CACHED_VALUES // row_work))


def primal_only(first: int, last: int) -> np.ndarray:
    schedule = np.zeros((last - first, 3), np.int32)
    schedule[:, 1] = np.arange(first, last)
    return schedule


@lru_cache(maxsize=8)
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
    half, position = np.meshgrid(np.arange(starts.size), np.arange(starts.min(), stops.max()))
    due = (position >= starts[half]) & (position < stops[half]) & ((position - half) % 2 == 0)
    half, position = half[due], position[due]
    order = np.lexsort((half, position + half, half // (2 * depth)))
    return np.stack([half % 2, position // 2, half // 2], axis=1)[order].astype(np.int32)
