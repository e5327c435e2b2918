"""FISTA for `CellProblem`, row by row. Cell (i, j) is stored at [i + 1, j]."""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import inlined, lean_helper, lean_kernel
from aniso_cli.engine.runtime.lanes import (
    WIDTH,
    filled,
    load as load_checked,
    load_lined as load,
    shifted,
    store_lined as store,
    total,
)

PRIMAL = 0
BOX, BALL, QUADRATIC = 0, 1, 2
TINY = 1e-20


@inlined
def _row(m: np.ndarray, k: int) -> int:
    """Where all cells are alike, one row stands for all."""
    return min(k, m.shape[1] - 1)


@inlined
def _flux(q: np.ndarray, m: np.ndarray, c: int, k: int, j: int) -> tuple[Any, Any, Any]:
    """Mᵀq, and the twist's entry."""
    first, second, row = load(q, (c, 0, k, j)), load(q, (c, 1, k, j)), _row(m, k)
    x = load(m, (0, row, j)) * first + load(m, (2, row, j)) * second
    y = load(m, (1, row, j)) * first + load(m, (3, row, j)) * second
    return x, y, load(q, (c, 2, k, j))


@lean_helper
def _primal_row(f: np.ndarray, u: np.ndarray, q: np.ndarray, coefficients: Any, i: int) -> None:
    """Row i of u = f − Kᵀq, from the cells above and below it."""
    m, gains = coefficients[:2]
    for c in range(f.shape[0]):
        earlier, half = filled(0), filled(gains[c] / 2)
        for j in range(0, f.shape[2], WIDTH):
            x_above, y_above, twist_above = _flux(q, m, c, i, j)
            x_below, y_below, twist_below = _flux(q, m, c, i + 1, j)
            x, y = (x_above + x_below) + (twist_above - twist_below), y_below - y_above
            outflow, earlier = shifted(earlier, y + x) + (y - x), y + x
            store(u, (c, i, j), load_checked(f, (c, i, j)) - half * outflow)


@inlined
def _derivatives(
    u: np.ndarray, m: np.ndarray, scale: Any, c: int, i: int, j: int
) -> tuple[Any, Any, Any]:
    """scale · K u on the cells of row i."""
    upper_left, upper_right = load(u, (c, i, j)), load(u, (c, i, j + 1))
    lower_left, lower_right = load(u, (c, i + 1, j)), load(u, (c, i + 1, j + 1))
    half, row = filled(scale) * 0.5, _row(m, i + 1)
    rising, falling = half * (upper_right - lower_left), half * (lower_right - upper_left)
    x, y = rising + falling, rising - falling
    return (
        load(m, (0, row, j)) * x + load(m, (1, row, j)) * y,
        load(m, (2, row, j)) * x + load(m, (3, row, j)) * y,
        half * ((upper_left - upper_right) + (lower_right - lower_left)),
    )


@inlined
def _radii(m: np.ndarray, twist_radius: Any, k: int, j: int) -> tuple[Any, Any, Any]:
    first = load(m, (4, _row(m, k), j))
    return first, load(m, (5, _row(m, k), j)), np.where(first > 0, twist_radius, 0)


@inlined
def _into(radius: Any, square: Any) -> Any:
    """The factor that takes a vector of this squared length into its ball."""
    return np.minimum(radius / np.sqrt(square + TINY), 1)


@inlined
def _clipped(value: Any, radius: Any) -> Any:
    return np.minimum(np.maximum(value, -radius), radius)


@inlined
def _step(p: np.ndarray, q: np.ndarray, index: Any, new: Any, momentum: Any) -> None:
    store(q, index, new + momentum * (new - load(p, index)))
    store(p, index, new)


@inlined
def _dual_alone(
    u: np.ndarray, p: np.ndarray, q: np.ndarray, coefficients: Any, momentum: Any, i: int, j: int
) -> None:
    """One component under a norm, where a clip takes the place of most roots."""
    m, _, twist_radius, norm, step = coefficients
    k = i + 1
    a, b, twist = _derivatives(u, m, step, 0, i, j)
    a, b, twist = (
        a + load(q, (0, 0, k, j)),
        b + load(q, (0, 1, k, j)),
        twist + load(q, (0, 2, k, j)),
    )
    first, second, third = _radii(m, twist_radius, k, j)
    if norm == BOX:
        a, b = _clipped(a, first), _clipped(b, second)
    else:
        factor = _into(first, a * a + b * b)
        a, b = a * factor, b * factor
    _step(p, q, (0, 0, k, j), a, momentum)
    _step(p, q, (0, 1, k, j), b, momentum)
    _step(p, q, (0, 2, k, j), _clipped(twist, third), momentum)


