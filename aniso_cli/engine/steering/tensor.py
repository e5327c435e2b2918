"""The structure tensor, and its fourfold form for rectangles (Steidl and Teuber, 2.1 and 2.2).

With z = u_x + i u_y, a tensor is stored as three fields: the real and imaginary part of
K_ρ * (zⁿ/|z|ⁿ⁻²), and the energy K_ρ * |z|². For n = 2 the eigenvalues are
(energy ± magnitude)/2.
"""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Gradient
from aniso_cli.engine.gaussian import gaussian

TINY = 1e-12


def twofold(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """z² and |z|², averaged over the components."""
    return np.stack([x * x - y * y, 2 * x * y, x * x + y * y]).mean(axis=1)


def fourfold(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """z⁴/|z|² and |z|², in which the four sides of a rectangle agree."""
    real, imaginary, energy = twofold(x, y)
    cos, sin = real / (energy + TINY), imaginary / (energy + TINY)
    return np.stack([real * cos - imaginary * sin, 2 * real * sin, energy])


def structure_tensor(gradient: Gradient, rho: float | tuple[float, float]) -> np.ndarray:
    return gaussian(pointwise(twofold, *gradient), rho)


def magnitude(tensor: np.ndarray) -> np.ndarray:
    """For the structure tensor, the difference of its eigenvalues."""
    return np.sqrt(tensor[0] ** 2 + tensor[1] ** 2)


def coherence(tensor: np.ndarray) -> np.ndarray:
    """0 without a direction, 1 where all gradients agree."""
    return np.minimum(magnitude(tensor) / (np.abs(tensor[2]) + TINY), 1)


def edge_angle(tensor: np.ndarray) -> np.ndarray:
    """The direction along the structure, −π/2..π/2, from the structure tensor."""
    return np.arctan2(0 - tensor[1], 0 - tensor[0]) / 2


def rectangle_angle(tensor: np.ndarray) -> np.ndarray:
    """The direction of a rectangle's sides, −π/4..π/4, from the fourfold tensor."""
    return np.arctan2(tensor[1], tensor[0]) / 4
