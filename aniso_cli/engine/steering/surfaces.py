"""The surfaces that edges sweep out in a movie, or that bound a volume (Lenzen et al., 5)."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean, cell_slopes, corners, whole_cubes
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.scales import Scales
from aniso_cli.engine.steering.tensor import TINY

# β/α: what remains of the smoothing across a surface; ours, and the paper's.
LEAST_ACROSS, PRINTED_ACROSS = 0.1, 0.001 / 0.3
# sin φ at which a surface counts half as a moving edge and half as a speckle's face.
SPECKLE_SINE = 0.4
# A speckle is as sharp as an edge, and only a heavier weight takes it away.
SPECKLE_BOOST = 6.0


def _on_cubes(frame: Frame, scales: Scales, level: np.ndarray | None) -> np.ndarray:
    """The structure tensor, as (tt, yy, xx, ty, tx, yx), over the squared `level`."""
    u = frame.smoothed(scales.radii(scales.sigma))
    tensor = np.empty((6, *(size - 1 for size in u.shape[1:])), np.float32)
    for t in range(tensor.shape[1]):
        cube = [*corners(u[:, t]), *corners(u[:, t + 1])]
        per_pixel(_products, cube, scales.spacing, mean=True, out=tensor[:, t])
    del u
    if frame.valid is not None:
        tensor *= whole_cubes(frame.valid)
    if level is not None:
        tensor /= np.square(cell_mean(np.broadcast_to(level, frame.planes.shape[1:])[1:]))
    return frame.blurred(tensor, scales.radii(scales.rho))


def surfaces(
    frame: Frame, scales: Scales, speckles: bool, least_across: float = LEAST_ACROSS
) -> np.ndarray:
    """On the cubes: w of M = I − w wᵀ along (frames, rows, columns), then a weight's factor."""
    tensor = _on_cubes(frame, scales, None)
    return per_pixel(_normals, tensor, scales.contrast**2 + TINY, speckles, least_across)


def narrowed_normals(frame: Frame, scales: Scales, least_across: float) -> np.ndarray:
    """Like `surfaces`, for the M of `adaptive.narrowed`."""
    tensor = _on_cubes(frame, scales, frame.level)
    return per_pixel(_narrowed, tensor, scales.contrast**2 + TINY, least_across)


def _narrowed(
    tt: Plane, yy: Plane, xx: Plane, ty: Plane, tx: Plane, yx: Plane, threshold: float, least: float
) -> Planes:
    gap, t, y, x = largest_eigenpair(tt, yy, xx, ty, tx, yx)
    ratio = np.minimum(gap / threshold, 1e6)
    length = np.sqrt(np.maximum((1 - least) * (1 - 1 / np.sqrt(1 + ratio * ratio)), 0))
    return length * t, length * y, length * x, 1.0


def ellipsoids(frame: Frame, scales: Scales, speckles: bool) -> np.ndarray:
    """The printed M itself, for differences along (frames, rows, columns)."""
    w = surfaces(frame, scales, speckles, PRINTED_ACROSS)[:3]
    field = np.eye(3, dtype=np.float32)[..., None, None, None] - w[:, None] * w
    field[:, 0] /= scales.spacing
    return field


def _products(
    a: Plane, b: Plane, c: Plane, d: Plane, e: Plane, f: Plane, g: Plane, h: Plane, spacing: float
) -> Planes:
    """Of the derivatives on a cube: the corners of its earlier cell, then those of its later."""
    x, up = cell_slopes((a + e) / 2, (b + f) / 2, (c + g) / 2, (d + h) / 2)
    t, y = (((e - a) + (h - d)) + ((f - b) + (g - c))) / (4 * spacing), -up
    return t * t, y * y, x * x, t * y, t * x, y * x


def _normals(
    tt: Plane,
    yy: Plane,
    xx: Plane,
    ty: Plane,
    tx: Plane,
    yx: Plane,
    threshold: float,
    speckles: float,
    across: float,
) -> Planes:
    gap, t, y, x = largest_eigenpair(tt, yy, xx, ty, tx, yx)
    surface, sine = gap / (gap + threshold), np.square(y * y + x * x)
    # Eq. 18: with `speckles`, a surface that faces along time is not spared.
    kept = np.where(speckles > 0, surface * sine / (sine + SPECKLE_SINE**4 * (1 - sine)), surface)
    length = np.sqrt((1 - across) * np.maximum(kept, 0))
    return length * t, length * y, length * x, 1 + SPECKLE_BOOST * np.square(surface - kept)