@inlined
def _dual_shared(
    u: np.ndarray, p: np.ndarray, q: np.ndarray, coefficients: Any, momentum: Any, i: int, j: int
) -> None:
    m, gains, twist_radius, norm, step = coefficients
    k = i + 1
    aa = bb = twists = filled(0)
    for c in range(u.shape[0]):
        a, b, twist = _derivatives(u, m, step * gains[c], c, i, j)
        a, b = a + load(q, (c, 0, k, j)), b + load(q, (c, 1, k, j))
        twist = twist + load(q, (c, 2, k, j))
        store(q, (c, 0, k, j), a)
        store(q, (c, 1, k, j), b)
        store(q, (c, 2, k, j), twist)
        aa, bb, twists = aa + a * a, bb + b * b, twists + twist * twist
    first, second, third = _radii(m, twist_radius, k, j)
    if norm == QUADRATIC:
        first = second = first / (first + step)
        third = third / (third + step)
    elif norm == BALL:
        first = second = _into(first, aa + bb)
        third = _into(third, twists)
    else:
        first, second, third = _into(first, aa), _into(second, bb), _into(third, twists)
    for c in range(u.shape[0]):
        _step(p, q, (c, 0, k, j), load(q, (c, 0, k, j)) * first, momentum)
        _step(p, q, (c, 1, k, j), load(q, (c, 1, k, j)) * second, momentum)
        _step(p, q, (c, 2, k, j), load(q, (c, 2, k, j)) * third, momentum)


@inlined
def _gaps(u: np.ndarray, p: np.ndarray, coefficients: Any, i: int, j: int) -> Any:
    """Each cell's part of the gap. It is small and positive, so float32 holds it."""
    m, gains, twist_radius, norm, _ = coefficients
    first, second, third = _radii(m, twist_radius, i + 1, j)
    aa = bb = twists = paid = filled(0)
    for c in range(u.shape[0]):
        a, b, twist = _derivatives(u, m, gains[c], c, i, j)
        duals = load(p, (c, 0, i + 1, j)), load(p, (c, 1, i + 1, j)), load(p, (c, 2, i + 1, j))
        paid = paid + a * duals[0] + b * duals[1] + twist * duals[2]
        if norm == QUADRATIC:
            a, b, twist = first * a - duals[0], second * b - duals[1], third * twist - duals[2]
        aa, bb, twists = aa + a * a, bb + b * b, twists + twist * twist
    if norm == QUADRATIC:
        return ((aa + bb) / np.maximum(first, TINY) + twists / np.maximum(third, TINY)) / 2
    if norm == BALL:
        return first * np.sqrt(aa + bb) + third * np.sqrt(twists) - paid
    return first * np.sqrt(aa) + second * np.sqrt(bb) + third * np.sqrt(twists) - paid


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
    components, rows, columns = f.shape
    alone = components == 1 and coefficients[3] != QUADRATIC
    for visit in range(schedule.shape[0]):
        i, momentum = schedule[visit, 1], momenta[schedule[visit, 2]]
        if schedule[visit, 0] == PRIMAL:
            _primal_row(f, u, q, coefficients, i)
        elif i < rows - 1 and alone:
            for j in range(0, columns, WIDTH):
                _dual_alone(u, p, q, coefficients, momentum, i, j)
        elif i < rows - 1:
            for j in range(0, columns, WIDTH):
                _dual_shared(u, p, q, coefficients, momentum, i, j)


@lean_kernel
def measure(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    schedule: np.ndarray,
) -> None:
    _, rows, columns = f.shape
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        if schedule[visit, 0] == PRIMAL:
            _primal_row(f, u, p, coefficients, i)
        elif i < rows - 1:
            parts = filled(0)
            for j in range(0, columns, WIDTH):
                parts = parts + _gaps(u, p, coefficients, i, j)
            gaps[i] = total(parts)
