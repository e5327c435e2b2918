"""Smoothing of angles by a linear system (Setzer, Steidl and Teuber, eq. 9).

(G² − μΔ) v = G² (cos 4α, sin 4α) is solved by conjugate gradients with one multigrid cycle as
the preconditioner, so that the cost is linear in the pixel count for any μ.
"""

import numpy as np

from aniso_cli.engine.runtime.execution import checkpoint

MOST_ITERATIONS = 60
# Where the directions nearly cancel, tiles agree only if each is solved this well.
RELATIVE_RESIDUAL = 1e-6
JACOBI_DAMPING = 0.8


def smooth_variationally(tensor: np.ndarray, mu: float) -> np.ndarray:
    """From the unsmoothed fourfold tensor, a smooth one whose magnitude is its coherence."""
    levels = [tensor[2] / np.float32(mu) + np.float32(1e-9)]
    while levels[-1].size > 1:
        levels.append(_sum_blocks(levels[-1]))
    diagonals = [mass + _neighbour_sum(np.ones_like(mass)) for mass in levels]
    cos, sin = (_solve(levels, diagonals, part / np.float32(mu)) for part in tensor[:2])
    return np.stack([cos, sin, np.ones_like(cos)])


def _neighbour_sum(v: np.ndarray) -> np.ndarray:
    total = np.zeros_like(v)
    total[1:] += v[:-1]
    total[:-1] += v[1:]
    total[:, 1:] += v[:, :-1]
    total[:, :-1] += v[:, 1:]
    return total


def _system(mass: np.ndarray, v: np.ndarray) -> np.ndarray:
    # By differences: in float32 the mass would vanish beside a diagonal of 4.
    result = mass * v
    down, right = v[1:] - v[:-1], v[:, 1:] - v[:, :-1]
    result[1:] += down
    result[:-1] -= down
    result[:, 1:] += right
    result[:, :-1] -= right
    return result


def _sum_blocks(v: np.ndarray) -> np.ndarray:
    even = np.pad(v, [(0, v.shape[0] % 2), (0, v.shape[1] % 2)])
    rows = even[::2] + even[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _cycle(levels: list[np.ndarray], diagonals: list[np.ndarray], right: np.ndarray) -> np.ndarray:
    mass, diagonal = levels[0], diagonals[0]
    if len(levels) == 1:
        return right / diagonal
    v = JACOBI_DAMPING * right / diagonal
    coarse = _cycle(levels[1:], diagonals[1:], _sum_blocks(right - _system(mass, v)))
    v += coarse.repeat(2, axis=0).repeat(2, axis=1)[: v.shape[0], : v.shape[1]]
    return v + JACOBI_DAMPING * (right - _system(mass, v)) / diagonal


def _solve(levels: list[np.ndarray], diagonals: list[np.ndarray], right: np.ndarray) -> np.ndarray:
    def dot(a: np.ndarray, b: np.ndarray) -> float:
        return float((a * b).sum(dtype=np.float64))

    v, residual = np.zeros_like(right), right.copy()
    direction = _cycle(levels, diagonals, residual)
    size = initial = dot(residual, direction)
    for _ in range(MOST_ITERATIONS):
        checkpoint()
        image = _system(levels[0], direction)
        curvature = dot(direction, image)
        if size <= RELATIVE_RESIDUAL**2 * initial or curvature <= 0:
            break
        v += size / curvature * direction
        residual -= size / curvature * image
        guess = _cycle(levels, diagonals, residual)
        size, previous = dot(residual, guess), size
        direction = guess + size / previous * direction
    return v
