"""The loops behind `divergence`, row by row.

Each loop touches few arrays and has no branch, which is what lets LLVM vectorise it. Rows beyond
the border repeat the last one, and so do the rows of `links`.
"""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import kernel, lean_helper

FLUX = 0
# (3, 10, 3)/16, times the ½ of a central difference.
SIDE, MIDDLE = np.float32(3 / 32), np.float32(10 / 32)
ZERO, ONE = np.float32(0), np.float32(1)


@lean_helper
def _differences(u: np.ndarray, links: np.ndarray, i: int, lines: np.ndarray) -> None:
    """Around row i, from index 1: rises to the right [0], downwards [1], and the bend [2]."""
    rows, columns = u.shape
    above, below, last = max(i - 1, 0), min(i + 1, rows - 1), links.shape[1] - 1
    top, middle, bottom = min(above, last), min(i, last), min(below, last)
    for j in range(columns - 1):
        outer = links[0, top, j] * (u[above, j + 1] - u[above, j])
        outer += links[0, bottom, j] * (u[below, j + 1] - u[below, j])
        lines[0, j + 1] = SIDE * outer + MIDDLE * links[0, middle, j] * (u[i, j + 1] - u[i, j])
    for j in range(columns):
        before = links[1, top, j] * (u[i, j] - u[above, j])
        after = links[1, middle, j] * (u[below, j] - u[i, j])
        lines[1, j + 1] = after + before
        lines[2, j + 1] = after - before
    lines[1, 0], lines[1, columns + 1] = lines[1, 1], lines[1, columns]


@kernel
def gradient(planes: np.ndarray, links: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    components, _, columns = planes.shape
    lines = np.zeros((3, columns + 2), np.float32)
    for c in range(components):
        for i in range(first, last):
            _differences(planes[c], links, i, lines)
            for j in range(columns):
                out[0, c, i, j] = lines[0, j] + lines[0, j + 1]
            for j in range(columns):
                out[1, c, i, j] = -SIDE * (lines[1, j] + lines[1, j + 2]) - MIDDLE * lines[1, j + 1]


@lean_helper
def _flux_row(
    tensor: np.ndarray, damping: Any, i: int, lines: np.ndarray, work: np.ndarray, flux: np.ndarray
) -> None:
    """Row i: the sideways flux [0], and its share of the flow below [1] and above [2]."""
    columns = tensor.shape[2]
    for j in range(columns):
        x = lines[0, j] + lines[0, j + 1]
        down = SIDE * (lines[1, j] + lines[1, j + 2]) + MIDDLE * lines[1, j + 1]
        flux[0, i, j] = tensor[0, i, j] * x - tensor[1, i, j] * down
        work[2, j + 1] = tensor[2, i, j] * down - tensor[1, i, j] * x
    work[2, 0], work[2, columns + 1] = work[2, 1], work[2, columns]
    for j in range(columns):
        share = SIDE * (work[2, j] + work[2, j + 2]) + MIDDLE * work[2, j + 1]
        bend = damping[0] * min(max(tensor[2, i, j], damping[1]), ONE) * lines[2, j + 1]
        flux[1, i, j], flux[2, i, j] = share + bend, share - bend


@lean_helper
def _inflow_row(
    u: np.ndarray,
    flux: np.ndarray,
    xx: np.ndarray,
    links: np.ndarray,
    damping: Any,
    i: int,
    work: np.ndarray,
) -> None:
    """Row i of A u, into work[2]."""
    rows, columns = u.shape
    above, below, last = max(i - 1, 0), min(i + 1, rows - 1), links.shape[1] - 1
    top, middle = min(above, last), min(i, last)
    for j in range(columns - 1):
        work[0, j + 1] = links[0, middle, j] * (u[i, j + 1] - u[i, j])
    for j in range(columns):
        work[2, j] = (
            damping[0] * min(max(xx[i, j], damping[1]), ONE) * (work[0, j + 1] - work[0, j])
        )
    for j in range(columns - 1):
        outer = (
            flux[0, above, j] + flux[0, above, j + 1] + flux[0, below, j] + flux[0, below, j + 1]
        )
        bends = work[2, j + 1] - work[2, j]
        flow = SIDE * outer + MIDDLE * (flux[0, i, j] + flux[0, i, j + 1]) - bends
        work[1, j + 1] = links[0, middle, j] * flow
    has_above, has_below = ONE if i > 0 else ZERO, ONE if i < rows - 1 else ZERO
    for j in range(columns):
        gained = has_below * links[1, middle, j] * (flux[1, i, j] + flux[2, below, j])
        lost = has_above * links[1, top, j] * (flux[1, above, j] + flux[2, i, j])
        work[2, j] = (work[1, j + 1] - work[1, j]) + (gained - lost)


@kernel
def sweep(
    u: np.ndarray,
    velocity: np.ndarray,
    flux: np.ndarray,
    tensor: np.ndarray,
    links: np.ndarray,
    damping: Any,
    steps: np.ndarray,
    schedule: np.ndarray,
) -> None:
    """Pair k of the flux is the rows 2k − 1 and 2k; pair k of u is the rows 2k and 2k + 1."""
    rows, columns = u.shape
    lines, work = np.zeros((3, columns + 2), np.float32), np.zeros((3, columns + 2), np.float32)
    for visit in range(schedule.shape[0]):
        row, step = 2 * schedule[visit, 1], schedule[visit, 2]
        if schedule[visit, 0] == FLUX:
            for i in range(max(row - 1, 0), min(row + 1, rows)):
                _differences(u, links, i, lines)
                _flux_row(tensor, damping, i, lines, work, flux)
            continue
        momentum, size = steps[step, 0], steps[step, 1]
        for i in range(max(row, 0), min(row + 2, rows)):
            _inflow_row(u, flux, tensor[0], links, damping, i, work)
            for j in range(columns):
                change = momentum * velocity[i, j] + size * work[2, j]
                velocity[i, j] = change
                u[i, j] += change
