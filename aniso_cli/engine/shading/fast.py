"""The fast scheme: a second-order energy with lagged weights, split into rows and columns.

A short run of TV finds the edges. Each round then smooths the data along every row and column,
exactly and at a cost that does not grow with the reach, and its result steers the next round.
Every stage is continuous in the data.
"""

import math

import numpy as np

from aniso_cli.engine.execution import over_bands, pointwise
from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.shading.edges import compliances
from aniso_cli.engine.shading.lines import smooth_columns
from aniso_cli.engine.tv import Penalty, solve

# The pilot's weight is a share of the scheme's.
PILOT_ITERATIONS, PILOT_WEIGHT, PILOT_NU = 32, 0.12, 0.27
# The paper's weight over its noise, and over its contrast. The constants hold as they are there.
PAPER_WEIGHT, PAPER_RATIO = 10.0, 100.0
# What the first pass leaves of the noise's variance, where the second trusts it as data.
TRUSTED_VARIANCE = 0.13
# The window over which residuals are judged, and their size in contrasts that means texture.
TEXTURE_SIGMA, TEXTURE_CONTRAST = 3.0, 8.0
# The residual's variance, over that of the noise, from which some of it is given back.
# Over this window it lies six deviations above what noise alone leaves.
LOST_LEVEL, LOST_ONSET, LOST_SIGMA = 1.4, 0.2, 6.0
# The window of the mean curvature, and the compliance up to which a pixel counts as smooth.
SADDLE_SIGMA, SMOOTH_BEND = 18.0, 0.01
MARGIN, STRIP = 2, 64

#: The compliances and the curvature along one axis.
Lines = tuple[np.ndarray, np.ndarray]


def smooth(frame: Frame, weight: float, contrast: float, rounds: int) -> Outcome:
    pilot = _pilot(frame, weight)
    valid = np.ones(pilot.shape[1:], bool) if frame.valid is None else frame.valid
    f = frame.planes
    # The bounds keep the compliances within what the line solver resolves.
    stiffness = min(max(weight / contrast / PAPER_RATIO, 1e-9), 1e4)
    f_turned, valid_turned = _turned(f), _turned(valid)
    u = pilot
    for done in range(rounds):
        earlier = u
        down = compliances(u / np.float32(contrast), valid, stiffness)
        across = compliances(_turned(u) / np.float32(contrast), valid_turned, stiffness)
        # The pilot's steps tell nothing of the curvature.
        saddle = _saddle(u, down[1] + _turned(across[1])) if done else np.zeros_like(f)
        columns, rows = (down, saddle), (across, _turned(-saddle))
        # The mean of both orders, which makes the result turn with the image.
        u = _turned(_both_ways(f, columns, rows))
        u += _both_ways(f_turned, rows, columns)
        u /= 2
        del down, across, saddle, columns, rows
    change = rms(u - earlier, frame.valid)
    return Outcome(_with_texture(frame, u, pilot, weight, contrast), rounds, change=change)


def reach(ratio: float, rounds: int) -> int:
    """Pixels of context, for weight / contrast. A line's response spreads with the fourth root."""
    return math.ceil(16 + 48 * (ratio / PAPER_RATIO * rounds) ** 0.25)


def _pilot(frame: Frame, weight: float) -> np.ndarray:
    # The norm runs over all components, so their noise adds up in it.
    penalty = Penalty(None, PILOT_WEIGHT * weight * len(frame.planes) ** 0.3, PILOT_NU, "ball")
    # Without a margin TV would smooth the border half as much, and its noise would pass for edges.
    planes = np.pad(frame.planes, [(0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)], "reflect")
    valid = None if frame.valid is None else np.pad(frame.valid, MARGIN, "reflect")
    pilot = solve(Frame(planes, valid), penalty, 0, limit=PILOT_ITERATIONS).planes
    return pilot[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


def _saddle(u: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """The local mean of (u_yy − u_xx)/2 away from edges: the curvature that Δu does not see.

    The lines are drawn towards it rather than straight, so a harmonic surface costs nothing.
    """
    trust = pointwise(lambda bend: np.square(1 / (1 + bend / SMOOTH_BEND)), bend)
    curvature = np.zeros_like(u)
    inner = curvature[:, 1:-1, 1:-1]
    np.subtract(u[:, :-2, 1:-1], u[:, 1:-1, :-2], out=inner)
    inner += u[:, 2:, 1:-1] - u[:, 1:-1, 2:]
    curvature *= trust
    return gaussian(curvature, SADDLE_SIGMA) / (2 * gaussian(trust, SADDLE_SIGMA) + 2e-3)


def _both_ways(f: np.ndarray, down: Lines, across: Lines) -> np.ndarray:
    """Smooth the columns, then the rows, which lean on what the columns know best. Transposed."""
    u, variance = smooth_columns(f, np.ones(f.shape[1:], np.float32), *down)
    np.maximum(variance, 1e-3, out=variance)
    variance /= TRUSTED_VARIANCE
    u, variance = _turned(u), _turned(variance)
    return smooth_columns(u, variance, *across)[0]


def _with_texture(
    frame: Frame, u: np.ndarray, pilot: np.ndarray, weight: float, contrast: float
) -> np.ndarray:
    """Fall back on the pilot, then on the data, where the residual shows that u is too smooth."""

    def towards_pilot(u: np.ndarray, pilot: np.ndarray, shared: np.ndarray) -> np.ndarray:
        odds = np.clip(shared / (TEXTURE_CONTRAST * contrast) ** 2, 0, 1e6)
        odds = odds * odds * odds
        return u + odds / (1 + odds) * (pilot - u)

    def towards_data(u: np.ndarray, f: np.ndarray, lost: np.ndarray) -> np.ndarray:
        level = np.float32(LOST_LEVEL * max(weight / PAPER_WEIGHT, 1) ** 2)
        wiener = 1 - level / np.maximum(lost, level)
        # A slow onset, or chance would bring back patches of noise.
        return u + wiener * wiener * (1 + LOST_ONSET) / (wiener + LOST_ONSET) * (f - u)

    f = frame.planes
    shared = pointwise(lambda u, pilot, f: (pilot - u) * (f - u), u, pilot, f)
    u = pointwise(towards_pilot, u, pilot, frame.holding(shared).smoothed(TEXTURE_SIGMA))
    return pointwise(towards_data, u, f, frame.holding(np.square(f - u)).smoothed(LOST_SIGMA))


def _turned(field: np.ndarray) -> np.ndarray:
    """A contiguous transpose, copied in strips that stay in the cache."""
    rows, columns = field.shape[-2:]
    out = np.empty((*field.shape[:-2], columns, rows), field.dtype)

    def copy(first: int, last: int) -> None:
        for top in range(first * STRIP, last * STRIP, STRIP):
            out[..., top : top + STRIP] = field[..., top : top + STRIP, :].swapaxes(-1, -2)

    over_bands(copy, -(-rows // STRIP), STRIP * columns)
    return out
