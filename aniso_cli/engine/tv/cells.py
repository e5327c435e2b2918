"""The steered penalty on the cells between pixels."""

from typing import Any

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import (
    cell_adjoint,
    cell_gradient,
    cell_mean,
    cell_twist,
    whole_cells,
)
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.tv.penalty import Penalty
from aniso_cli.engine.tv.problem import (
    STEP_FACTOR,
    Problem,
    dual_radii,
    into_ball,
    lengths,
    lined_zeros,
)


def _box_rows(a: Plane, b: Plane, c: Plane, d: Plane, weight: float) -> Planes:
    first, second = np.sqrt(a * a + b * b + 1e-20), np.sqrt(c * c + d * d + 1e-20)
    overlap = np.sqrt(1 + np.abs(a * c + b * d) / (first * second))
    first, second = first * overlap, second * overlap
    return a / first, b / first, c / second, d / second, weight * first, weight * second


def _ball_rows(a: Plane, b: Plane, c: Plane, d: Plane, weight: float) -> Planes:
    first, second, cross = a * a + b * b + 1e-20, c * c + d * d + 1e-20, a * c + b * d
    spread = np.sqrt(np.square(first - second) + 4 * cross * cross)
    norm = np.sqrt((first + second + spread) / 2)
    return a / norm, b / norm, c / norm, d / norm, weight * norm, weight * norm


def _quadratic_rows(a: Plane, b: Plane, c: Plane, d: Plane, weight: float) -> Planes:
    *entries, norm, _ = _ball_rows(a, b, c, d, 1.0)
    return *entries, weight * (norm * norm), weight * (norm * norm)


def _flux_of(first: Plane, second: Plane, a: Plane, b: Plane, c: Plane, d: Plane) -> Planes:
    return a * first + c * second, b * first + d * second


def _dual_of(
    x: Plane, y: Plane, a: Plane, b: Plane, c: Plane, d: Plane, first: Plane, second: Plane
) -> Planes:
    """M⁻ᵀ times the flux, within the two radii."""
    determinant = a * d - b * c
    scale = determinant / (determinant * determinant + 1e-12)
    return (
        np.minimum(np.maximum(scale * (d * x - c * y), -first), first),
        np.minimum(np.maximum(scale * (a * y - b * x), -second), second),
    )


#: For each norm, in the order of cells.c: M scaled to norm 1, with the scale moved into the radii
#: of the dual set. One step size then suits all cells, however sheared or shrunk. Each gives the
#: four entries of the scaled M, then one radius for each of its rows.
SCALED_ROWS = {"box": _box_rows, "ball": _ball_rows, "quadratic": _quadratic_rows}


class CellProblem(Problem):
    """K u = gain · (M∇u, u_xy/2), so that ‖K‖² ≤ 4. The dual is (components, 3, H + 1, ≥ W)."""

    step = STEP_FACTOR / 4
    sweep, measure = Kernel("tv/cells.c", "sweep_cells"), Kernel("tv/cells.c", "measure_cells")

    def __init__(self, frame: Frame, penalty: Penalty, start: np.ndarray | None) -> None:
        components, rows, columns = frame.planes.shape
        gains = np.array(frame.gains or (1.0,) * components, np.float32)
        self.gains = gains / gains.max()
        self.norm = penalty.norm
        if self.norm == "quadratic":  # no projection damps the ripple of a long step here
            self.step, self.step_factor = 1 / 4, 1.0
        power = 2 if self.norm == "quadratic" else 1
        weight = penalty.weight * float(gains.max()) ** power
        # A quadratic term smooths alike at any level of the noise.
        level = None if frame.level is None or power == 2 else cell_mean(frame.level)
        padded = None if level is None else np.pad(level, [(0, 1), (0, 1)])
        self.twist_radii = dual_radii(weight * penalty.nu * 2**power, padded, columns, 0)
        self.inner = np.s_[..., 1:-1, : columns - 1]
        scaled_rows = SCALED_ROWS[self.norm]
        alike = penalty.steering is None and frame.valid is None and level is None
        #: `SCALED_ROWS` at the dual's places. If all cells are alike, one row stands for all.
        self.rows = lined_zeros(6, 1 if alike else rows + 1, columns)
        self.cells = np.broadcast_to(self.rows, (6, rows + 1, self.rows.shape[2]))
        inside = self.rows[..., : columns - 1] if alike else self.rows[self.inner]
        if penalty.steering is None:
            inside[...] = np.array(scaled_rows(1.0, 0.0, 0.0, 1.0, weight))[:, None, None]
        else:
            per_pixel(scaled_rows, [*penalty.steering[0], *penalty.steering[1]], weight, out=inside)
        if frame.valid is not None:
            inside[4:] *= whole_cells(frame.valid)
        if level is not None:
            inside[4:] *= level
        super().__init__(frame.planes, (components, 3, rows + 1, columns), start)
        if start is not None and self.norm == "box":
            self.start_from_flux()

    def flux(self, out: np.ndarray) -> None:
        """Both entries of Mᵀp, on the cells."""
        per_pixel(_flux_of, [*self._steered(self.p), *self.cells[:4][self.inner]], out=out)

    def start_from_flux(self) -> None:
        """Which q holds. Only q needs a start, as the first iteration has no momentum."""
        entries = self._steered(self.q)
        per_pixel(_dual_of, [*entries, *self.cells[self.inner]], out=entries)

    def _steered(self, dual: np.ndarray) -> np.ndarray:
        return dual[self.inner].swapaxes(0, 1)[:2]

    def handed_on(self) -> np.ndarray:
        """A box's flux: the next steering may swap or negate the rows of M at the least change."""
        if self.norm == "box":
            self.flux(out=self._steered(self.p))
        return self.p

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
        return np.stack([*self.cells[4:], self.twist_radii * (self.cells[4] > 0)])

    def project(self, p: np.ndarray) -> np.ndarray:
        radii = self.radii()
        if self.norm == "quadratic":
            return p * (radii / (radii + self.step))
        if self.norm == "box":
            return into_ball(p, radii, axis=0)
        steered = into_ball(p[:, :2], radii[0], axis=(0, 1))
        return np.concatenate([steered, into_ball(p[:, 2:], radii[2], axis=0)], axis=1)

    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> np.ndarray:
        radii = self.radii()
        if self.norm == "quadratic":
            return (radii * derivatives**2 + p**2 / np.maximum(radii, 1e-20)) / 2
        if self.norm == "box":
            return radii * lengths(derivatives, 0)
        steered = radii[0] * lengths(derivatives[:, :2], (0, 1))
        return steered + radii[2] * lengths(derivatives[:, 2:], 0)

    def coefficients(self) -> tuple[Any, ...]:
        return self.rows, self.twist_radii, self.gains, list(SCALED_ROWS).index(self.norm)
