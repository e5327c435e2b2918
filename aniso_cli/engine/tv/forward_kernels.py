"""FISTA for `ForwardProblem`, row by row. The dual of pixel (i, j) is at [i + 1, j + WIDTH]."""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import inlined, lean_kernel
from aniso_cli.engine.runtime.lanes import (
    WIDTH,
    filled,
    load as load_checked,
    load_lined as load,
    store_lined as store,
    total,
)

PRIMAL = 0
TINY = 1e-20


@inlined
def _primal_row(f: np.ndarray, u: np.ndarray, q: np.ndarray, i: int) -> None:
    for j in range(0, f.shape[2], WIDTH):
        down = load(q, (0, 0, i + 1, j + WIDTH)) - load(q, (0, 0, i, j + WIDTH))
        right = load(q, (0, 1, i + 1, j + WIDTH)) - load(q, (0, 1, i + 1, j + WIDTH - 1))
        store(u, (0, i, j), load_checked(f, (0, i, j)) + (down + right))


@inlined
def _differences(u: np.ndarray, links: np.ndarray, i: int, j: int) -> tuple[Any, Any]:
    here, row = load(u, (0, i, j)), min(i, links.shape[1] - 1)
    down, right = load(u, (0, min(i + 1, u.shape[1] - 1), j)) - here, load(u, (0, i, j + 1)) - here
    return down * load(links, (0, row, j)), right * load(links, (1, row, j))


@lean_kernel
def sweep(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
    coefficients: tuple[Any, ...],
    momenta: np.ndarray,
    schedule: np.ndarray,
) -> None:
    links, weight, step = coefficients
    for visit in range(schedule.shape[0]):
        i, momentum = schedule[visit, 1], momenta[schedule[visit, 2]]
        if schedule[visit, 0] == PRIMAL:
            _primal_row(f, u, q, i)
            continue
        for j in range(0, f.shape[2], WIDTH):
            below, beside = (0, 0, i + 1, j + WIDTH), (0, 1, i + 1, j + WIDTH)
            down, right = _differences(u, links, i, j)
            down, right = load(q, below) + step * down, load(q, beside) + step * right
            factor = np.minimum(weight / np.sqrt(down * down + right * right + TINY), 1)
            down, right = down * factor, right * factor
            store(q, below, down + momentum * (down - load(p, below)))
            store(q, beside, right + momentum * (right - load(p, beside)))
            store(p, below, down)
            store(p, beside, right)


@lean_kernel
def measure(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    schedule: np.ndarray,
) -> None:
    links, weight, _ = coefficients
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        if schedule[visit, 0] == PRIMAL:
            _primal_row(f, u, p, i)
            continue
        parts = filled(0)
        for j in range(0, f.shape[2], WIDTH):
            down, right = _differences(u, links, i, j)
            paid = down * load(p, (0, 0, i + 1, j + WIDTH))
            paid = paid + right * load(p, (0, 1, i + 1, j + WIDTH))
            parts = parts + (weight * np.sqrt(down * down + right * right) - paid)
        gaps[i] = total(parts)
