"""Our line smoother: a second-order energy with lagged weights, split into rows and columns.

A short run of TV finds the edges. Each round then smooths the data along every row and column,
exactly and at a cost that does not grow with the reach, and its result steers the next round.
Every stage is continuous in the data.
"""

import math

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms_distance
from aniso_cli.engine.operators.resampling import turned
from aniso_cli.engine.runtime.execution import copied
from aniso_cli.engine.runtime.formulas import Plane, combined, per_pixel
from aniso_cli.engine.shading.compliance import compliances
from aniso_cli.engine.shading.lines import smooth_columns
from aniso_cli.engine.shading.texture import with_texture
from aniso_cli.engine.tv import Penalty, solve
from aniso_cli.fitted import constants

PILOT_ITERATIONS = 28
# The paper's weight over its noise, and over its contrast. The constants hold as they are there.
PAPER_WEIGHT, PAPER_RATIO = 10.0, 100.0
MARGIN = 2

#: The compliances and the curvature along one axis.
Lines = tuple[np.ndarray, np.ndarray]


def smooth_by_lines(frame: Frame, weight: float, contrast: float, rounds: int) -> Outcome:
    pilot = pilot_of(frame, weight)
    valid = np.ones(pilot.shape[1:], bool) if frame.valid is None else frame.valid
    f = frame.planes
    # The bounds keep the compliances within what the line solver resolves.
    stiffness = min(max(weight / contrast / PAPER_RATIO, 1e-9), 1e4)
    f_turned = turned(f)
    valid_turned = valid.reshape(valid.shape[::-1]) if frame.valid is None else turned(valid)
    level_turned = None if frame.level is None else frame.level.T
    u = pilot
    for done in range(rounds):
        earlier = u
        scaled = combined(u, 1 / contrast, u, 0)
        down = compliances(_steps_over(scaled, frame.level), valid, stiffness)
        across = compliances(_steps_over(turned(scaled), level_turned), valid_turned, stiffness)
        del scaled
        # The pilot's steps tell nothing of the curvature.
        saddle = np.zeros(f.shape, np.float32)
        if done:
            _fill_saddle(frame.holding(u), down[1], turned(across[1]), saddle)
        columns, rows = (down, saddle), (across, turned(combined(saddle, -1, saddle, 0)))
        # The mean of both orders, which makes the result turn with the image.
        u = turned(_both_ways(f, columns, rows))
        u = combined(u, 0.5, _both_ways(f_turned, rows, columns), 0.5)
        del down, across, saddle, columns, rows
    change = rms_distance(u, earlier, frame.valid)
    return Outcome(
        with_texture(frame, u, pilot, weight / PAPER_WEIGHT, contrast), rounds, change=change
    )


def _steps_over(u: np.ndarray, level: np.ndarray | None) -> np.ndarray:
    """Columns whose steps are those of `u` over the level, so that the contrast follows it."""
    return u if level is None else np.cumsum(np.diff(u, axis=1, prepend=u[:, :1]) / level, axis=1)


def lines_reach(ratio: float, rounds: int) -> int:
    """Pixels of context, for weight / contrast. A line's response spreads with the fourth root."""
    return math.ceil(16 + 48 * (ratio / PAPER_RATIO * rounds) ** 0.25)


def pilot_of(frame: Frame, weight: float) -> np.ndarray:
    share, nu = constants("gwl gwl", "pilot_weight pilot_nu")
    # The norm runs over all components, so their noise adds up in it.
    penalty = Penalty(None, share * weight * len(frame.planes) ** 0.3, nu, "ball")
    # Without a margin TV would smooth the border half as much, and its noise would pass for edges.
    planes = np.pad(frame.planes, [(0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)], "reflect")
    valid, level = (
        None if each is None else np.pad(each, MARGIN, "reflect")
        for each in (frame.valid, frame.level)
    )
    pilot = solve(Frame(planes, valid, level=level), penalty, 0, limit=PILOT_ITERATIONS).planes
    return pilot[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


def _fill_saddle(
    frame: Frame, bend_down: np.ndarray, bend_across: np.ndarray, curvature: np.ndarray
) -> None:
    """The local mean of (u_yy − u_xx)/2 away from edges: the curvature that Δu does not see.

    The lines are drawn towards it rather than straight, so a harmonic surface costs nothing.
    """
    # The window of the mean, and the compliance up to which a pixel counts as smooth.
    sigma, smooth = constants("gwl gwl", "saddle_sigma smooth_bend")
    trust, u = per_pixel(_trust, [bend_down, bend_across], smooth), frame.planes
    around = u[:, :-2, 1:-1], u[:, 2:, 1:-1], u[:, 1:-1, :-2], u[:, 1:-1, 2:]
    per_pixel(_trusted_curvature, [*around, trust[1:-1, 1:-1]], out=curvature[:, 1:-1, 1:-1])
    sums = [frame.blurred(part, sigma) for part in (curvature, trust)]
    per_pixel(_half_ratio, sums, out=curvature)


def _trust(bend_down: Plane, bend_across: Plane, smooth: float) -> Plane:
    return np.square(1 / (1 + (bend_down + bend_across) / smooth))


def _trusted_curvature(
    above: Plane, below: Plane, left: Plane, right: Plane, trust: Plane
) -> Plane:
    return ((above - left) + (below - right)) * trust


def _half_ratio(curvature: Plane, trust: Plane) -> Plane:
    return curvature / (2 * trust + 2e-3)


def _both_ways(f: np.ndarray, down: Lines, across: Lines) -> np.ndarray:
    """Smooth the columns, then the rows, which lean on what the columns know best. Transposed."""
    u, variance = smooth_columns(f, copied(np.broadcast_to(np.float32(1), f.shape[1:])), *down)
    # What the first pass leaves of the noise's variance, where the second trusts it as data.
    trusted = constants("gwl gwl", "trusted_variance")
    u, variance = turned(u), turned(per_pixel(_as_data, [variance], *trusted, out=variance))
    return smooth_columns(u, variance, *across)[0]


def _as_data(variance: Plane, trusted: float) -> Plane:
    return np.maximum(variance, 1e-3) / trusted
