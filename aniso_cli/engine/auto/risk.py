"""Stein's unbiased risk estimate (SURE) by Monte Carlo, for single restorations and blends.

For noise n of covariance Σ, E‖u − clean‖² = E‖u − f‖² + 2 E tr(Σ ∂u/∂f) + a constant. A probe b
like the noise gives the trace as b · (u(f + εb) − u(f))/ε, steering and all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian

PROBE_SIZE = 0.2
# The window of the local risk, and how far a share may be expected to stray within an image.
LOCAL_RHO, LOCAL_SPREAD = 12.0, 0.4


@dataclass(frozen=True)
class Trial:
    """A restoration, and its derivative along the probe."""

    planes: np.ndarray
    response: np.ndarray


def _mean(values: np.ndarray, frame: Frame) -> float:
    kept = values if frame.valid is None else values[:, frame.valid]
    return float(kept.sum(dtype=np.float64)) / max(kept.size, 1)


def is_clearly_better(new: Trial, old: Trial, frame: Frame, probe: np.ndarray) -> bool:
    """Whether the risk is lower by more than half of the estimate's standard error."""
    step, response = new.planes - old.planes, new.response - old.response
    change = _mean(
        step * (new.planes + old.planes - 2 * frame.planes) + 2 * probe * response, frame
    )
    variance = 4 * _mean(step * step + response * response, frame) / step.size
    return change < -0.5 * variance**0.5


def best_shares(trials: Sequence[Trial], frame: Frame, probe: np.ndarray) -> np.ndarray:
    """The convex combination of least risk. The risk is quadratic, so each face has one solve."""
    residuals = [trial.planes - frame.planes for trial in trials]
    gram = np.array([[_mean(a * b, frame) for b in residuals] for a in residuals])
    gram += np.eye(len(trials)) * (1e-7 * gram.max() + 1e-20)
    traces = np.array([_mean(probe * trial.response, frame) for trial in trials])
    feasible = []
    for size in range(1, len(trials) + 1):
        for face in map(list, combinations(range(len(trials)), size)):
            system = np.pad(gram[np.ix_(face, face)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            shares = np.zeros(len(trials))
            shares[face] = np.linalg.solve(system, np.append(-traces[face], 1))[:-1]
            if shares.min() >= 0:
                feasible.append(shares)
    return min(feasible, key=lambda shares: shares @ gram @ shares + 2 * traces @ shares)


def local_shares(
    trials: Sequence[Trial], shares: np.ndarray, frame: Frame, probe: np.ndarray
) -> np.ndarray:
    """The shares, each moved toward its least risk in a window, as far as the evidence goes.

    A local risk is noisy, and following it freely costs more than it gains. So the step is that
    of a Gaussian prior around the global share, against the estimate's own variance.
    """
    count, prior = len(trials), shares.astype(np.float32)[:, None, None]

    def evidence(f: np.ndarray, b: np.ndarray, *fields: np.ndarray) -> np.ndarray:
        steps, responses = np.stack(fields[:count]), np.stack(fields[count:])
        blend = (prior[:, None] * steps).sum(axis=0)
        steps -= blend
        responses -= (prior[:, None] * responses).sum(axis=0)
        terms = (blend - f) * steps + b * responses, steps * steps, responses * responses
        return np.stack([term.sum(axis=1) for term in terms])

    def moved(local: np.ndarray) -> np.ndarray:
        slope, curvature, roughness = local
        prior_variance = (
            LOCAL_SPREAD**2 * 4 * prior * (1 - prior) * np.float32(4 * np.pi * LOCAL_RHO**2)
        )
        doubt = (1 + 2 * roughness / (curvature + 1e-12)) / (prior_variance + 1e-6)
        result = np.maximum(
            prior - np.clip(slope / (curvature + doubt), -1, 1) * (1 - prior), 1e-4 * prior
        )
        return result / result.sum(axis=0)

    fields = [trial.planes for trial in trials] + [trial.response for trial in trials]
    terms = pointwise(evidence, frame.planes, probe, *fields)
    if frame.valid is not None:
        terms *= frame.valid
    return pointwise(moved, gaussian(terms, LOCAL_RHO))
