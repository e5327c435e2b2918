"""Steering fields for `adaptive-tv`: M on the cells, from tensors of the image."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.steering.fields import matrices, rotation
from aniso_cli.engine.steering.tensor import TINY, magnitude
from aniso_cli.fitted import constants


def narrowed(tensor: np.ndarray, contrast: float, least_across: float) -> np.ndarray:
    """M = √A shrinks the normal by √γ, with γ = 1/(1 + (λ₁ − λ₂)²/γ₀²)."""
    return matrices(_root, tensor[:2], contrast**2 + TINY, least_across)


def _root(real: Plane, imaginary: Plane, threshold: float, least_across: float) -> Planes:
    spread = magnitude(real, imaginary)
    ratio = np.minimum(spread / threshold, 1e6)
    loss = (1 - least_across) * (1 - 1 / np.sqrt(1 + ratio * ratio)) / 2
    cos, sin = loss * real / (spread + TINY), loss * imaginary / (spread + TINY)
    return 1 - loss - cos, -sin, -sin, 1 - loss + cos


def on_array_axes(field: np.ndarray) -> np.ndarray:
    """M for differences along (rows, columns) in place of (x, y)."""
    return np.stack([-field[:, 1], field[:, 0]], axis=1)


def edge_axes(tensor: np.ndarray, contrast: float) -> np.ndarray:
    """Tangent and normal of an edge, turning to the image's axes away from one."""
    return matrices(_turned, tensor[:2], contrast**2 + TINY)


def _turned(real: Plane, imaginary: Plane, threshold: float) -> Planes:
    length = magnitude(real, imaginary) + threshold
    cos, sin = real / length, imaginary / length
    doubt = np.square(np.square(np.square(1 - (cos * cos + sin * sin))))
    return rotation(cos * cos - sin * sin + doubt, 2 * cos * sin)


def shrunk_at_edges(
    frame: Frame, field: np.ndarray, products: np.ndarray, contrast: float
) -> np.ndarray:
    """`field` in place, each of its rows shrunk where an edge crosses it."""
    least, rho = constants("adaptive-tv corners", "least_crossing crossing_rho")
    entries, near = field.swapaxes(0, 1), frame.blurred(products, rho)
    per_pixel(_shrunk, [*entries, *near], contrast**2 + TINY, least, out=entries)
    return field


def _shrunk(
    x: Plane, y: Plane, real: Plane, imaginary: Plane, energy: Plane, threshold: float, least: float
) -> Planes:
    slope_squared = np.abs(energy + real * (x * x - y * y) + imaginary * 2 * x * y) / 2
    weight = least + (1 - least) / (1 + slope_squared / threshold)
    return weight * x, weight * y
