"""FISTA for `CellProblem`, row by row. Cell (i, j) is stored at [i + 1, j].

Each loop touches few arrays, has no branch and runs over whole cache lines of aligned rows, which
is what lets LLVM vectorise it without a remainder.
"""

from typing import Any

import numpy as np

from aniso_cli.engine.compiler import lean_helper, lean_kernel

PRIMAL, LINE = 0, 16
BOX, BALL, QUADRATIC = 0, 1, 2
ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)
STEP, TINY = np.float32(0.25), np.float32(1e-20)
# Rows of the scratch array; the derivatives of all components follow them.
TO_RIGHT, TO_LEFT, TWIST_RADIUS, FACTOR, DERIVATIVES = range(5)


@lean_helper
def _primal_row(
    f: np.ndarray, u: np.ndarray, q: np.ndarray, m: np.ndarray, gain: Any, i: int, work: np.ndarray
) -> None:
    """Row i of u = f − Kᵀq, from the cells above and below it."""
    k = i + 1
    for j in range(m.shape[2] - LINE):
        x = m[0, i, j] * q[0, i, j] + m[2, i, j] * q[1, i, j] + q[2, i, j]
        x += m[0, k, j] * q[0, k, j] + m[2, k, j] * q[1, k, j] - q[2, k, j]
        y = m[1, k, j] * q[0, k, j] + m[3, k, j] * q[1, k, j]
        y -= m[1, i, j] * q[0, i, j] + m[3, i, j] * q[1, i, j]
        work[TO_RIGHT, j + LINE] = y + x
        work[TO_LEFT, j] = y - x
    for j in range(f.shape[1]):
        u[i, j] = f[i, j] - HALF * gain * (work[TO_RIGHT, j + LINE - 1] + work[TO_LEFT, j])


@lean_helper
def _derivatives(u: np.ndarray, m: np.ndarray, scale: Any, i: int, out: np.ndarray) -> None:
    """scale · K u on cell row i."""
    k, half = i + 1, HALF * scale
    for j in range(m.shape[2] - LINE):
        a, b, c, d = u[i, j], u[i, j + 1], u[k, j], u[k, j + 1]
        rising, falling = half * (b - c), half * (d - a)
        x, y = rising + falling, rising - falling
        out[0, j] = m[0, k, j] * x + m[1, k, j] * y
        out[1, j] = m[2, k, j] * x + m[3, k, j] * y
        out[2, j] = half * ((a - b) + (d - c))


@lean_helper
def _clip(z: np.ndarray, radius: np.ndarray, p: np.ndarray, q: np.ndarray, momentum: Any) -> None:
    for j in range(p.size - LINE):
        new = min(max(q[j] + z[j], -radius[j]), radius[j])
        q[j] = new + momentum * (new - p[j])
        p[j] = new


@lean_helper
def _shrink(z: np.ndarray, factor: np.ndarray, p: np.ndarray, q: np.ndarray, momentum: Any) -> None:
    for j in range(p.size - LINE):
        new = (q[j] + z[j]) * factor[j]
        q[j] = new + momentum * (new - p[j])
        p[j] = new


@lean_helper
def _twist_radii(radius: np.ndarray, twist_radius: Any, out: np.ndarray) -> None:
    for j in range(radius.size - LINE):
        out[j] = twist_radius if radius[j] > ZERO else ZERO


@lean_helper
def _factor(
    z: np.ndarray, q: np.ndarray, k: int, first: int, last: int, radius: np.ndarray, out: np.ndarray
) -> None:
    """What takes the entries first..last − 1 of q + z, over all components, into their ball."""
    cells = radius.size - LINE
    if q.shape[0] == 1:
        for j in range(cells):
            a, b = q[0, 0, k, j] + z[0, j], q[0, 1, k, j] + z[1, j]
            out[j] = min(radius[j] / np.sqrt(a * a + b * b + TINY), ONE)
        return
    for j in range(cells):
        out[j] = TINY
    for c in range(q.shape[0]):
        for entry in range(first, last):
            for j in range(cells):
                out[j] += (q[c, entry, k, j] + z[3 * c + entry, j]) ** 2
    for j in range(cells):
        out[j] = min(radius[j] / np.sqrt(out[j]), ONE)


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
    m, gains, twist_radius, norm = coefficients
    components, rows, _ = f.shape
    z, factor = work[DERIVATIVES:], work[FACTOR]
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
            _derivatives(u[c], m, STEP * gains[c], i, z[3 * c :])
        _twist_radii(m[4, k], twist_radius, work[TWIST_RADIUS])
        for entry in range(3):
            alone = norm == BOX or entry == 2
            radius = work[TWIST_RADIUS] if entry == 2 else m[4 + entry * alone, k]
            if norm == QUADRATIC:
                for j in range(radius.size - LINE):
                    factor[j] = radius[j] / (radius[j] + STEP)
            elif alone and components == 1:
                _clip(z[entry], radius, p[0, entry, k], q[0, entry, k], momentum)
                continue
            elif alone or entry == 0:
                _factor(z, q, k, entry, entry + 1 if alone else 2, radius, factor)
            for c in range(components):
                _shrink(z[3 * c + entry], factor, p[c, entry, k], q[c, entry, k], momentum)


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
    """Each cell's part of the gap is small and positive, so only their sum needs float64."""
    m, gains, twist_radius, norm = coefficients
    components, rows, _ = u.shape
    cells = m.shape[2] - LINE
    z, squares, parts = work[DERIVATIVES:], work[FACTOR], work[TO_LEFT]
    for i in range(first, min(last, rows - 1)):
        k = i + 1
        for c in range(components):
            _derivatives(u[c], m, gains[c], i, z[3 * c :])
        _twist_radii(m[4, k], twist_radius, work[TWIST_RADIUS])
        for entry in range(3):
            radius = work[TWIST_RADIUS] if entry == 2 else m[4 + entry * (norm == BOX), k]
            for c in range(components):
                derivative, dual = z[3 * c + entry], p[c, entry, k]
                if norm == QUADRATIC:
                    for j in range(cells):
                        misfit = radius[j] * derivative[j] - dual[j]
                        parts[j] += HALF * misfit * misfit / max(radius[j], TINY)
                    continue
                for j in range(cells):
                    squares[j] += derivative[j] * derivative[j]
                    parts[j] -= derivative[j] * dual[j]
            if norm == BOX or (norm == BALL and entry > 0):
                for j in range(cells):
                    parts[j] += radius[j] * np.sqrt(squares[j])
                    squares[j] = ZERO
        gap = 0.0
        for j in range(cells):
            gap += parts[j]
            parts[j] = ZERO
        gaps[i] = gap
