"""Total variation in three dimensions: plain, and steered along surfaces."""

import math
from typing import Any

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean, cube_adjoint, cube_gradient, whole_cubes
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.tv.forward import differences, differences_adjoint, open_edges
from aniso_cli.engine.tv.penalty import VolumePenalty
from aniso_cli.engine.tv.problem import (
    STEP_FACTOR,
    Problem,
    dual_radii,
    into_ball,
    lengths,
    lined_zeros,
)

# Beside the steered term the plain one is small; a shorter step for it lengthens the other's.
PLAIN_SCALE = 0.5


class VolumeProblem(Problem):
    """The dual is (components, 3 or 6, T + 1, H + 1, > W): forward differences, then cubes."""

    sweep, measure = Kernel("tv/volume.c", "sweep_volume"), Kernel("tv/volume.c", "measure_volume")

    def __init__(self, frame: Frame, penalty: VolumePenalty, start: np.ndarray | None) -> None:
        components, *shape = frame.planes.shape
        padded = shape[0] + 1, shape[1] + 1, shape[2]
        self.at_voxels = np.s_[..., 1:, 1:, 1 : shape[2] + 1]
        self.at_cubes = np.s_[..., 1:-1, 1:-1, 1 : shape[2]]
        valid = np.ones(shape, bool) if frame.valid is None else frame.valid
        self.edges = open_edges(valid)
        self.steered = penalty.normals is not None
        gains = np.array(frame.gains or (1.0,) * components, np.float32)
        self.gains = gains / gains.max()
        plain = PLAIN_SCALE if self.steered else 1.0
        self.scales = np.array([1 / penalty.spacing, 1, 1], np.float32)
        self.plain_scales = plain * self.scales
        self.radii = dual_radii(penalty.weight * gains.max() / plain, frame.level, shape[2], 1)
        self.cubes = lined_zeros(4 if self.steered else 0, *padded)
        norm = 4 * float(np.square(self.plain_scales).sum())
        if penalty.normals is not None:
            self.cubes[:3][self.at_cubes] = penalty.normals
            self.cubes[3][self.at_cubes] = whole_cubes(valid) * penalty.steered_weight * gains.max()
            if frame.level is not None:
                self.cubes[3][self.at_cubes] *= cell_mean(frame.level)
            norm = _joint_norm(self.scales, plain)
        self.step = STEP_FACTOR / norm
        super().__init__(frame.planes, (components, 6 if self.steered else 3, *padded), start)

    def _steer(self, vectors: np.ndarray) -> np.ndarray:
        normals = self.cubes[:3][self.at_cubes]
        return vectors - normals * (normals * vectors).sum(axis=1, keepdims=True)

    def forward(self, u: np.ndarray) -> np.ndarray:
        u = u * self.gains[:, None, None, None]
        result = np.zeros(self.p.shape, u.dtype)
        result[:, :3][self.at_voxels] = differences(u, self.edges) * _per_axis(self.plain_scales)
        if self.steered:
            result[:, 3:][self.at_cubes] = self._steer(cube_gradient(u) * _per_axis(self.scales))
        return result

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        u = differences_adjoint(p[:, :3][self.at_voxels] * _per_axis(self.plain_scales), self.edges)
        if self.steered:
            u += cube_adjoint(self._steer(p[:, 3:][self.at_cubes]) * _per_axis(self.scales))
        return u * self.gains[:, None, None, None]

    def project(self, p: np.ndarray) -> np.ndarray:
        plain = into_ball(p[:, :3], self.radii, axis=(0, 1))
        if not self.steered:
            return plain
        return np.concatenate([plain, into_ball(p[:, 3:], self.cubes[3], axis=(0, 1))], axis=1)

    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> np.ndarray:
        plain = self.radii * lengths(derivatives[:, :3], (0, 1))
        if not self.steered:
            return plain
        return plain + self.cubes[3] * lengths(derivatives[:, 3:], (0, 1))

    def coefficients(self) -> tuple[Any, ...]:
        return self.edges, self.cubes, self.radii, self.gains, self.plain_scales, self.scales


def _per_axis(scales: np.ndarray) -> np.ndarray:
    return scales[:, None, None, None]


def _joint_norm(scales: np.ndarray, plain: float) -> float:
    """‖K‖² from its Fourier symbol, which is linear in each sin²(ω/2) and so peaks at 0 or 1."""
    return max(
        4 * sum(
            float(scales[axis]) ** 2 * sines[axis]
            * (plain**2 + math.prod(1 - s for k, s in enumerate(sines) if k != axis))
            for axis in range(3)
        )
        for sines in np.ndindex(2, 2, 2)
    )  # fmt: skip
