"""A start for heavy weights: the flux of the same problem on ever coarser grids.

A heavy weight joins wide plateaus, and an iteration carries a change by one pixel only.
"""

import math
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.resampling import Stage, interpolation, resampled
from aniso_cli.engine.runtime.dispatch import LINE
from aniso_cli.engine.runtime.execution import copied
from aniso_cli.engine.tv.cells import CellProblem
from aniso_cli.engine.tv.forward import ForwardProblem
from aniso_cli.engine.tv.penalty import AnyPenalty, ForwardPenalty, Penalty
from aniso_cli.frozen import frozen

# A solve takes about weight / tolerance iterations. From so many on, coarser grids pay.
HEAVY = 64
MOST_GRIDS, LEAST_SIDE = 4, 16
# On a coarser grid. It gets none of its own if it needs fewer than the first number.
FEW_ITERATIONS, MOST_ITERATIONS = 16, 256

Flat = Penalty | ForwardPenalty


def is_heavy(penalty: AnyPenalty, tolerance: float) -> TypeGuard[Flat]:
    is_norm = isinstance(penalty, Penalty) and penalty.norm != "quadratic"
    return (
        is_norm or isinstance(penalty, ForwardPenalty)
    ) and penalty.weight >= HEAVY * tolerance > 0


def started(
    frame: Frame, penalty: Flat, tolerance: float, grids: int = MOST_GRIDS
) -> CellProblem | ForwardProblem:
    """The problem, with its dual set from the coarser grids."""
    rows, columns = frame.planes.shape[1:]
    iterations = min(round(penalty.weight / tolerance), MOST_ITERATIONS)
    if not grids or iterations < FEW_ITERATIONS or min(rows, columns) < LEAST_SIDE:
        return _problem(frame, penalty)
    row, column = frame.centre
    down, across = Axis(rows, (rows - 1) / 2 + row), Axis(columns, (columns - 1) / 2 + column)
    coarse = started(*_coarsened(frame, penalty, down, across), tolerance, grids - 1)
    coarse.iterate(0, iterations)
    flux = _flux(coarse)
    del coarse
    problem = _problem(frame, penalty)
    _take_flux(problem, flux, down, across)
    return problem


def _problem(frame: Frame, penalty: Flat) -> CellProblem | ForwardProblem:
    if isinstance(penalty, Penalty):
        return CellProblem(frame, penalty, None)
    return ForwardProblem(frame, penalty, None)


@frozen
class Axis:
    """Coarse pixels lie at the odd distances from the whole image's centre."""

    size: int
    #: In the pixels of this tile.
    centre: float

    @property
    def nodes(self) -> np.ndarray:
        first = math.ceil((-self.centre - 1) / 2)
        last = math.floor((self.size - 2 - self.centre) / 2)
        return self.centre + 1 + 2 * np.arange(first, last + 1)

    @property
    def coarse_centre(self) -> float:
        """The image's centre less the tile's, on the coarse grid."""
        nodes = self.nodes
        return float(self.centre - (nodes[0] + nodes[-1]) / 2) / 2

    def means(self) -> Stage:
        """Over two pixels, or one and two halves."""
        return interpolation(self.nodes, self.size, 1.5)

    def cells(self) -> np.ndarray:
        """For each coarse cell the fine one at its middle; of two, that nearer the centre."""
        middles = self.nodes[:-1] + 1
        return np.floor(middles - 0.25 * np.sign(middles - self.centre)).astype(np.intp)

    def to_pixels(self) -> Stage:
        return interpolation((np.arange(self.size) - self.nodes[0]) / 2, len(self.nodes))

    def to_links(self) -> Stage:
        """From the links between coarse pixels, and one beyond each end."""
        positions = (np.arange(self.size - 1) + 1.5 - self.nodes[0]) / 2
        return interpolation(positions, len(self.nodes) + 1)


def _coarsened(frame: Frame, penalty: Flat, down: Axis, across: Axis) -> tuple[Frame, Flat]:
    stages = down.means(), across.means()
    valid = None if frame.valid is None else resampled(frame.valid[None], *stages)[0] > 0.999
    centre = down.coarse_centre, across.coarse_centre
    level = None if frame.level is None else resampled(frame.level[None], *stages)[0]
    planes = resampled(frame.planes, *stages)
    coarse = Frame(planes, valid, gains=frame.gains, centre=centre, level=level)
    penalty = replace(penalty, weight=penalty.weight / 2)
    if isinstance(penalty, Penalty) and penalty.steering is not None:
        # Not a mean, since the rows of M have no sign.
        steering = penalty.steering.take(down.cells(), axis=2).take(across.cells(), axis=3)
        penalty = replace(penalty, steering=steering)
    return coarse, penalty


def _flux(problem: CellProblem | ForwardProblem) -> list[np.ndarray]:
    """Both entries of Mᵀp for a grid of half the step, with the zeros beyond the border."""
    columns = problem.f.shape[2]
    if isinstance(problem, ForwardProblem):
        dual = problem.p[..., LINE - 1 : LINE + columns]
        return [2 * dual[:, 0, :, 1:], 2 * dual[:, 1, 1:]]
    flux = np.zeros((2, len(problem.p), problem.p.shape[2], columns + 1), np.float32)
    problem.flux(out=flux[..., 1:-1, 1:-1])
    flux *= 2
    return list(flux)


def _take_flux(
    problem: CellProblem | ForwardProblem, flux: list[np.ndarray], down: Axis, across: Axis
) -> None:
    first, second = problem.q[problem.inner].swapaxes(0, 1)[:2]
    if isinstance(problem, ForwardProblem):
        copied(resampled(flux[0], down.to_links(), across.to_pixels()), out=first[:, :-1])
        copied(resampled(flux[1], down.to_pixels(), across.to_links()), out=second[..., :-1])
        if problem.valid is not None:
            problem.q[problem.inner] *= problem.links[..., : across.size]
        return
    for coarse, fine in zip(flux, (first, second), strict=True):
        copied(resampled(coarse, down.to_links(), across.to_links()), out=fine)
    problem.start_from_flux()
