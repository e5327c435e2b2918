"""The operator A u = div(D ∇u) + damping · (Ĩ − I) u (Steidl and Teuber, section 4).

It is written as flows through the links between neighbouring pixels. What one pixel loses another
gains, so the mean is kept; and a link to a missing pixel is closed, like those at the border.
With all links open this is the papers' 5 × 5 stencil.
"""

from functools import partial
from typing import Literal

import numpy as np

from aniso_cli.engine.frame import Gradient
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import checkpoint, compiled, over_bands
from aniso_cli.engine.tv.schedule import in_wavefronts

# ‖∇‖² of the (3, 10, 3)/16 derivatives; beside missing pixels only each axis is bounded, by 1.
GRADIENT_NORM, GRADIENT_NORM_WITH_HOLES = 1.01, 2.0
# ‖Ĩ − I‖: 1 along each axis.
FILTER_NORM = 2.0
# Enough to amortise a hand-over, and few enough that Ctrl-C is heard on a large image.
STEPS_PER_HANDOVER = 16
_GRADIENT = Kernel("diffusion/divergence.c", "linked_gradient")
_SWEEP = Kernel("diffusion/divergence.c", "sweep_diffusion")


def open_links(valid: np.ndarray | None, columns: int) -> np.ndarray:
    """1 where a pixel is joined to its right [0] and its lower [1] neighbour, else 0.

    Without missing pixels a single row stands for all.
    """
    if valid is None:
        return np.ones((2, 1, columns), np.float32)
    links = np.zeros((2, *valid.shape), np.float32)
    links[0, :, :-1] = valid[:, :-1] & valid[:, 1:]
    links[1, :-1] = valid[:-1] & valid[1:]
    return links


def gradient(planes: np.ndarray, links: np.ndarray) -> Gradient:
    """`stencils.pixel_gradient`, with nothing taken across a closed link."""
    if not compiled():
        (x, _), (down, _) = (_derivatives(planes, links, axis) for axis in (-1, -2))
        return x, -down
    out = np.empty((2, *planes.shape), np.float32)
    over_bands(_GRADIENT, planes.shape[1], planes[:, 0].size, planes, links, out)
    return out[0], out[1]


def close_border(tensor: np.ndarray) -> None:
    """No flux across the border, at the pixels on it."""
    tensor[:2, :, [0, -1]] = 0
    tensor[1:, [0, -1]] = 0


def divergence(
    u: np.ndarray, tensor: np.ndarray, links: np.ndarray, damping: float, at_edges: float = 1.0
) -> np.ndarray:
    """A u, for the entries (xx, xy, yy) of D. The damping falls with them to a share `at_edges`."""
    (x, bend_x), (down, bend_down) = (_derivatives(u, links, axis) for axis in (-1, -2))
    xx, xy, yy = tensor
    bend_x *= np.clip(xx, at_edges, 1)
    bend_down *= np.clip(yy, at_edges, 1)
    sideways = _inflow(xx * x - xy * down, damping / 16 * bend_x, links, -1)
    return sideways + _inflow(yy * down - xy * x, damping / 16 * bend_down, links, -2)


class Stepper:
    """Takes steps `v ← momentum · v + size · A u; u ← u + v` on the planes of one frame."""

    def __init__(
        self,
        shape: tuple[int, ...],
        valid: np.ndarray | None,
        damping: float,
        data: np.ndarray | None = None,
        pull: float = 0.0,
        at_edges: float = 1.0,
    ) -> None:
        """With a `pull`, A u gains the reaction term pull · (data − u)."""
        self.data, self.pull, self.at_edges = data, pull, at_edges
        self.links = open_links(valid, shape[-1])
        self.damping = float(damping)
        self.has_holes, self.norms = valid is not None, (GRADIENT_NORM, GRADIENT_NORM_WITH_HOLES)
        self.filter_norm, self.velocity = FILTER_NORM, np.zeros(shape, np.float32)
        self.flux = np.zeros((3, *shape), np.float32) if compiled() else None

    def limit(self, largest: float, with_holes: bool = False) -> float:
        """The longest stable step, 2/‖A‖, if no eigenvalue of D is above `largest`."""
        norm = self.norms[with_holes or self.has_holes]
        return 2 / (norm * largest + self.filter_norm * self.damping + self.pull)

    def advance(self, planes: np.ndarray, tensor: np.ndarray, steps: np.ndarray) -> None:
        """In place. `steps` holds rows of (momentum, size), and its first momentum is 0."""
        take = self._plain if self.flux is None else self._fused
        for k, u in enumerate(planes):
            if self.data is not None and self.pull:
                for momentum, size in steps:
                    self.velocity *= momentum
                    self.velocity += np.float32(size * self.pull) * (self.data[k] - u)
                    take(u, tensor, np.array([[1, size]], np.float32))
                continue
            for first in range(0, len(steps), STEPS_PER_HANDOVER):
                take(u, tensor, steps[first : first + STEPS_PER_HANDOVER])

    def _plain(self, u: np.ndarray, tensor: np.ndarray, steps: np.ndarray) -> None:
        for momentum, size in steps:
            checkpoint()
            self.velocity *= momentum
            self.velocity += size * divergence(u, tensor, self.links, self.damping, self.at_edges)
            u += self.velocity

    def _fused(self, u: np.ndarray, tensor: np.ndarray, steps: np.ndarray) -> None:
        rows, columns = u.shape
        fields = u, self.velocity, self.flux, tensor, self.links
        sweep = partial(_SWEEP, *fields, self.damping / 16, self.at_edges, steps)
        # A step reaches two rows, so the schedule's unit is a pair of them.
        in_wavefronts(sweep, rows // 2 + 1, 2 * columns, len(steps))


def _padded(field: np.ndarray, mode: Literal["constant", "edge"] = "constant") -> np.ndarray:
    return np.pad(field, [(0, 0)] * (field.ndim - 1) + [(1, 1)], mode)


def _smoothed_across(field: np.ndarray) -> np.ndarray:
    """(3, 10, 3)/16 along the last axis but one."""
    padded = _padded(field.swapaxes(-1, -2), "edge")
    smoothed = 3 / 16 * (padded[..., :-2] + padded[..., 2:]) + 10 / 16 * padded[..., 1:-1]
    return smoothed.swapaxes(-1, -2)


def _through_links(values: np.ndarray, links: np.ndarray, axis: int) -> np.ndarray:
    """Values on the links of `axis`, which comes last: 0 on closed ones and at both borders."""
    if links.shape[1] > 1 or axis == -1:
        values = values * links[-1 - axis].swapaxes(axis, -1)[:, :-1]
    return _padded(values)


def _derivatives(u: np.ndarray, links: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The first and the second derivative along an axis."""
    rise = _through_links(np.diff(u.swapaxes(axis, -1)), links, axis)
    slope = _smoothed_across((rise[..., :-1] + rise[..., 1:]) / 2)
    return slope.swapaxes(axis, -1), np.diff(rise).swapaxes(axis, -1)


def _inflow(flux: np.ndarray, bend: np.ndarray, links: np.ndarray, axis: int) -> np.ndarray:
    """Minus the adjoint of `_derivatives`."""
    flux, bend = _smoothed_across(flux.swapaxes(axis, -1)), bend.swapaxes(axis, -1)
    flow = (flux[..., :-1] + flux[..., 1:]) / 2 - np.diff(bend)
    return np.diff(_through_links(flow, links, axis)).swapaxes(axis, -1)
