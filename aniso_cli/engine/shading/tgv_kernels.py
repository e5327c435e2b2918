"""The primal-dual steps of `tgv`, row by row. Image row i is stored at i + 1."""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import helper, kernel

PRIMAL = 0
ONE, TINY, ROOT_HALF = np.float32(1), np.float32(1e-20), np.float32(np.sqrt(0.5))


@helper
def _primal_row(
    f: np.ndarray, x: np.ndarray, y: np.ndarray, steps: np.ndarray, i: int, out: np.ndarray
) -> None:
    """The next iterate on row i, for one component."""
    h, tau, slope_tau = i - 1, steps[0], steps[1]
    damping = ONE / (ONE + tau)
    for j in range(f.shape[1] - 2):
        k = j + 1
        push = y[0, h, k] - y[0, i, k] + y[1, i, j] - y[1, i, k]
        out[0, j] = f[i, k] + (x[0, i, k] - tau * push - f[i, k]) * damping
    for j in range(f.shape[1] - 2):
        k = j + 1
        push = y[2, h, k] - y[2, i, k] - y[0, h, k] + ROOT_HALF * (y[4, h, j] - y[4, h, k])
        out[1, j] = x[1, i, k] - slope_tau * push
    for j in range(f.shape[1] - 2):
        k = j + 1
        push = y[3, i, j] - y[3, i, k] - y[1, i, j] + ROOT_HALF * (y[4, h, j] - y[4, i, j])
        out[2, j] = x[2, i, k] - slope_tau * push


@helper
def _differences(x: np.ndarray, i: int, out: np.ndarray) -> None:
    b = i + 1
    for j in range(x.shape[2] - 2):
        out[0, j] = x[0, b, j + 1] - x[0, i, j + 1] - x[1, b, j + 1]
        out[1, j] = x[0, i, j + 2] - x[0, i, j + 1] - x[2, i, j + 2]
    for j in range(x.shape[2] - 2):
        out[2, j] = x[1, b, j + 1] - x[1, i, j + 1]
        out[3, j] = x[2, i, j + 2] - x[2, i, j + 1]
    for j in range(x.shape[2] - 2):
        out[4, j] = ROOT_HALF * (x[1, b, j + 2] - x[1, b, j + 1] + x[2, b, j + 2] - x[2, i, j + 2])


@helper
def _ascend(y: np.ndarray, z: np.ndarray, mask: np.ndarray, step: Any, squares: np.ndarray) -> None:
    for j in range(z.size):
        z[j] = (y[j + 1] + step * z[j]) * np.float32(mask[j + 1])
        squares[j] += z[j] * z[j]


@kernel
def sweep(
    f: np.ndarray,
    x: np.ndarray,
    ahead: np.ndarray,
    y: np.ndarray,
    masks: np.ndarray,
    radii: np.ndarray,
    steps: np.ndarray,
    schedule: np.ndarray,
) -> None:
    components, columns = f.shape[0], f.shape[2] - 2
    z = np.zeros((components, 5, columns), np.float32)
    factor = np.zeros(columns, np.float32)
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1] + 1
        if schedule[visit, 0] == PRIMAL:
            for c in range(components):
                _primal_row(f[c], x[c], y[c], steps, i, z[c])
                for entry in range(3):
                    new, old, beyond = z[c, entry], x[c, entry, i], ahead[c, entry, i]
                    for j in range(columns):
                        beyond[j + 1] = new[j] + new[j] - old[j + 1]
                        old[j + 1] = new[j]
            continue
        for c in range(components):
            _differences(ahead[c], i, z[c])
        for order in range(2):
            first, last, radius = 2 * order, 2 + 3 * order, radii[order]
            factor[:] = TINY
            for c in range(components):
                for entry in range(first, last):
                    _ascend(y[c, entry, i], z[c, entry], masks[entry, i], steps[2 + order], factor)
            for j in range(columns):
                factor[j] = min(radius / np.sqrt(factor[j]), ONE)
            for c in range(components):
                for entry in range(first, last):
                    new, old = z[c, entry], y[c, entry, i]
                    for j in range(columns):
                        old[j + 1] = new[j] * factor[j]
