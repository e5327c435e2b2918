"""Total variation by forward differences: the ROF model, in two dimensions."""

from functools import cached_property
from typing import Any

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.dispatch import LINE, Kernel
from aniso_cli.engine.tv.penalty import ForwardPenalty
from aniso_cli.engine.tv.problem import (
    STEP_FACTOR,
    Problem,
    dual_radii,
    into_ball,
    lengths,
    lined_zeros,
)


def open_edges(valid: np.ndarray) -> np.ndarray:
    """For each axis, 1 where a pixel and its successor are both valid."""
    edges = np.zeros((valid.ndim, *valid.shape), np.uint8)
    for axis, edge in enumerate(edges):
        known = np.moveaxis(valid, axis, 0)
        np.moveaxis(edge, axis, 0)[:-1] = known[:-1] & known[1:]
    return edges


def differences(u: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Forward differences along the open edges, as (components, axes, ...)."""
    return np.stack([np.roll(u, -1, axis) - u for axis in range(1, u.ndim)], axis=1) * edges


def differences_adjoint(p: np.ndarray, edges: np.ndarray) -> np.ndarray:
    flows = (p * edges).swapaxes(0, 1)
    return np.sum([np.roll(flow, 1, axis) - flow for axis, flow in enumerate(flows, 1)], axis=0)


class ForwardProblem(Problem):
    """The dual is (1, 2, H + 1, ≥ W), with zeros in the first row and the first line of columns."""

    step = STEP_FACTOR / 8
    sweep, measure = (
        Kernel("tv/forward.c", "sweep_forward"),
        Kernel("tv/forward.c", "measure_forward"),
    )

    def __init__(self, frame: Frame, penalty: ForwardPenalty, start: np.ndarray | None) -> None:
        _, rows, columns = frame.planes.shape
        self.radii = dual_radii(penalty.weight, frame.level, columns, LINE)
        self.valid = frame.valid
        # For the kernels. Without holes, one row stands for all.
        self.links = lined_zeros(2, 1 if frame.valid is None else rows, columns)
        if frame.valid is None:
            self.links[0, :, :columns] = self.links[1, :, : columns - 1] = 1
        else:
            self.links[..., :columns] = self._edges
        super().__init__(frame.planes, (1, 2, rows + 1, columns), start)
        self.inner = np.s_[..., 1:, LINE : LINE + columns]

    @cached_property
    def _edges(self) -> np.ndarray:
        return open_edges(np.ones(self.f.shape[1:], bool) if self.valid is None else self.valid)

    def forward(self, u: np.ndarray) -> np.ndarray:
        result = np.zeros(self.p.shape, u.dtype)
        result[self.inner] = differences(u, self._edges)
        return result

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        return differences_adjoint(p[self.inner], self._edges)

    def project(self, p: np.ndarray) -> np.ndarray:
        return into_ball(p, self.radii, axis=1)

    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> np.ndarray:
        return self.radii * lengths(derivatives, 1)

    def coefficients(self) -> tuple[Any, ...]:
        return self.links, self.radii
