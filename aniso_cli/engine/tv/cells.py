"""The steered penalty on the cells between pixels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.stencils import cell_adjoint, cell_gradient, cell_twist, whole_cells
from aniso_cli.engine.tv.penalty import Norm, Penalty
from aniso_cli.engine.tv.problem import Problem, into_ball, lengths, lined_zeros

NORM_CODES = {"box": 0, "ball": 1, "quadratic": 2}


def _preconditioned(norm: Norm, weight: float, steering: np.ndarray) -> np.ndarray:
    """M scaled to norm 1 in every cell, with the scale moved into the radii of the dual set.

    One step size then suits all cells, however sheared or shrunk. Returns the four entries of
    the scaled M, then one radius for each of its rows.
    """
    (a, b), (c, d) = steering
    first, second, cross = a * a + b * b + 1e-20, c * c + d * d + 1e-20, a * c + b * d
    if norm == "box":
        first, second = np.sqrt(first), np.sqrt(second)
        overlap = np.sqrt(1 + np.abs(cross) / (first * second))
        first, second = first * overlap, second * overlap
    else:
        spread = np.sqrt((first - second) ** 2 + 4 * cross * cross)
        first = second = np.sqrt((first + second + spread) / 2)
    power = 2 if norm == "quadratic" else 1
    radii = weight * first**power, weight * second**power
    return np.stack([a / first, b / first, c / second, d / second, *radii])


class CellProblem(Problem):
    """K u = gain · (M∇u, u_xy/2), so that ‖K‖² ≤ 4. The dual is (components, 3, H + 1, ≥ W)."""

    step = 0.25

    def __init__(self, frame: Frame, penalty: Penalty, start: np.ndarray | None) -> None:
        components, rows, columns = frame.planes.shape
        gains = np.array(frame.gains or (1.0,) * components, np.float32)
        self.gains = gains / gains.max()
        self.norm = penalty.norm
        power = 2 if self.norm == "quadratic" else 1
        weight = penalty.weight * float(gains.max()) ** power
        self.twist_radius = np.float32(weight * penalty.nu * 2**power)
        self.cells = lined_zeros(6, rows + 1, columns)
        self.inner = np.s_[..., 1:-1, : columns - 1]
        steering = penalty.steering
        if steering is None:
            steering = np.eye(2, dtype=np.float32)[..., None, None]
        scale = partial(_preconditioned, self.norm, weight)
        if steering.shape[-2:] == (1, 1):
            self.cells[self.inner] = scale(steering)
        else:
            pointwise(scale, steering, out=self.cells[self.inner])
        if frame.valid is not None:
            self.cells[4:][self.inner] *= whole_cells(frame.valid)
        super().__init__(frame.planes, (components, 3, rows + 1, columns), start)

    def forward(self, u: np.ndarray) -> np.ndarray:
        a, b, c, d = self.cells[:4][self.inner]
        x, y = cell_gradient(u)
        result = np.zeros(self.p.shape, u.dtype)
        result[self.inner] = np.stack([a * x + b * y, c * x + d * y, cell_twist(u) / 2], axis=1)
        return result * self.gains[:, None, None, None]

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        a, b, c, d = self.cells[:4][self.inner]
        first, second, twist = p[self.inner].swapaxes(0, 1) * self.gains[:, None, None]
        return cell_adjoint(a * first + c * second, b * first + d * second, twist / 2)

    def radii(self) -> np.ndarray:
        """The bound on each of the three dual entries of every cell."""
        return np.stack([*self.cells[4:], self.twist_radius * (self.cells[4] > 0)])

    def project(self, p: np.ndarray) -> np.ndarray:
        radii = self.radii()
        if self.norm == "quadratic":
            return p * (radii / (radii + self.step))
        if self.norm == "box":
            return into_ball(p, radii, axis=0)
        steered = into_ball(p[:, :2], radii[0], axis=(0, 1))
        return np.concatenate([steered, into_ball(p[:, 2:], radii[2], axis=0)], axis=1)

    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> float:
        radii = self.radii()
        if self.norm == "quadratic":
            return float((radii * derivatives**2 + p**2 / np.maximum(radii, 1e-20)).sum() / 2)
        if self.norm == "box":
            return float((radii * lengths(derivatives, 0)).sum())
        steered = radii[0] * lengths(derivatives[:, :2], (0, 1))
        return float((steered + radii[2] * lengths(derivatives[:, 2:], 0)).sum())

    def kernels(self) -> tuple[Callable[..., None], Callable[..., None], tuple[Any, ...]]:
        from aniso_cli.engine.tv import cells_kernels as fused

        coefficients = self.cells, self.gains, self.twist_radius, NORM_CODES[self.norm]
        return fused.sweep, fused.row_gaps, coefficients
