"""Energy 10 of Lu, Huangfu and Huang, with g lagged: ½‖u − f‖² + weight · Σ |Δu| / g.

For a fixed g that is convex, and ADMM solves it through the cosine transform, which diagonalises
the Laplacian with zero slope at the border. The first g is that of a TV pilot.
"""

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms_distance
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.engine.shading.fast import pilot_of
from aniso_cli.engine.tv.problem import into_ball, lengths

ITERATIONS, RELAXATION = 120, 1.7
# ADMM's penalty over weight / contrast.
STIFFNESS = 3.0


def _around(u: np.ndarray) -> tuple[np.ndarray, ...]:
    padded = np.pad(u, [(0, 0), (1, 1), (1, 1)], "edge")
    return padded[:, :-2, 1:-1], padded[:, 2:, 1:-1], padded[:, 1:-1, :-2], padded[:, 1:-1, 2:]


def _laplacian(u: np.ndarray) -> np.ndarray:
    above, below, left, right = _around(u)
    return (above + below) + (left + right) - 4 * u


def _weights(frame: Frame, u: np.ndarray, weight: float, contrast: float) -> np.ndarray:
    """weight / g, and 0 where the stencil meets a missing pixel. Components share it."""
    above, below, left, right = _around(u)
    squares = (np.square(below - above) + np.square(right - left)).mean(axis=0) / 4
    whole = frame.valid is None or np.all([frame.valid[None], *_around(frame.valid[None])], axis=0)
    level = 1 if frame.level is None else frame.level
    falls = np.sqrt(1 + squares / (level * contrast) ** 2)
    return whole * (level * weight * len(u) ** 0.5 / falls).astype(np.float32)


def energy(frame: Frame, u: np.ndarray, weight: float, contrast: float) -> float:
    penalty = _weights(frame, u, weight, contrast) * lengths(_laplacian(u), 0)
    return float(np.square(u - frame.planes).sum(dtype=float) / 2 + penalty.sum(dtype=float))


def minimise_reweighted(frame: Frame, weight: float, contrast: float, rounds: int) -> Outcome:
    """A round that would raise the energy is not taken, and ends the run."""
    from scipy.fft import dctn, idctn

    f, stiffness = frame.planes, np.float32(STIFFNESS * weight / contrast)
    down, across = (2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in f.shape[1:])
    inverse = (1 / (1 + stiffness * np.square(down[:, None] + across))).astype(np.float32)
    u, least, change, done = pilot_of(frame, weight), np.inf, 0.0, 0
    bend, excess = _laplacian(u), np.zeros_like(f)
    for _ in range(rounds):
        radii = _weights(frame, u, weight, contrast) / stiffness
        for _ in range(ITERATIONS):
            checkpoint()
            spectrum = dctn(f + stiffness * _laplacian(bend - excess), axes=(1, 2), norm="ortho")
            trial = idctn(inverse * spectrum, axes=(1, 2), norm="ortho")
            target = RELAXATION * _laplacian(trial) + (1 - RELAXATION) * bend + excess
            excess = into_ball(target, radii, axis=0)
            bend = target - excess
        done += ITERATIONS
        if (reached := energy(frame, trial, weight, contrast)) >= least:
            break
        u, least, change = trial, reached, rms_distance(trial, u, frame.valid)
    return Outcome(u, done, change=change)
