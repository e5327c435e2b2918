"""Total variation in three dimensions: plain, and steered along surfaces."""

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
FACES = (1, 2), (0, 2), (0, 1)


class VolumeProblem(Problem):
    """The dual is (components, 3 or 6, T + 1, H + 1, > W): forward differences, then cubes."""

    sweep, measure = Kernel("tv/volume.c", "sweep_volume"), Kernel("tv/volume.c", "measure_volume")

    def __init__(self, frame: Frame, penalty: VolumePenalty, start: np.ndarray | None) -> None:
        components, *shape = frame.planes.shape
        padded = shape[0] + 1, shape[1] + 1, shape[2]
        self.at_voxels = np.s_[..., 1:, 1:, 1 : shape[2] + 1]
        self.at_cubes = np.s_[..., 1:-1, 1:-1, 1 : shape[2]]
        valid = np.ones(shape, bool) if frame.valid is None else frame.valid
        self.twisted, self.edges = penalty.twisted, open_edges(valid)
        if self.twisted:  # the faces across each axis
            edges = self.edges
            self.edges = np.stack(
                [edges[a] * edges[b] * np.roll(edges[a], -1, b) for a, b in FACES]
            )
        self.steered = penalty.normals is not None
        gains = np.array(frame.gains or (1.0,) * components, np.float32)
        self.gains = gains / gains.max()
        plain = PLAIN_SCALE if self.steered else 1.0
        self.scales = np.array([1 / penalty.spacing, 1, 1], np.float32)
        self.plain_scales = plain * self.scales
        if self.twisted:
            plain = PLAIN_SCALE / 2
            self.plain_scales = plain * self.scales[0] / self.scales
        level = frame.level if frame.level is None or frame.level.ndim == 2 else frame.level.mean(0)
        self.radii = dual_radii(penalty.weight * gains.max() / plain, level, shape[2], 1)
        self.cubes = lined_zeros(4 if self.steered else 0, *padded)
        norm = 4 * float(np.square(self.plain_scales).sum())
        if penalty.normals is not None:
            self.cubes[:3][self.at_cubes] = penalty.normals
            self.cubes[3][self.at_cubes] = whole_cubes(valid) * penalty.steered_weight * gains.max()
            if frame.level is not None:
                self.cubes[3][self.at_cubes] *= cell_mean(np.broadcast_to(frame.level, shape)[1:])
            norm = _joint_norm(self.scales, self.plain_scales, self.twisted)
        self.step = STEP_FACTOR / norm
        super().__init__(frame.planes, (components, 6 if self.steered else 3, *padded), start)

    def _steer(self, vectors: np.ndarray) -> np.ndarray:
        normals = self.cubes[:3][self.at_cubes]
        return vectors - normals * (normals * vectors).sum(axis=1, keepdims=True)

    def _plain(self, u: np.ndarray) -> np.ndarray:
        if not self.twisted:
            return differences(u, self.edges)
        return np.stack([_twist(u, face, -1) for face in FACES], axis=1) * self.edges

    def _plain_adjoint(self, p: np.ndarray) -> np.ndarray:
        if not self.twisted:
            return differences_adjoint(p, self.edges)
        return np.sum([_twist(p[:, k] * self.edges[k], FACES[k], 1) for k in range(3)], axis=0)

    def forward(self, u: np.ndarray) -> np.ndarray:
        u = u * self.gains[:, None, None, None]
        result = np.zeros(self.p.shape, u.dtype)
        result[:, :3][self.at_voxels] = self._plain(u) * _per_axis(self.plain_scales)
        if self.steered:
            result[:, 3:][self.at_cubes] = self._steer(cube_gradient(u) * _per_axis(self.scales))
        return result

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        u = self._plain_adjoint(p[:, :3][self.at_voxels] * _per_axis(self.plain_scales))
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
        return (
            self.edges,
            self.cubes,
            self.radii,
            self.gains,
            self.plain_scales,
            self.scales,
            self.twisted,
        )


def _per_axis(scales: np.ndarray) -> np.ndarray:
    return scales[:, None, None, None]


def _twist(u: np.ndarray, face: tuple[int, int], shift: int) -> np.ndarray:
    for axis in face:
        u = np.roll(u, shift, 1 + axis) - u
    return u


def _joint_norm(scales: np.ndarray, plain_scales: np.ndarray, twisted: bool) -> float:
    """‖K‖² from its Fourier symbol, which is linear in each sin²(ω/2) and so peaks at 0 or 1."""
    sines = np.array(list(np.ndindex(2, 2, 2)))
    others = sines[:, FACES]
    plain = 16 * others.prod(axis=2) if twisted else 4 * sines
    steered = 4 * sines * (1 - others).prod(axis=2)
    return float((plain @ plain_scales**2 + steered @ scales**2).max())
