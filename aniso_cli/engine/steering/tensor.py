"""The structure tensor, and its fourfold form for rectangles (Steidl and Teuber, 2.1 and 2.2).

With z = u_x + i u_y, a tensor is stored as three fields: the real and imaginary part of
K_ρ * (zⁿ/|z|ⁿ⁻²), and the energy K_ρ * |z|². For n = 2 the eigenvalues are
(energy ± magnitude)/2.
"""

import numpy as np

from aniso_cli.engine.frame import Gradient
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel

TINY = 1e-12


def twofold(x: Plane, y: Plane) -> Planes:
    """z² and |z|²."""
    return x * x - y * y, 2 * x * y, x * x + y * y


def fourfold(real: Plane, imaginary: Plane, energy: Plane) -> Planes:
    """From `twofold`: z⁴/|z|² and |z|², in which the four sides of a rectangle agree."""
    cos, sin = real / (energy + TINY), imaginary / (energy + TINY)
    return real * cos - imaginary * sin, 2 * real * sin, energy


def products(gradient: Gradient) -> np.ndarray:
    """`twofold`, averaged over the components."""
    return per_pixel(twofold, gradient, mean=True)


def magnitude(real: Plane, imaginary: Plane) -> Plane:
    """For the structure tensor, the difference of its eigenvalues."""
    return np.sqrt(real * real + imaginary * imaginary)


def coherence(real: Plane, imaginary: Plane, energy: Plane) -> Plane:
    """0 without a direction, 1 where all gradients agree."""
    return np.minimum(magnitude(real, imaginary) / (np.abs(energy) + TINY), 1)


def edge_angle(tensor: np.ndarray) -> np.ndarray:
    """The direction along the structure, −π/2..π/2, from the structure tensor."""
    return np.arctan2(0 - tensor[1], 0 - tensor[0]) / 2


def rectangle_angle(tensor: np.ndarray) -> np.ndarray:
    """The direction of a rectangle's sides, −π/4..π/4, from the fourfold tensor."""
    return np.arctan2(tensor[1], tensor[0]) / 4
