"""FISTA for `CellProblem`, row by row. Cell (i, j) is stored at [i + 1, j + 1].

Each loop touches few arrays and has no branch, which is what lets LLVM vectorise it.
"""

from typing import Any

import numpy as np

from aniso_cli.engine.compiler import helper, kernel

PRIMAL = 0
BOX, BALL, QUADRATIC = 0, 1, 2
ZERO, HALF, STEP, TINY = np.float32(0), np.float32(0.5), np.float32(0.25), np.float32(1e-20)


@helper
def _primal_row(
    f: np.ndarray, u: np.ndarray, q: np.ndarray, m: np.ndarray, gain: Any, i: int, work: np.ndarray
) -> None:
    """Row i of u = f − Kᵀq, from the cells above and below it."""
    k = i + 1
    for j in range(m.shape[2]):
        x = m[0, i, j] * q[0, i, j] + m[2, i, j] * q[1, i, j] + q[2, i, j]
        x += m[0, k, j] * q[0, k, j] + m[2, k, j] * q[1, k, j] - q[2, k, j]
        y = m[1, k, j] * q[0, k, j] + m[3, k, j] * q[1, k, j]
        y -= m[1, i, j] * q[0, i, j] + m[3, i, j] * q[1, i, j]
        work[0, j] = y + x
        work[1, j] = y - x
    for j in range(u.shape[1]):
        u[i, j] = f[i, j] - HALF * gain * (work[0, j] + work[1, j + 1])


@helper
def _derivatives(u: np.ndarray, m: np.ndarray, scale: Any, i: int, out: np.ndarray) -> None:
    """scale · K u on cell row i."""
    k, half = i + 1, HALF * scale
    for j in range(u.shape[1] - 1):
        a, b, c, d = u[i, j], u[i, j + 1], u[k, j], u[k, j + 1]
        rising, falling = half * (b - c), half * (d - a)
        x, y = rising + falling, rising - falling
        out[0, j] = m[0, k, j + 1] * x + m[1, k, j + 1] * y
        out[1, j] = m[2, k, j + 1] * x + m[3, k, j + 1] * y
        out[2, j] = half * ((a - b) + (d - c))


@helper
def _clip(z: np.ndarray, radius: np.ndarray, p: np.ndarray, q: np.ndarray, momentum: Any) -> None:
    for j in range(p.size):
        new = min(max(q[j] + z[j], -radius[j]), radius[j])
        q[j] = new + momentum * (new - p[j])
        p[j] = new


@helper
def _shrink(z: np.ndarray, factor: np.ndarray, p: np.ndarray, q: np.ndarray, momentum: Any) -> None:
    for j in range(p.size):
        new = (q[j] + z[j]) * factor[j]
        q[j] = new + momentum * (new - p[j])
        p[j] = new


@helper
def _twist_radii(radius: np.ndarray, twist_radius: Any, out: np.ndarray) -> None:
    for j in range(radius.size):
        out[j] = twist_radius if radius[j] > ZERO else ZERO


@helper
def _factor(
    z: np.ndarray, q: np.ndarray, i: int, first: int, last: int, radius: np.ndarray, out: np.ndarray
) -> None:
    """What takes the entries first..last − 1 of q + z, over all components, into their ball."""
    for j in range(radius.size):
        out[j] = TINY
    for c in range(z.shape[0]):
        for entry in range(first, last):
            for j in range(radius.size):
                out[j] += (q[c, entry, i, j + 1] + z[c, entry, j]) ** 2
    for j in range(radius.size):
        out[j] = min(radius[j] / np.sqrt(out[j]), np.float32(1))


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
    m, gains, twist_radius, norm = coefficients
    components, rows, columns = f.shape
    z = np.zeros((components, 3, columns + 1), np.float32)
    work = np.zeros((3, columns + 1), np.float32)
    twist_radii, factor = work[2, : columns - 1], work[0]
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        if schedule[visit, 0] == PRIMAL:
            for c in range(components):
                _primal_row(f[c], u[c], q[c], m, gains[c], i, work)
            continue
        if i == rows - 1:
            continue
        k, momentum = i + 1, momenta[schedule[visit, 2]]
        for c in range(components):
            _derivatives(u[c], m, STEP * gains[c], i, z[c])
        _twist_radii(m[4, k, 1:columns], twist_radius, twist_radii)
        for entry in range(3):
            radius = twist_radii if entry == 2 else m[4 + entry, k, 1:columns]
            alone = norm == BOX or entry == 2
            if norm == QUADRATIC:
                for j in range(radius.size):
                    factor[j] = radius[j] / (radius[j] + STEP)
            elif alone and components == 1:
                _clip(
                    z[0, entry],
                    radius,
                    p[0, entry, k, 1:columns],
                    q[0, entry, k, 1:columns],
                    momentum,
                )
                continue
            elif alone or entry == 0:
                _factor(z, q, k, entry, entry + 1 if alone else 2, radius, factor)
            for c in range(components):
                _shrink(
                    z[c, entry],
                    factor,
                    p[c, entry, k, 1:columns],
                    q[c, entry, k, 1:columns],
                    momentum,
                )


@kernel
def row_gaps(
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    first: int,
    last: int,
) -> None:
    m, gains, twist_radius, norm = coefficients
    components, rows, columns = u.shape
    cells = columns - 1
    z = np.zeros((components, 3, cells), np.float32)
    squares, twist_radii = np.zeros(cells), np.zeros(cells, np.float32)
    for i in range(first, min(last, rows - 1)):
        k, gap = i + 1, 0.0
        for c in range(components):
            _derivatives(u[c], m, gains[c], i, z[c])
        _twist_radii(m[4, k, 1:columns], twist_radius, twist_radii)
        for entry in range(3):
            radius = twist_radii if entry == 2 else m[4 + entry, k, 1:columns]
            for c in range(components):
                for j in range(cells):
                    derivative = np.float64(z[c, entry, j])
                    squares[j] += derivative * derivative
                    gap -= derivative * p[c, entry, k, j + 1]
                if norm == QUADRATIC:
                    for j in range(cells):
                        gap += 0.5 * np.float64(p[c, entry, k, j + 1]) ** 2 / max(radius[j], TINY)
            if norm == QUADRATIC:
                for j in range(cells):
                    gap += 0.5 * radius[j] * squares[j]
                    squares[j] = 0.0
            elif norm == BOX or entry > 0:
                for j in range(cells):
                    gap += radius[j] * np.sqrt(squares[j])
                    squares[j] = 0.0
        gaps[i] = gap
