"""Stein's unbiased risk estimate (SURE) by Monte Carlo, for single restorations and blends.

For noise n of covariance Σ, E‖u − clean‖² = E‖u − f‖² + 2 E tr(Σ ∂u/∂f) + a constant. A probe b
like the noise gives the trace as b · (u(f + εb) − u(f))/ε, steering and all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.noise import Noise, noise_like
from aniso_cli.engine.noise.clipping import remaining_deviation
from aniso_cli.engine.noise.probe import relative_level
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import evenly, pieces_of

PROBE_SIZE = 0.2
# In noise variances: the squared error that it takes to move a share by 1 from its prior.
PRIOR_WEIGHT = 10.0
PIECE, MOSAIC_PIXELS = 104, 80_000
# Many bands get fewer pixels, so that the memory of the trials is bounded.
MOSAIC_SAMPLES = 5 * MOSAIC_PIXELS


def probe_for(values: np.ndarray, noise: Noise, basis: Basis) -> np.ndarray:
    """A seeded stand-in for the noise of `values`, in the engine's units."""
    pattern = noise_like(values.shape, noise, seed=1) * np.array(noise.bands)[:, None, None]
    if noise.is_clipped:
        cut = (values <= noise.clipped[0]) | (values >= noise.clipped[1])
        pattern *= remaining_deviation(gaussian(cut, 3.0))
    planes = basis.encode(pattern + basis.offset[:, None, None]).planes
    return planes * relative_level(basis.encode(values), basis, noise)


def mosaic(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Pieces of the crops side by side, evenly drawn from the flattest to the busiest."""
    bands, rows, columns = crops[0].shape
    pixels = min(MOSAIC_PIXELS, MOSAIC_SAMPLES // bands)
    if len(crops) == 1 and rows * columns <= pixels:
        return crops[0]
    height, width = min(rows, PIECE), min(columns, PIECE)
    pieces = sorted(pieces_of(crops, height, width), key=_variance)
    usable = [piece for piece in pieces if _variance(piece) > 0] or pieces
    return np.concatenate(evenly(usable, max(pixels // (height * width), 1)), axis=1)


def _variance(piece: np.ndarray) -> float:
    known = piece[np.isfinite(piece)]
    return float(known.var(dtype=np.float64)) if known.size else 0.0


@dataclass(frozen=True)
class Trial:
    """A restoration, and its derivative along the probe."""

    planes: np.ndarray
    response: np.ndarray


def blended(trials: Sequence[Trial], shares: np.ndarray) -> Trial:
    weights = shares.astype(np.float32)
    return Trial(
        np.einsum("k,k...->...", weights, [trial.planes for trial in trials]),
        np.einsum("k,k...->...", weights, [trial.response for trial in trials]),
    )


def _mean(values: np.ndarray, frame: Frame) -> float:
    kept = values if frame.valid is None else values[:, frame.valid]
    return float(kept.sum(dtype=np.float64)) / max(kept.size, 1)


def is_clearly_better(
    new: Trial, old: Trial, frame: Frame, probe: np.ndarray, caution: float, least: float = 0.0
) -> bool:
    """Whether the risk is lower by more than `caution` standard errors, and by `least`."""
    step, response = new.planes - old.planes, new.response - old.response
    change = _mean(
        step * (new.planes + old.planes - 2 * frame.planes) + 2 * probe * response, frame
    )
    variance = 4 * _mean(step * step + response * response, frame) / step.size
    return -change > max(caution * variance**0.5, least)


def best_shares(
    trials: Sequence[Trial],
    frame: Frame,
    probe: np.ndarray,
    where: np.ndarray | float = 1.0,
    prior: np.ndarray | None = None,
) -> np.ndarray:
    """The convex combination of least risk, over pixels weighted by `where`.

    Few pixels move it little from `prior`. The risk is quadratic, so each face takes one solve.
    """
    residuals = [trial.planes - frame.planes for trial in trials]
    gram = np.array([[_mean(where * a * b, frame) for b in residuals] for a in residuals])
    linear = np.array([_mean(where * probe * trial.response, frame) for trial in trials])
    gram += np.eye(len(trials)) * (1e-7 * gram.max() + 1e-20)
    if prior is not None:
        gram += np.eye(len(trials)) * PRIOR_WEIGHT / probe.size
        linear -= prior * PRIOR_WEIGHT / probe.size
    feasible = []
    for size in range(1, len(trials) + 1):
        for face in map(list, combinations(range(len(trials)), size)):
            system = np.pad(gram[np.ix_(face, face)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            shares = np.zeros(len(trials))
            shares[face] = np.linalg.solve(system, np.append(-linear[face], 1))[:-1]
            if shares.min() >= 0:
                feasible.append(shares)
    return min(feasible, key=lambda shares: shares @ gram @ shares + 2 * linear @ shares)
