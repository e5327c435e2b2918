"""The operator of `divergence` with a third axis. On equal slices it is that operator.

Axes are (slices, rows, columns), and D has the entries (tt, yy, xx, ty, tx, yx), or one for all
directions. Each derivative is smoothed across both other axes; across slices, the less the further
apart they lie.
"""

import numpy as np

from aniso_cli.engine.diffusion.divergence import Stepper
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import checkpoint, compiled, over_bands

SIDE = 3 / 16
_FLUX, _MOVE = (Kernel("diffusion/volume.c", name) for name in ("volume_flux", "volume_move"))
_ENTRIES = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])


def nearness(spacing: float) -> float:
    return min(spacing**-2, 1.0)


def gradient_norm(spacing: float) -> float:
    """‖∇‖², from its Fourier symbol."""
    waves = np.meshgrid(*[np.linspace(0, np.pi, 33)] * 3, indexing="ij", sparse=True)
    sides = SIDE * nearness(spacing), SIDE, SIDE
    t, y, x = ((1 - 2 * side * (1 - np.cos(w))) ** 2 for side, w in zip(sides, waves, strict=True))
    dt, dy, dx = (np.sin(w) ** 2 for w in waves)
    return 1.01 * float((dt * y * x / spacing**2 + t * dy * x + t * y * dx).max())


def known_voxels(valid: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    """For the kernels; with no slices if none is missing."""
    return np.empty((0, *shape[1:]), np.float32) if valid is None else valid.astype(np.float32)


def gradient(u: np.ndarray, valid: np.ndarray | None, spacing: float) -> np.ndarray:
    """Of one component, as (3, slices, rows, columns)."""
    if not compiled():
        return _slopes(u, valid, spacing)[0]
    out, fields = np.empty((3, *u.shape), np.float32), np.empty((0, *u.shape), np.float32)
    known = known_voxels(valid, u.shape)
    over_bands(_FLUX, u.shape[1], u[:, 0].size, u, known, fields, out, spacing, 0.0, 0.0)
    return out


def divergence(
    u: np.ndarray,
    tensor: np.ndarray,
    valid: np.ndarray | None,
    spacing: float,
    damping: float,
    at_edges: float,
) -> np.ndarray:
    """A u. Nothing flows across the border, at the voxels on it."""
    slopes, bends = _slopes(u, valid, spacing)
    inner = np.zeros_like(slopes)
    for axis, mask in enumerate(inner):
        np.moveaxis(mask, axis, 0)[1:-1] = 1
    matrix = tensor[_ENTRIES] if len(tensor) > 1 else np.eye(3)[..., None, None, None] * tensor
    matrix = matrix * inner * inner[:, None]
    result = np.zeros_like(u)
    for axis, (scale, share) in enumerate([(1 / spacing, nearness(spacing)), (1, 1), (1, 1)]):
        flux = _smoothed_across(scale * (matrix[axis] * slopes).sum(axis=0), axis, spacing)
        bend = share * damping / 16 * np.clip(matrix[axis, axis], at_edges, 1) * bends[axis]
        flux, bend = flux.swapaxes(axis, 0), bend.swapaxes(axis, 0)
        flow = (flux[:-1] + flux[1:]) / 2 - np.diff(bend, axis=0)
        result += np.diff(_through_links(flow, valid, axis), axis=0).swapaxes(axis, 0)
    return result


class VolumeStepper(Stepper):
    def __init__(
        self,
        shape: tuple[int, ...],
        valid: np.ndarray | None,
        damping: float,
        at_edges: float,
        spacing: float,
    ) -> None:
        self.valid, self.damping, self.at_edges, self.spacing = valid, damping, at_edges, spacing
        self.has_holes, self.norms = valid is not None, (gradient_norm(spacing), 2 + spacing**-2)
        self.filter_norm, self.data, self.pull = 2 + nearness(spacing), None, 0.0
        self.known, self.velocity = known_voxels(valid, shape), np.zeros(shape, np.float32)
        self.flux = np.empty((6, *shape), np.float32) if compiled() else None

    def _plain(self, u: np.ndarray, tensor: np.ndarray, steps: np.ndarray) -> None:
        for momentum, size in steps:
            checkpoint()
            change = divergence(u, tensor, self.valid, self.spacing, self.damping, self.at_edges)
            self.velocity *= momentum
            self.velocity += size * change
            u += self.velocity

    def _fused(self, u: np.ndarray, tensor: np.ndarray, steps: np.ndarray) -> None:
        rows, fields = (u.shape[1], u[:, 0].size), (u, self.known)
        for step in steps:
            numbers = self.spacing, self.damping / 16, self.at_edges
            over_bands(_FLUX, *rows, *fields, tensor, self.flux, *numbers)
            over_bands(_MOVE, *rows, *fields, self.velocity, self.flux, self.spacing, *step)


def _through_links(values: np.ndarray, valid: np.ndarray | None, axis: int) -> np.ndarray:
    """Values on the links of `axis`, which comes first: 0 on closed ones and at both borders."""
    if valid is not None:
        values = values * (valid.swapaxes(axis, 0)[1:] & valid.swapaxes(axis, 0)[:-1])
    return np.pad(values, [(1, 1), (0, 0), (0, 0)])


def _smoothed_across(field: np.ndarray, axis: int, spacing: float) -> np.ndarray:
    for other in {0, 1, 2} - {axis}:
        lines = np.pad(field.swapaxes(other, 0), [(1, 1), (0, 0), (0, 0)], "edge")
        side = SIDE if other else SIDE * nearness(spacing)
        field = field + side * np.diff(lines, 2, axis=0).swapaxes(other, 0)
    return field


def _slopes(u: np.ndarray, valid: np.ndarray | None, spacing: float) -> np.ndarray:
    """The first derivatives, and the second ones."""
    found = np.empty((2, 3, *u.shape), u.dtype)
    for axis in range(3):
        rise = _through_links(np.diff(u.swapaxes(axis, 0), axis=0), valid, axis)
        found[0, axis] = _smoothed_across(
            (rise[:-1] + rise[1:]).swapaxes(axis, 0) / 2, axis, spacing
        )
        found[1, axis] = np.diff(rise, axis=0).swapaxes(axis, 0)
    found[0, 0] /= spacing
    return found
