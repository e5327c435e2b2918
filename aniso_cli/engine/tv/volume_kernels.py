"""FISTA for `VolumeProblem`. A visit to row i covers that row in every frame.

The duals of voxel (t, i, j), and of the cube that starts there, are at [t + 1, i + 1, j + 1].
"""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import lean_helper, lean_kernel

PRIMAL = 0
# Rows of the scratch array, after two for the adjoint.
FACTOR, RADII, DERIVATIVES = 2, 3, 4
ZERO, ONE, QUARTER, TINY = np.float32(0), np.float32(1), np.float32(0.25), np.float32(1e-20)


@lean_helper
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
    work[:2] = ZERO
    right = gain * QUARTER * scales[2]
    for a in range(t, t + 2):
        for b in range(i, i + 2):
            frames = gain * QUARTER * (scales[0] if a == t else -scales[0])
            down = gain * QUARTER * (scales[1] if b == i else -scales[1])
            for j in range(f.shape[2] + 1):
                w0, w1, w2 = cubes[0, a, b, j], cubes[1, a, b, j], cubes[2, a, b, j]
                q0, q1, q2 = q[3, a, b, j], q[4, a, b, j], q[5, a, b, j]
                along = w0 * q0 + w1 * q1 + w2 * q2
                work[0, j] += frames * (q0 - w0 * along) + down * (q1 - w1 * along)
                work[1, j] += right * (q2 - w2 * along)
    for j in range(f.shape[2]):
        u[t, i, j] -= (work[0, j] + work[0, j + 1]) + (work[1, j] - work[1, j + 1])


@lean_helper
def _derivatives(
    u: np.ndarray, operator: tuple[Any, ...], scale: Any, t: int, i: int, z: np.ndarray
) -> None:
    """scale · K u on one row, as (entries, columns)."""
    edges, cubes, _, plain, scales = operator
    columns = edges.shape[3]
    s, k = min(t + 1, u.shape[0] - 1), min(i + 1, u.shape[1] - 1)
    here, below, later, later_below = u[t, i], u[t, k], u[s, i], u[s, k]
    for axis in range(3):
        other = later if axis == 0 else below if axis == 1 else here[1:]
        factor = scale * plain[axis]
        for j in range(columns):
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
    operator, radius, step, work = coefficients
    cubes, gains = operator[1], operator[2]
    components, frames, _, columns = f.shape
    entries, z, factor, plain_radii = p.shape[1], work[DERIVATIVES:], work[FACTOR], work[RADII]
    plain_radii[:] = radius
    for visit in range(schedule.shape[0]):
        i = schedule[visit, 1]
        for t in range(frames):
            if schedule[visit, 0] == PRIMAL:
                for c in range(components):
                    _primal_row(f[c], u[c], q[c], operator, c, t, i, work)
                continue
            s, k, momentum = t + 1, i + 1, momenta[schedule[visit, 2]]
            for c in range(components):
                _derivatives(
                    u[c], operator, step * gains[c], t, i, z[c * entries : (c + 1) * entries]
                )
            for term in range(0, entries, 3):
                radii = cubes[3, s, k, 1:] if term else plain_radii
                factor[:] = TINY
                for c in range(components):
                    for entry in range(term, term + 3):
                        for j in range(columns):
                            factor[j] += (q[c, entry, s, k, j + 1] + z[c * entries + entry, j]) ** 2
                for j in range(columns):
                    factor[j] = min(radii[j] / np.sqrt(factor[j]), ONE)
                for c in range(components):
                    for entry in range(term, term + 3):
                        old, ahead = p[c, entry, s, k, 1:], q[c, entry, s, k, 1:]
                        for j in range(columns):
                            new = (ahead[j] + z[c * entries + entry, j]) * factor[j]
                            ahead[j] = new + momentum * (new - old[j])
                            old[j] = new


@lean_kernel
def measure(
    f: np.ndarray,
    u: np.ndarray,
    p: np.ndarray,
    coefficients: tuple[Any, ...],
    gaps: np.ndarray,
    schedule: np.ndarray,
) -> None:
    operator, radius, _, work = coefficients
    cubes, gains = operator[1], operator[2]
    components, frames = u.shape[:2]
    entries, z, squares, plain_radii = p.shape[1], work[DERIVATIVES:], work[FACTOR], work[RADII]
    plain_radii[:] = radius
    columns = operator[0].shape[3]
    for visit in range(schedule.shape[0]):
        i, gap = schedule[visit, 1], 0.0
        for t in range(frames):
            if schedule[visit, 0] == PRIMAL:
                for c in range(components):
                    _primal_row(f[c], u[c], p[c], operator, c, t, i, work)
                continue
            for c in range(components):
                _derivatives(u[c], operator, gains[c], t, i, z[c * entries : (c + 1) * entries])
            for term in range(0, entries, 3):
                radii = cubes[3, t + 1, i + 1, 1:] if term else plain_radii
                for c in range(components):
                    for entry in range(term, term + 3):
                        for j in range(columns):
                            derivative = z[c * entries + entry, j]
                            squares[j] += derivative * derivative
                            gap -= derivative * p[c, entry, t + 1, i + 1, j + 1]
                for j in range(columns):
                    gap += radii[j] * np.sqrt(squares[j])
                    squares[j] = 0.0
        gaps[i] = gap
