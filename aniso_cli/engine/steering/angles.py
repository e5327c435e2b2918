"""Steering along turned rectangles, by the user's angles or by estimated ones."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean
from aniso_cli.engine.runtime.execution import pointwise
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.steering.fields import matrices, rotation, rotation_on_cells, sheared
from aniso_cli.engine.steering.tensor import edge_angle, fourfold, products, rectangle_angle
from aniso_cli.engine.steering.variational import smooth_variationally
from aniso_cli.frozen import frozen
from aniso_cli.options import OPTIONS, entries_of


@frozen
class Guide:
    """The user's "angles", in degrees, or "shear"."""

    name: str
    #: One number, or the name of a map that the frame carries.
    value: float | str

    def on(self, frame: Frame) -> np.ndarray:
        """For every pixel; 0 in a map's holes."""
        if not isinstance(self.value, str):
            return np.broadcast_to(np.float32(self.value), frame.planes.shape[-2:])
        known = np.nan_to_num(frame.guides[self.name], posinf=0, neginf=0)
        return np.clip(known, OPTIONS[self.name].low, OPTIONS[self.name].high).astype(np.float32)


@frozen
class Distortion:
    """What the rectangles went through after their turn: a shear, a constant matrix, or nothing."""

    shear: Guide | None = None
    #: The A of Setzer et al., eq. 12, as "a,b,c,d".
    transform: str | None = None

    def of_field(self, field: np.ndarray, frame: Frame, on_cells: bool) -> np.ndarray:
        if self.shear:
            shear = self.shear.on(frame)
            return sheared(field, cell_mean(shear) if on_cells else shear)
        if not self.transform:
            return field
        matrix = np.array(entries_of(self.transform), np.float32).reshape(2, 2)
        return np.einsum("ik...,kj->ij...", field, matrix, order="C")


@frozen(kw_only=True)
class EstimatedAngles:
    #: "tensor" and "single" average over `rho`; "variational" weighs smoothness by `mu`.
    estimator: str
    sigma: float
    rho: float = 0.0
    mu: float = 0.0
    distortion: Distortion = Distortion()
    #: Setzer et al. take the derivatives of eq. 7, and store each cell at its upper left pixel.
    on_cells: bool = False

    def tensor(self, frame: Frame, entries: int = 3) -> np.ndarray:
        """The first entries of the structure tensor, which is fourfold except for "single"."""
        if self.on_cells:
            x, y = np.pad(frame.cell_gradient(self.sigma), [(0, 0), (0, 0), (0, 1), (0, 1)])
        else:
            x, y = frame.gradient(self.sigma)
        if self.distortion.shear:
            y += self.distortion.shear.on(frame) * x
        if self.distortion.transform:
            a, b, c, d = entries_of(self.distortion.transform)
            x, y = a * x + b * y, c * x + d * y
        tensor = products((x, y))
        del x, y
        if self.estimator != "single":
            per_pixel(fourfold, tensor, out=tensor)
        if self.estimator == "variational":
            return smooth_variationally(tensor, self.mu)[:entries]
        return frame.blurred(tensor[:entries], self.rho)

    def radians(self, tensor: np.ndarray) -> np.ndarray:
        return pointwise(edge_angle if self.estimator == "single" else rectangle_angle, tensor)


@frozen
class Rotated:
    """The steering field M = R(α), times the distortion."""

    angles: Guide | EstimatedAngles
    distortion: Distortion = Distortion()

    def on_pixels(self, frame: Frame) -> np.ndarray:
        return self.distortion.of_field(matrices(rotation, self._headings(frame)), frame, False)

    def on_cells(self, frame: Frame) -> np.ndarray:
        headings = self._headings(frame)
        if isinstance(self.angles, EstimatedAngles) and self.angles.on_cells:
            field = matrices(rotation, headings[:, :-1, :-1])
        else:
            field = rotation_on_cells(headings)
        return self.distortion.of_field(field, frame, True)

    def _headings(self, frame: Frame) -> np.ndarray:
        """Vectors that point at four times the angles."""
        if isinstance(self.angles, Guide):
            turns = 4 * np.radians(self.angles.on(frame))
            return pointwise(lambda turn: np.stack([np.cos(turn), np.sin(turn)]), turns)
        if self.angles.estimator == "single":
            return per_pixel(fourfold, self.angles.tensor(frame))[:2]
        return self.angles.tensor(frame, 2)
