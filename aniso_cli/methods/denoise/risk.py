"""Stein's unbiased risk estimate (SURE) by Monte Carlo, for single restorations and blends.

For noise n of covariance Σ, E‖u − clean‖² = E‖u − f‖² + 2 E tr(Σ ∂u/∂f) + a constant. A probe b
like the noise gives the trace as b · (u(f + εb) − u(f))/ε, steering and all.
"""

from collections.abc import Iterable, Sequence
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
    # The busiest piece may be all the subject that there is.
    chosen = [*evenly(usable, max(pixels // (height * width), 1))[:-1], usable[-1]]
    # A thin image stays thin, since models that need room fail on it.
    return np.concatenate(chosen, axis=1 + (height < width))


def _variance(piece: np.ndarray) -> float:
    known = piece[np.isfinite(piece)]
    return float(known.var(dtype=np.float64)) if known.size else 0.0


@frozen
class Trial:
    """A restoration, and its derivative along the probe."""

    planes: np.ndarray
    response: np.ndarray


def _known(frame: Frame, values: np.ndarray) -> np.ndarray:
    return values.ravel() if frame.valid is None else values[:, frame.valid].ravel()


def is_clearly_better(new: Trial, old: Trial, frame: Frame, probe: np.ndarray) -> bool:
    """Whether the risk is lower by more than its standard error."""
    step, response = new.planes - old.planes, new.response - old.response
    change = step * (new.planes + old.planes - 2 * frame.planes) + 2 * probe * response
    variance = 4 * _known(frame, step * step + response * response).sum(dtype=float)
    return bool(-_known(frame, change).sum(dtype=float) > variance**0.5)


@frozen
class Risk:
    """Of the blend with the shares s, it is s · gram s + 2 linear · s, but for a constant.

    Both have a first axis for the kinds of place, and are summed over so many samples.
    """

    gram: np.ndarray
    linear: np.ndarray
    samples: int

    @classmethod
    def of(
        cls, trials: Sequence[Trial], frame: Frame, probe: np.ndarray, kinds: Iterable[np.ndarray]
    ) -> "Risk":
        """The `kinds` say how far each pixel is of each."""
        changes = np.array([_known(frame, trial.planes - frame.planes) for trial in trials], float)
        traces = np.array([_known(frame, trial.response * probe) for trial in trials], float)
        weights = np.array([_known(frame, np.broadcast_to(kind, probe.shape)) for kind in kinds])
        gram = np.array([changes * each @ changes.T for each in weights])
        return cls(gram, weights @ traces.T, changes.shape[1])

    def among(self, kept: list[int]) -> "Risk":
        return Risk(self.gram[:, kept][..., kept], self.linear[:, kept], self.samples)

    def overall_shares(self) -> np.ndarray:
        return _least_on_simplex(self.gram.sum(axis=0), self.linear.sum(axis=0))

    def shares(self, safest: Sequence[bool] = ()) -> np.ndarray:
        """For each kind of place. They are pulled towards the overall ones, more if it is rare.

        Those for texture are pulled towards the `safest` model instead, if there is one.
        """
        pull, overall = PRIOR_WEIGHT * np.eye(self.linear.shape[1]), self.overall_shares()
        priors = np.array([overall, overall, safest if any(safest) else overall])
        return np.array(list(map(_least_on_simplex, self.gram + pull, self.linear - priors @ pull)))

    def least(self) -> float:
        shares = self.shares()
        return float(np.vdot(shares, np.einsum("kab,kb->ka", self.gram, shares) + 2 * self.linear))


def _least_on_simplex(gram: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """The risk is quadratic, so each face takes one linear solve."""
    scale = gram.max() + 1e-20
    gram, linear = gram / scale + 1e-7 * np.eye(len(gram)), linear / scale
    # A share outside its face has an equation of its own, which sets it to 0.
    faces = np.array([(*face, True) for face in product((False, True), repeat=len(gram))][1:])
    system = np.pad(gram, (0, 1), constant_values=1)
    system[-1, -1] = 0
    systems = np.where(faces[:, None] & faces[..., None], system, np.eye(len(system)))
    found = np.linalg.solve(systems, (faces * np.append(-linear, 1))[..., None])[:, :-1, 0]
    feasible = found[found.min(axis=1) >= 0]
    return min(feasible, key=lambda shares: shares @ gram @ shares + 2 * linear @ shares)
