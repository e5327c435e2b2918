"""FISTA for `VolumeProblem`. A visit to row i covers that row in every frame.

The duals of voxel (t, i, j), and of the cube that starts there, are at [t + 1, i + 1, j + 1].
"""

from typing import Any

import numpy as np

from aniso_cli.engine.compiler import helper, kernel

PRIMAL = 0
ZERO, ONE, QUARTER, TINY = np.float32(0), np.float32(1), np.float32(0.25), np.float32(1e-20)


@helper
def _primal_row(
    f: np.ndarray,
    u: np.ndarray,
    q: np.ndarray,
    operator: tuple[Any, ...],
    c: int,
    t: int,
    i: int,
    work: np.ndarray,
) -> None:
    _, cubes, gains, plain, scales = operator
    s, k, gain = t + 1, i + 1, gains[c]
    frames, down, right = gain * plain[0], gain * plain[1], gain * plain[2]
    for j in range(f.shape[2]):
        flow = frames * (q[0, s, k, j + 1] - q[0, t, k, j + 1])
        flow += down * (q[1, s, k, j + 1] - q[1, s, i, j + 1])
        u[t, i, j] = f[t, i, j] + (flow + right * (q[2, s, k, j + 1] - q[2, s, k, j]))
    if q.shape[0] == 3:
        return
    work[:] = ZERO
    right = gain * QUARTER * scales[2]
    for a in range(t, t + 2):
        for b in range(i, i + 2):
            frames = gain * QUARTER * (scales[0] if a == t else -scales[0])
            down = gain * QUARTER * (scales[1] if b == i else -scales[1])
            for j in range(q.shape[3]):
                w0, w1, w2 = cubes[0, a, b, j], cubes[1, a, b, j], cubes[2, a, b, j]
                q0, q1, q2 = q[3, a, b, j], q[4, a, b, j], q[5, a, b, j]
                along = w0 * q0 + w1 * q1 + w2 * q2
                work[0, j] += frames * (q0 - w0 * along) + down * (q1 - w1 * along)
                work[1, j] += right * (q2 - w2 * along)
    for j in range(f.shape[2]):
        u[t, i, j] -= (work[0, j] + work[0, j + 1]) + (work[1, j] - work[1, j + 1])


@helper
def _derivatives(
    u: np.ndarray, operator: tuple[Any, ...], scale: Any, t: int, i: int, z: np.ndarray
) -> None:
    """scale · K u on one row, as (entries, columns)."""
    edges, cubes, _, plain, scales = operator
    columns = u.shape[2]
    s, k = min(t + 1, u.shape[0] - 1), min(i + 1, u.shape[1] - 1)
    here, below, later, later_below = u[t, i], u[t, k], u[s, i], u[s, k]
    for axis in range(3):
        other = later if axis == 0 else below if axis == 1 else here[1:]
        factor = scale * plain[axis]
        for j in range(other.size):
            z[axis, j] = factor * (other[j] - here[j]) if edges[axis, t, i, j] else ZERO
    if z.shape[0] == 3:
        return
    frames, down, right = (
        QUARTER * scale * scales[0],
        QUARTER * scale * scales[1],
        QUARTER * scale * scales[2],
    )
    w = cubes[0, t + 1, i + 1, 1:], cubes[1, t + 1, i + 1, 1:], cubes[2, t + 1, i + 1, 1:]
    for j in range(columns - 1):
        a, b = here[j] + here[j + 1], below[j] + below[j + 1]
        c, d = later[j] + later[j + 1], later_below[j] + later_below[j + 1]
        z[3, j] = frames * ((c - a) + (d - b))
        z[4, j] = down * ((b - a) + (d - c))
        across = (here[j + 1] - here[j]) + (below[j + 1] - below[j])
        z[5, j] = right * (
            across + (later[j + 1] - later[j]) + (later_below[j + 1] - later_below[j])
        )
    for j in range(columns - 1):
        along = w[0][j] * z[3, j] + w[1][j] * z[4, j] + w[2][j] * z[5, j]
        z[3, j] -= w[0][j] * along
        z[4, j] -= w[1][j] * along
        z[5, j] -= w[2][j] * along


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
    operator, radius, step = coefficients
    cubes, gains = operator[1], operator[2]
    components, frames, _, columns = f.shape
    z = np.zeros((components, p.shape[1], columns), np.float32)
    work = np.zeros((2, columns + 1), np.float32)
    plain_radii, factor = np.full(columns, radius), work[0]
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        for t in range(frames):
            if schedule[visit, 0] == PRIMAL:
                for c in range(components):
                    _primal_row(f[c], u[c], q[c], operator, c, t, i, work)
                continue
            s, k, momentum = t + 1, i + 1, momenta[schedule[visit, 2]]
            for c in range(components):
                _derivatives(u[c], operator, step * gains[c], t, i, z[c])
            for term in range(0, p.shape[1], 3):
                radii = cubes[3, s, k, 1:] if term else plain_radii
                factor[:] = TINY
                for c in range(components):
                    for entry in range(term, term + 3):
                        for j in range(columns):
                            factor[j] += (q[c, entry, s, k, j + 1] + z[c, entry, j]) ** 2
                for j in range(columns):
                    factor[j] = min(radii[j] / np.sqrt(factor[j]), ONE)
                for c in range(components):
                    for entry in range(term, term + 3):
                        old, ahead = p[c, entry, s, k, 1:], q[c, entry, s, k, 1:]
                        for j in range(columns):
                            new = (ahead[j] + z[c, entry, j]) * factor[j]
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
    operator, radius, _ = coefficients
    cubes, gains = operator[1], operator[2]
    components, frames, _, columns = u.shape
    z = np.zeros((components, p.shape[1], columns), np.float32)
    squares, plain_radii = np.zeros(columns), np.full(columns, radius)
    for i in range(first, last):
        gap = 0.0
        for t in range(frames):
            for c in range(components):
                _derivatives(u[c], operator, gains[c], t, i, z[c])
            for term in range(0, p.shape[1], 3):
                radii = cubes[3, t + 1, i + 1, 1:] if term else plain_radii
                for c in range(components):
                    for entry in range(term, term + 3):
                        for j in range(columns):
                            derivative = np.float64(z[c, entry, j])
                            squares[j] += derivative * derivative
                            gap -= derivative * p[c, entry, t + 1, i + 1, j + 1]
                for j in range(columns):
                    gap += radii[j] * np.sqrt(squares[j])
                    squares[j] = 0.0
        gaps[i] = gap
