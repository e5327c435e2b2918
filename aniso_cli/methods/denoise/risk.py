"""Stein's unbiased risk estimate (SURE) by Monte Carlo, for single restorations and blends.

For noise n of covariance Σ, E‖u − clean‖² = E‖u − f‖² + 2 E tr(Σ ∂u/∂f) + a constant. A probe b
like the noise gives the trace as b · (u(f + εb) − u(f))/ε, steering and all.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.noise.clipping import remaining_deviation
from aniso_cli.engine.noise.probe import noise_like
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import evenly, pieces_of
from aniso_cli.engine.survey import Survey
from aniso_cli.frozen import frozen

PROBE_SIZE = 0.2
# In noise variances: the squared error that it takes to move a share by 1 from its prior.
PRIOR_WEIGHT = 10.0
PIECE, COLLAGE_PIXELS = 104, 80_000
# Many bands get fewer pixels, so that the memory of the trials is bounded.
COLLAGE_SAMPLES = 5 * COLLAGE_PIXELS


def sample_of(survey: Survey) -> tuple[Frame, np.ndarray]:
    """A part of the image, and a seeded stand-in for its noise, in the engine's units."""
    values, noise, basis = collage(survey.crops), survey.noise, survey.basis
    frame = basis.encode(values, noise.levels(values))
    pattern = noise_like(values.shape, noise, seed=1) * np.array(noise.bands)[:, None, None]
    if noise.is_clipped:
        pattern *= remaining_deviation(gaussian(np.isin(values, noise.clipped), 3.0))
    probe = basis.encode(pattern + basis.offset[:, None, None]).planes
    return frame, probe if frame.level is None else probe * frame.level


def collage(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Pieces of the crops side by side, evenly drawn from the flattest to the busiest."""
    bands, rows, columns = crops[0].shape
    pixels = min(COLLAGE_PIXELS, COLLAGE_SAMPLES // bands)
    if len(crops) == 1 and rows * columns <= pixels:
        return crops[0]
    height, width = min(rows, PIECE), min(columns, PIECE)
    pieces = list(pieces_of(crops, height, width))
    variances = np.array(list(map(_variance, pieces)))
    order = np.argsort(variances, kind="stable")
    usable = [pieces[k] for k in order if variances[k] > 0] or pieces
    return np.concatenate(evenly(usable, max(pixels // (height * width), 1)), axis=1)


def _variance(piece: np.ndarray) -> float:
    known = piece[np.isfinite(piece)]
    return float(known.var(dtype=np.float64)) if known.size else 0.0


@frozen
class Trial:
    """A restoration, and its derivative along the probe."""

    planes: np.ndarray
    response: np.ndarray


def blended(trials: Sequence[Trial], shares: np.ndarray) -> Trial:
    used = [pair for pair in zip(shares.tolist(), trials, strict=True) if pair[0]]
    return Trial(
        reduce(np.add, (share * trial.planes for share, trial in used)),
        reduce(np.add, (share * trial.response for share, trial in used)),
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

    The shares are pulled towards `prior`, more so for few pixels. The risk is quadratic, so each
    face of the simplex takes one linear solve.
    """
    known = np.broadcast_to(True if frame.valid is None else frame.valid, probe.shape)
    weights = (known * np.asarray(where / (int(np.count_nonzero(known)) or 1), np.float32)).ravel()
    residuals, roots = np.empty((len(trials), probe.size)), np.sqrt(weights)
    for residual, trial in zip(residuals, trials, strict=True):
        np.multiply((trial.planes - frame.planes).ravel(), roots, out=residual)
    gram, weights = residuals @ residuals.T, weights * probe.ravel()
    linear = np.array([(weights * trial.response.ravel()).sum(dtype=float) for trial in trials])
    gram += np.eye(len(trials)) * (1e-7 * gram.max() + 1e-20)
    if prior is not None:
        gram += np.eye(len(trials)) * PRIOR_WEIGHT / probe.size
        linear -= prior * PRIOR_WEIGHT / probe.size
    # A share outside its face has an equation of its own, which sets it to 0.
    faces = np.array([(*face, True) for face in product((False, True), repeat=len(trials))][1:])
    system = np.pad(gram, (0, 1), constant_values=1)
    system[-1, -1] = 0
    systems = np.where(faces[:, None] & faces[..., None], system, np.eye(len(system)))
    found = np.linalg.solve(systems, (faces * np.append(-linear, 1))[..., None])[:, :-1, 0]
    feasible = found[found.min(axis=1) >= 0]
    return min(feasible, key=lambda shares: shares @ gram @ shares + 2 * linear @ shares)
