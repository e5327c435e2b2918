"""FISTA for `ForwardProblem`, row by row. The dual of pixel (i, j) is at [i + 1, j + LINE]."""

from typing import Any

import numpy as np

from aniso_cli.engine.compiler import lean_helper, lean_kernel

PRIMAL, LINE = 0, 16
ZERO, ONE, STEP, TINY = np.float32(0), np.float32(1), np.float32(0.125), np.float32(1e-20)


@lean_helper
def _differences(u: np.ndarray, edges: np.ndarray, i: int, j: int) -> tuple[Any, Any]:
    down = u[min(i + 1, u.shape[0] - 1), j] - u[i, j]
    right = u[i, j + 1] - u[i, j]
    return down if edges[0, i, j] else ZERO, right if edges[1, i, j] else ZERO


@lean_kernel
def sweep(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
    coefficients: tuple[Any, ...],
    momenta: np.ndarray,
    schedule: np.ndarray,
    work: np.ndarray,
) -> None:
    edges, weight = coefficients
    columns, plane = f.shape[2], u[0]
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        k = i + 1
        if schedule[visit, 0] == PRIMAL:
            for j in range(columns):
                down = q[0, 0, k, j + LINE] - q[0, 0, i, j + LINE]
                right = q[0, 1, k, j + LINE] - q[0, 1, k, j + LINE - 1]
                plane[i, j] = f[0, i, j] + (down + right)
            continue
        momentum = momenta[schedule[visit, 2]]
        for j in range(columns):
            down, right = _differences(plane, edges, i, j)
            down, right = q[0, 0, k, j + LINE] + STEP * down, q[0, 1, k, j + LINE] + STEP * right
            factor = min(weight / np.sqrt(down * down + right * right + TINY), ONE)
            work[0, j], work[1, j] = down * factor, right * factor
        for axis in range(2):
            new, old, ahead = work[axis], p[0, axis, k, LINE:], q[0, axis, k, LINE:]
            for j in range(columns):
                ahead[j] = new[j] + momentum * (new[j] - old[j])
                old[j] = new[j]


@lean_kernel
def row_gaps(
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    first: int,
    last: int,
    work: np.ndarray,
) -> None:
    edges, weight = coefficients
    plane = u[0]
    for i in range(first, last):
        gap = 0.0
        for j in range(edges.shape[2]):
            down, right = _differences(plane, edges, i, j)
            paid = down * p[0, 0, i + 1, j + LINE] + right * p[0, 1, i + 1, j + LINE]
            gap += weight * np.sqrt(down * down + right * right) - paid
        gaps[i] = gap
