"""The surfaces that edges sweep out in a movie, or that bound a volume (Lenzen et al., 5)."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean, cell_slopes, corners, whole_cubes
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.tensor import TINY
from aniso_cli.options import Settings

# β/α: what remains of the smoothing across a surface; ours, and the paper's.
LEAST_ACROSS, PRINTED_ACROSS = 0.1, 0.001 / 0.3
# sin φ at which a surface counts half as a moving edge and half as a speckle's face.
SPECKLE_SINE = 0.4
# A speckle is as sharp as an edge, and only a heavier weight takes it away.
SPECKLE_BOOST = 6.0


def _on_cubes(frame: Frame, settings: Settings) -> np.ndarray:
    """The structure tensor, as (tt, yy, xx, ty, tx, yx)."""
    u = frame.smoothed(radii(settings.sigma, settings))
    tensor = np.empty((6, *(size - 1 for size in u.shape[1:])), np.float32)
    for t in range(tensor.shape[1]):
        cube = [*corners(u[:, t]), *corners(u[:, t + 1])]
        per_pixel(_products, cube, settings.spacing, mean=True, out=tensor[:, t])
    del u
    if frame.valid is not None:
        tensor *= whole_cubes(frame.valid)
    if frame.level is not None and settings.model == "ellipse":
        tensor /= np.square(cell_mean(np.broadcast_to(frame.level, frame.planes.shape[1:])[1:]))
    return frame.blurred(tensor, radii(settings.rho, settings))


def radii(radius: float, settings: Settings) -> tuple[float, float, float]:
    return radius / settings.spacing, radius, radius


def surfaces(frame: Frame, settings: Settings) -> np.ndarray:
    """On the cubes: w of M = I − w wᵀ along (frames, rows, columns), then a weight's factor."""
    across = PRINTED_ACROSS if settings.as_printed else LEAST_ACROSS
    threshold = settings.contrast**2 + TINY
    return per_pixel(_normals, _on_cubes(frame, settings), threshold, settings.speckles, across)


def narrowed_normals(frame: Frame, settings: Settings, least_across: float) -> np.ndarray:
    """The same for the M of `adaptive.narrowed`."""
    threshold = settings.contrast**2 + TINY
    return per_pixel(_narrowed, _on_cubes(frame, settings), threshold, least_across)


def _narrowed(
    tt: Plane, yy: Plane, xx: Plane, ty: Plane, tx: Plane, yx: Plane, threshold: float, least: float
) -> Planes:
    gap, t, y, x = largest_eigenpair(tt, yy, xx, ty, tx, yx)
    ratio = np.minimum(gap / threshold, 1e6)
    length = np.sqrt(np.maximum((1 - least) * (1 - 1 / np.sqrt(1 + ratio * ratio)), 0))
    return length * t, length * y, length * x, 1.0


def ellipsoids(frame: Frame, settings: Settings) -> np.ndarray:
    """M itself, for differences along (frames, rows, columns)."""
    w = surfaces(frame, settings)[:3]
    field = np.eye(3, dtype=np.float32)[..., None, None, None] - w[:, None] * w
    field[:, 0] /= settings.spacing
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
