"""The fast scheme: a second-order energy with lagged weights, split into rows and columns.

A short run of TV finds the edges. Each round then smooths the data along every row and column,
exactly and at a cost that does not grow with the reach, and its result steers the next round.
Every stage is continuous in the data.
"""

import numpy as np

from aniso_cli.engine.execution import over_bands, pointwise
from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.shading.edges import compliances
from aniso_cli.engine.shading.lines import smooth_columns
from aniso_cli.engine.tv import Penalty, solve

PILOT_ITERATIONS, PILOT_WEIGHT, PILOT_NU = 32, 0.12, 0.3
# weight / contrast, at which the compliances apply as they are.
PAPER_RATIO = 100.0
# What the first pass leaves of the noise's variance, where the second trusts it as data.
TRUSTED_VARIANCE = 0.13
TEXTURE_SIGMA, TEXTURE_CONTRAST = 3.8, 6.0
LOST_LEVEL, LOST_SHARE = 1.3, 0.55
STRIP = 64


def smooth(frame: Frame, weight: float, contrast: float, rounds: int) -> Outcome:
    pilot = _pilot(frame, weight)
    valid = np.ones(pilot.shape[1:], bool) if frame.valid is None else frame.valid
    f, stiffness = frame.planes, weight / contrast / PAPER_RATIO
    f_turned, valid_turned = _turned(f), _turned(valid)
    u = pilot
    for _ in range(rounds):
        earlier, guide = u, u / np.float32(contrast)
        down = compliances(guide, valid, stiffness)
        across = compliances(_turned(guide), valid_turned, stiffness)
        del guide
        # The mean of both orders, which makes the result turn with the image.
        u = _turned(_both_ways(f, down, across))
        u += _both_ways(f_turned, across, down)
        u /= 2
        del down, across
    change = rms(u - earlier, frame.valid)
    return Outcome(_with_texture(frame, u, pilot, weight, contrast), rounds, change=change)


def _pilot(frame: Frame, weight: float) -> np.ndarray:
    # The norm runs over all components, and that of their noise grows with the root.
    penalty = Penalty(None, PILOT_WEIGHT * weight * len(frame.planes) ** 0.5, PILOT_NU, "ball")
    return solve(frame, penalty, 0, limit=PILOT_ITERATIONS).planes


def _both_ways(f: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Smooth the columns, then the rows, which lean on what the columns know best. Transposed."""
    u, variance = smooth_columns(f, np.ones(f.shape[1:], np.float32), down)
    np.maximum(variance, 1e-3, out=variance)
    variance /= TRUSTED_VARIANCE
    u, variance = _turned(u), _turned(variance)
    return smooth_columns(u, variance, across)[0]


def _with_texture(
    frame: Frame, u: np.ndarray, pilot: np.ndarray, weight: float, contrast: float
) -> np.ndarray:
    """Fall back on the pilot, then on the data, where the residual shows that u is too smooth."""

    def local_mean(values: np.ndarray) -> np.ndarray:
        return frame.holding(values).smoothed(TEXTURE_SIGMA)

    def towards_pilot(u: np.ndarray, pilot: np.ndarray, shared: np.ndarray) -> np.ndarray:
        odds = np.clip(shared / (TEXTURE_CONTRAST * contrast) ** 2, 0, 1e6)
        odds = odds * odds * odds
        return u + odds / (1 + odds) * (pilot - u)

    def towards_data(u: np.ndarray, f: np.ndarray, lost: np.ndarray) -> np.ndarray:
        level = np.float32(LOST_LEVEL * (weight / 10) ** 2 + 1e-20)
        return u + LOST_SHARE * (1 - level / np.maximum(lost, level)) * (f - u)

    f = frame.planes
    shared = local_mean(pointwise(lambda u, t, f: (t - u) * (f - u), u, pilot, f))
    u = pointwise(towards_pilot, u, pilot, shared)
    return pointwise(towards_data, u, f, local_mean(np.square(f - u)))


def _turned(field: np.ndarray) -> np.ndarray:
    """A contiguous transpose, copied in strips that stay in the cache."""
    rows, columns = field.shape[-2:]
    out = np.empty((*field.shape[:-2], columns, rows), field.dtype)

    def copy(first: int, last: int) -> None:
        for top in range(first * STRIP, last * STRIP, STRIP):
            out[..., top : top + STRIP] = field[..., top : top + STRIP, :].swapaxes(-1, -2)

    over_bands(copy, -(-rows // STRIP), STRIP * columns)
    return out
