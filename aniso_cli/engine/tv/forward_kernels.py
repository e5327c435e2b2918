"""FISTA for `ForwardProblem`, row by row. The dual of pixel (i, j) is stored at [i + 1, j + 1]."""

from typing import Any

import numpy as np

from aniso_cli.engine.compiler import helper, kernel

PRIMAL = 0
ONE, STEP, TINY = np.float32(1), np.float32(0.125), np.float32(1e-20)


@helper
def _differences(u: np.ndarray, edges: np.ndarray, i: int, out: np.ndarray) -> None:
    here, below = u[i], u[min(i + 1, u.shape[0] - 1)]
    for j in range(here.size):
        out[0, j] = below[j] - here[j] if edges[0, i, j] else np.float32(0)
    for j in range(here.size - 1):
        out[1, j] = here[j + 1] - here[j] if edges[1, i, j] else np.float32(0)


@kernel
def sweep(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
    coefficients: tuple[Any, ...],
    momenta: np.ndarray,
    schedule: np.ndarray,
) -> None:
    edges, weight = coefficients
    columns = f.shape[2]
    z = np.zeros((2, columns), np.float32)
    factor = np.zeros(columns, np.float32)
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        k = i + 1
        if schedule[visit, 0] == PRIMAL:
            for j in range(columns):
                down = q[0, 0, k, j + 1] - q[0, 0, i, j + 1]
                u[0, i, j] = f[0, i, j] + (down + (q[0, 1, k, j + 1] - q[0, 1, k, j]))
            continue
        momentum = momenta[schedule[visit, 2]]
        _differences(u[0], edges, i, z)
        for j in range(columns):
            down = q[0, 0, k, j + 1] + STEP * z[0, j]
            right = q[0, 1, k, j + 1] + STEP * z[1, j]
            factor[j] = min(weight / np.sqrt(down * down + right * right + TINY), ONE)
        for axis in range(2):
            old, ahead = p[0, axis, k, 1:], q[0, axis, k, 1:]
            for j in range(columns):
                new = (ahead[j] + STEP * z[axis, j]) * factor[j]
                ahead[j] = new + momentum * (new - old[j])
                old[j] = new


@kernel
def row_gaps(
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    first: int,
    last: int,
) -> None:
    edges, weight = coefficients
    z = np.zeros((2, u.shape[2]), np.float32)
    for i in range(first, last):
        _differences(u[0], edges, i, z)
        gap = 0.0
        for j in range(u.shape[2]):
            down, right = np.float64(z[0, j]), np.float64(z[1, j])
            gap += weight * np.sqrt(down * down + right * right)
            gap -= down * p[0, 0, i + 1, j + 1] + right * p[0, 1, i + 1, j + 1]
        gaps[i] = gap
