"""The steering fields of `adaptive-tv`: each a short function from an image to M on its cells."""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.steering.double import double_tensor, two_directions
from aniso_cli.engine.steering.fields import directions, rotation
from aniso_cli.engine.steering.tensor import TINY, magnitude, structure_tensor
from aniso_cli.options import Settings

# Some smoothing across an edge always remains, or noise would survive on it.
LEAST_ACROSS = 0.15
LEAST_CROSSING = 0.04
CROSSING_RHO = 0.5


def ellipse(frame: Frame, settings: Settings, least_across: float = LEAST_ACROSS) -> np.ndarray:
    """Grasmair and Lenzen, eq. 8: M = √A shrinks the normal by √γ, γ = 1/(1 + (λ₁ − λ₂)²/γ₀²)."""

    def root(tensor: np.ndarray) -> np.ndarray:
        spread = magnitude(tensor)
        ratio = np.minimum(spread / np.float32(settings.contrast**2 + TINY), 1e6)
        loss = (1 - least_across) * (1 - 1 / np.sqrt(1 + ratio * ratio)) / 2
        cos, sin = loss * tensor[:2] / (spread + TINY)
        return np.array([[1 - loss - cos, -sin], [-sin, 1 - loss + cos]])

    return pointwise(root, structure_tensor(frame.cell_gradient(settings.sigma), settings.rho))


def square(frame: Frame, settings: Settings) -> np.ndarray:
    """Lenzen et al., 4.1: tangent and normal of an edge, turning to the axes away from one."""

    def turned(tensor: np.ndarray) -> np.ndarray:
        cos, sin = tensor[:2] / (magnitude(tensor) + np.float32(settings.contrast**2 + TINY))
        certainty = cos * cos + sin * sin
        return rotation(np.arctan2(2 * cos * sin, cos * cos - sin * sin + (1 - certainty) ** 8) / 4)

    return pointwise(turned, structure_tensor(frame.cell_gradient(settings.sigma), settings.rho))


def double(frame: Frame, settings: Settings) -> np.ndarray:
    """Lenzen et al., eq. 14: the two edge directions of the nearest corner."""
    return pointwise(_pair, double_tensor(frame.cell_gradient(settings.sigma), settings.rho))


def corners(frame: Frame, settings: Settings) -> np.ndarray:
    """The rows of `double`, each shrunk where an edge crosses it, which keeps the contrast."""
    gradient = frame.cell_gradient(settings.sigma)
    tensors = double_tensor(gradient, settings.rho), structure_tensor(gradient, CROSSING_RHO)
    return pointwise(lambda wide, near: _shrunk(settings.contrast, _pair(wide), near), *tensors)


def _pair(tensor: np.ndarray) -> np.ndarray:
    return directions(*two_directions(tensor))


def _shrunk(contrast: float, field: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    x, y = field[:, 0], field[:, 1]
    slope_squared = np.abs(tensor[2] + tensor[0] * (x * x - y * y) + tensor[1] * 2 * x * y) / 2
    weight = LEAST_CROSSING + (1 - LEAST_CROSSING) / (
        1 + slope_squared / np.float32(contrast**2 + TINY)
    )
    return field * weight[:, None]
