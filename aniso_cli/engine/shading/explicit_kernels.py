"""One step of `explicit.velocity`, row by row. u and the links have a border of one pixel.

The terms of three rows live in rings, indexed by the row modulo 3.
"""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import helper, kernel

DOWN, RIGHT, SIZE = 0, 1, 2
MOST_EXCHANGE = np.float32(0.2)
ONE, HALF, QUARTER, TINY = np.float32(1), np.float32(0.5), np.float32(0.25), np.float32(1e-12)


@helper
def _pixel_terms(
    u: np.ndarray, links: np.ndarray, i: int, terms: np.ndarray, bends: np.ndarray
) -> None:
    """On row i: both squared slopes and |Δu|, and the weighted sign of Δu for each axis."""
    components, columns = u.shape[0], u.shape[2] - 2
    share = ONE / np.float32(components)
    terms[:] = 0
    if i == 0 or i == u.shape[1] - 1:
        bends[:] = 0
        return
    up, down, side = links[DOWN, i - 1], links[DOWN, i], links[RIGHT, i]
    for c in range(components):
        above, here, below, laplacian = u[c, i - 1], u[c, i], u[c, i + 1], bends[c, RIGHT]
        for j in range(columns):
            ahead = (below[j + 1] - here[j + 1]) * down[j + 1]
            behind = (here[j + 1] - above[j + 1]) * up[j + 1]
            laplacian[j + 1] = up[j + 1] * down[j + 1] * (ahead - behind)
            terms[DOWN, j + 1] += share * QUARTER * (ahead + behind) ** 2
        for j in range(columns):
            ahead = (here[j + 2] - here[j + 1]) * side[j + 1]
            behind = (here[j + 1] - here[j]) * side[j]
            laplacian[j + 1] += side[j] * side[j + 1] * (ahead - behind)
            terms[RIGHT, j + 1] += share * QUARTER * (ahead + behind) ** 2
        for j in range(columns + 2):
            terms[SIZE, j] += share * laplacian[j] ** 2
    for j in range(columns + 2):
        terms[SIZE, j] = np.sqrt(terms[SIZE, j])
    for c in range(components):
        for j in range(columns):
            g = np.sqrt(ONE + terms[DOWN, j + 1] + terms[RIGHT, j + 1])
            bends[c, DOWN, j + 1] = bends[c, RIGHT, j + 1] / ((terms[SIZE, j + 1] + TINY) * g)
        for j in range(columns):
            bends[c, RIGHT, j + 1] = bends[c, DOWN, j + 1] * side[j] * side[j + 1]
        for j in range(columns + 2):
            bends[c, DOWN, j] *= up[j] * down[j]


@helper
def _fluxes(
    u: np.ndarray,
    links: np.ndarray,
    terms: np.ndarray,
    bends: np.ndarray,
    i: int,
    axis: int,
    cap: Any,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """From each pixel of row i to its successor along `axis`."""
    components, count = u.shape[0], u.shape[2] - 1
    k, share = i + 1 - axis, ONE / np.float32(components)
    link = links[axis, i]
    slope, next_slope = terms[i % 3, 1 - axis], terms[k % 3, 1 - axis, axis:]
    size, next_size = terms[i % 3, SIZE], terms[k % 3, SIZE, axis:]
    for j in range(count):
        work[j] = ONE + HALF * (slope[j] + next_slope[j])
    for c in range(components):
        here, following, flux = u[c, i], u[c, k, axis:], out[c]
        for j in range(count):
            flux[j] = (following[j] - here[j]) * link[j]
            work[j] += share * flux[j] ** 2
    for j in range(count):
        work[j] = min(HALF * (size[j] + next_size[j]) / (work[j] * np.sqrt(work[j])), cap)
    for c in range(components):
        here, following, flux = bends[i % 3, c, axis], bends[k % 3, c, axis, axis:], out[c]
        for j in range(count):
            flux[j] = work[j] * flux[j] - (following[j] - here[j])


@kernel
def step(
    u: np.ndarray,
    f: np.ndarray,
    links: np.ndarray,
    tau: Any,
    pull: Any,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    components, _, width = u.shape
    terms = np.zeros((3, 3, width), np.float32)
    bends = np.zeros((3, components, 2, width), np.float32)
    fluxes = np.zeros((3, components, width), np.float32)
    work = np.zeros(width, np.float32)
    cap = MOST_EXCHANGE / tau
    for k in range(first, last + 2):
        _pixel_terms(u, links, k, terms[k % 3], bends[k % 3])
        i = k - 1
        if i < first:
            continue
        for axis in range(2):
            _fluxes(u, links, terms, bends, i, axis, cap, work, fluxes[2 if axis else i % 2])
        if i == first:
            continue
        for c in range(components):
            below, above, side = fluxes[i % 2, c], fluxes[k % 2, c], fluxes[2, c]
            here, data, row = u[c, i], f[c, i - 1], out[c, i]
            for j in range(width - 2):
                moved = here[j + 1] + tau * (below[j + 1] - above[j + 1] + side[j + 1] - side[j])
                row[j + 1] = moved + pull * (data[j] - moved)
