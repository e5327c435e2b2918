"""The surfaces that edges sweep out in a movie, or that bound a volume (Lenzen et al., 5)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.tensor import TINY
from aniso_cli.engine.stencils import cube_gradient, whole_cubes
from aniso_cli.options import Settings

# β/α: what remains of the smoothing across a surface.
LEAST_ACROSS = 0.1
# sin φ at which a surface counts half as a moving edge and half as a speckle's face.
SPECKLE_SINE = 0.4
# A speckle is as sharp as an edge, and only a heavier weight takes it away.
SPECKLE_BOOST = 6.0


def surfaces(frame: Frame, settings: Settings) -> np.ndarray:
    """On the cubes: w of M = I − w wᵀ along (frames, rows, columns), then a weight's factor."""

    def radii(radius: float) -> tuple[float, float, float]:
        return radius / settings.spacing, radius, radius

    gradient = cube_gradient(frame.smoothed(radii(settings.sigma)))
    gradient[:, 0] /= settings.spacing
    if frame.valid is not None:
        gradient *= whole_cubes(frame.valid)
    tensor = gaussian(_as_rows(_products, gradient), radii(settings.rho))
    del gradient
    return _as_rows(partial(_normals, settings.contrast, settings.speckles), tensor)


def _as_rows(formula: Callable[[np.ndarray], np.ndarray], field: np.ndarray) -> np.ndarray:
    """`pointwise` on a volume, with its frames laid one below the other."""
    *channels, frames, rows, columns = field.shape
    result = pointwise(formula, field.reshape(*channels, frames * rows, columns))
    return result.reshape(len(result), frames, rows, columns)


def _products(gradient: np.ndarray) -> np.ndarray:
    t, y, x = gradient.swapaxes(0, 1)
    return np.stack([t * t, y * y, x * x, t * y, t * x, y * x]).mean(axis=1)


def _normals(contrast: float, speckles: bool, tensor: np.ndarray) -> np.ndarray:
    gap, normal = largest_eigenpair(tensor)
    surface = gap / (gap + np.float32(contrast**2 + TINY))
    kept = surface
    if speckles:  # eq. 18: a surface that faces along time is not spared
        sine = np.square(normal[1] ** 2 + normal[2] ** 2)
        kept = surface * sine / (sine + SPECKLE_SINE**4 * (1 - sine))
    boost = 1 + SPECKLE_BOOST * (surface - kept) ** 2
    return np.stack([*(normal * np.sqrt((1 - LEAST_ACROSS) * np.maximum(kept, 0))), boost])
