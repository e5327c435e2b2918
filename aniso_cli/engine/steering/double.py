"""Two directions at once, as at a corner (Lenzen et al., 4.2).

A direction θ gives the vector ψ = (1, √2 cos 2θ, √2 sin 2θ). Where only two directions occur,
the mean of ψψᵀ has a null vector m, and they are the two roots of m·ψ(θ) = 0. This ψ spans the
same space as the paper's (u_x², u_x u_y, u_y²), but isotropic noise adds a multiple of the
identity to it, and so biases neither direction.
"""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.steering.eigen import sharp_eigenvector
from aniso_cli.engine.steering.fields import half_angle, unit
from aniso_cli.engine.steering.tensor import TINY, magnitude

# The share of an edge's energy that is lent to its normal, and the energy lent to the axes.
NORMAL_SHARE = 0.015
AXES_ENERGY = 1e-10
# The two directions stay at least about 18° apart.
MOST_COSINE = 0.95


def _harmonics(real: Plane, imaginary: Plane, energy: Plane) -> Planes:
    cos, sin, weight = -real / (energy + TINY), -imaginary / (energy + TINY), energy * energy
    cos4, sin4 = cos * cos - sin * sin, 2 * cos * sin
    return weight, weight * cos, weight * sin, weight * cos4, weight * sin4


def double_tensor(frame: Frame, products: np.ndarray, rho: float) -> np.ndarray:
    """K_ρ * |∇u|⁴ · (1, cos 2θ, sin 2θ, cos 4θ, sin 4θ): all that the mean of ψψᵀ holds."""
    return frame.blurred(per_pixel(_harmonics, products), rho)


def two_directions(weight: Plane, cos2: Plane, sin2: Plane, cos4: Plane, sin4: Plane) -> Planes:
    """Two unit vectors, from the double tensor.

    A little energy on the normal of the dominant edge, and less on the two axes, makes the result
    pass continuously from a corner to an edge's tangent and normal, and on to the axes.
    """
    scale = 1 / (np.abs(weight) + AXES_ENERGY)
    cos2, sin2 = scale * cos2, scale * sin2
    cos4 = scale * (cos4 + AXES_ENERGY) + NORMAL_SHARE * (cos2 * cos2 - sin2 * sin2)
    sin4 = scale * sin4 + NORMAL_SHARE * 2 * cos2 * sin2
    cos2, sin2 = 2**0.5 * (1 - NORMAL_SHARE) * cos2, 2**0.5 * (1 - NORMAL_SHARE) * sin2
    # Negated and less the identity, so that the null vector has the largest eigenvalue.
    constant, real, imaginary = sharp_eigenvector(0 * cos4, -cos4, cos4, -cos2, -sin2, -sin4)
    cosine = -constant / (2**0.5 * magnitude(real, imaginary) + TINY)
    cosine = np.minimum(np.maximum(cosine, -MOST_COSINE), MOST_COSINE)
    # The bisector, turned to either side by half the angle of that cosine.
    x, y = half_angle(*unit(real, imaginary))
    cos, sin = np.sqrt((1 + cosine) / 2), np.sqrt((1 - cosine) / 2)
    return x * cos - y * sin, y * cos + x * sin, x * cos + y * sin, y * cos - x * sin


def stronger_first(tensor: np.ndarray, field: np.ndarray) -> np.ndarray:
    """For a map: both angles within −π/2..π/2, the stronger first, then their clarity in 0..1."""
    pair = np.arctan2(field[:, 1], field[:, 0])
    cos2, sin2, cos4, sin4 = tensor[1:] / (np.abs(tensor[0]) + AXES_ENERGY)
    # The mean of (m·ψ)² for a unit m, which is 1 for isotropic noise and 0 for a clean corner.
    middle, cosine = pair[0] + pair[1], np.cos(pair[0] - pair[1])
    misfit = 2 * cosine**2 - 4 * cosine * (cos2 * np.cos(middle) + sin2 * np.sin(middle))
    misfit += 1 + cos4 * np.cos(2 * middle) + sin4 * np.sin(2 * middle)
    clarity = np.clip(1 - misfit / (1 + 2 * cosine**2), 0, 1) ** 2
    support = cos2 * np.cos(2 * pair) + sin2 * np.sin(2 * pair)
    pair = (pair + np.float32(np.pi / 2)) % np.float32(np.pi) - np.float32(np.pi / 2)
    return np.stack([*np.where(support[0] >= support[1], pair, pair[::-1]), clarity])
