"""Finite differences on the last two axes, with x to the right and y up."""

import numpy as np

from aniso_cli.engine.runtime.execution import copied
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel


def corners(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The pixels `a b` above `c d` around each of the (H−1) × (W−1) cells."""
    return u[..., :-1, :-1], u[..., :-1, 1:], u[..., 1:, :-1], u[..., 1:, 1:]


def cell_mean(u: np.ndarray) -> np.ndarray:
    a, b, c, d = corners(u)
    return ((a + d) + (b + c)) / 4


def whole_cells(valid: np.ndarray) -> np.ndarray:
    """The cells that touch no missing pixel."""
    a, b, c, d = corners(valid)
    return a & b & c & d


def cell_slopes(a: Plane, b: Plane, c: Plane, d: Plane) -> Planes:
    rising, falling = (b - c) / 2, (d - a) / 2
    return rising + falling, rising - falling


def cell_gradient(u: np.ndarray) -> tuple[np.ndarray, ...]:
    return cell_slopes(*corners(u))


def cell_twist(u: np.ndarray) -> np.ndarray:
    """The mixed derivative u_xy, which alone sees a checkerboard."""
    a, b, c, d = corners(u)
    return a - b - c + d


def cell_adjoint(x: np.ndarray, y: np.ndarray, twist: np.ndarray | float = 0.0) -> np.ndarray:
    """The adjoint of u -> (u_x, u_y, u_xy) on cells."""
    u = np.zeros((*x.shape[:-2], x.shape[-2] + 1, x.shape[-1] + 1), x.dtype)
    a, b, c, d = corners(u)
    rising, falling = (x + y) / 2, (x - y) / 2
    a += twist - falling
    b += rising - twist
    c -= rising + twist
    d += falling + twist
    return u


def pixel_gradient(u: np.ndarray) -> np.ndarray:
    """Central differences, smoothed across by (3, 10, 3)/16 so that they turn with the image."""
    rows, columns = u.shape[-2:]
    padded = np.empty((*u.shape[:-2], rows + 2, columns + 2), np.float32)
    copied(u, out=padded[..., 1:-1, 1:-1])
    padded[..., 0, 1:-1], padded[..., -1, 1:-1] = u[..., 0, :], u[..., -1, :]
    padded[..., 0], padded[..., -1] = padded[..., 1], padded[..., -2]
    around = [padded[..., i : i + rows, j : j + columns] for i, j in np.ndindex(3, 3)]
    return per_pixel(_pixel_slopes, around[:4] + around[5:])


def _pixel_slopes(
    nw: Plane, n: Plane, ne: Plane, w: Plane, e: Plane, sw: Plane, s: Plane, se: Plane
) -> Planes:
    return (
        3 / 32 * ((ne - nw) + (se - sw)) + 10 / 32 * (e - w),
        3 / 32 * ((nw - sw) + (ne - se)) + 10 / 32 * (n - s),
    )


def whole_cubes(valid: np.ndarray) -> np.ndarray:
    """The cubes between 2 × 2 × 2 voxels that touch no missing one."""
    cells = whole_cells(valid)
    return cells[:-1] & cells[1:]


def cube_gradient(u: np.ndarray) -> np.ndarray:
    """Derivatives along (frames, rows, columns) on cubes, as (components, 3, ...)."""
    x, y = cell_gradient((u[:, :-1] + u[:, 1:]) / 2)
    return np.stack([cell_mean(u[:, 1:] - u[:, :-1]), -y, x], axis=1)


def cube_adjoint(gradient: np.ndarray) -> np.ndarray:
    later, down, right = gradient.swapaxes(0, 1)
    within = cell_adjoint(right, -down) / 2
    between = cell_mean(np.pad(later, [(0, 0), (0, 0), (1, 1), (1, 1)]))
    u = np.zeros((len(within), within.shape[1] + 1, *within.shape[2:]), gradient.dtype)
    u[:, :-1] += within - between
    u[:, 1:] += within + between
    return u
