"""The steering fields of `adaptive-tv`: each a short function from an image to M on its cells."""

import numpy as np

from aniso_cli.engine.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.double import double_tensor, two_directions
from aniso_cli.engine.steering.fields import matrices, rotation
from aniso_cli.engine.steering.tensor import TINY, magnitude, products, structure_tensor
from aniso_cli.options import Settings

# Some smoothing across an edge always remains, or noise would survive on it.
LEAST_ACROSS = 0.15
LEAST_CROSSING = 0.04
CROSSING_RHO = 0.5


def ellipse(frame: Frame, settings: Settings, least_across: float = LEAST_ACROSS) -> np.ndarray:
    """Grasmair and Lenzen, eq. 8: M = √A shrinks the normal by √γ, γ = 1/(1 + (λ₁ − λ₂)²/γ₀²)."""
    tensor = structure_tensor(frame.cell_gradient(settings.sigma), settings.rho)
    return matrices(_root, tensor[:2], settings.contrast**2 + TINY, least_across)


def _root(real: Plane, imaginary: Plane, threshold: float, least_across: float) -> Planes:
    spread = magnitude(real, imaginary)
    ratio = np.minimum(spread / threshold, 1e6)
    loss = (1 - least_across) * (1 - 1 / np.sqrt(1 + ratio * ratio)) / 2
    cos, sin = loss * real / (spread + TINY), loss * imaginary / (spread + TINY)
    return 1 - loss - cos, -sin, -sin, 1 - loss + cos


def square(frame: Frame, settings: Settings) -> np.ndarray:
    """Lenzen et al., 4.1: tangent and normal of an edge, turning to the axes away from one."""
    tensor = structure_tensor(frame.cell_gradient(settings.sigma), settings.rho)
    return matrices(_turned, tensor[:2], settings.contrast**2 + TINY)


def _turned(real: Plane, imaginary: Plane, threshold: float) -> Planes:
    length = magnitude(real, imaginary) + threshold
    cos, sin = real / length, imaginary / length
    doubt = np.square(np.square(np.square(1 - (cos * cos + sin * sin))))
    return rotation(cos * cos - sin * sin + doubt, 2 * cos * sin)


def double(frame: Frame, settings: Settings) -> np.ndarray:
    """Lenzen et al., eq. 14: the two edge directions of the nearest corner."""
    tensor = double_tensor(products(frame.cell_gradient(settings.sigma)), settings.rho)
    return matrices(two_directions, tensor)


def corners(frame: Frame, settings: Settings) -> np.ndarray:
    """The rows of `double`, each shrunk where an edge crosses it, which keeps the contrast."""
    raw = products(frame.cell_gradient(settings.sigma))
    field = matrices(two_directions, double_tensor(raw, settings.rho))
    entries, near = field.swapaxes(0, 1), gaussian(raw, CROSSING_RHO)
    per_pixel(_shrunk, [*entries, *near], settings.contrast**2 + TINY, out=entries)
    return field


def _shrunk(
    x: Plane, y: Plane, real: Plane, imaginary: Plane, energy: Plane, threshold: float
) -> Planes:
    slope_squared = np.abs(energy + real * (x * x - y * y) + imaginary * 2 * x * y) / 2
    weight = LEAST_CROSSING + (1 - LEAST_CROSSING) / (1 + slope_squared / threshold)
    return weight * x, weight * y
