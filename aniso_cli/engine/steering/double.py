"""Two directions at once, as at a corner (Lenzen et al., 4.2).

A direction θ gives the vector ψ = (1, √2 cos 2θ, √2 sin 2θ). Where only two directions occur,
the mean of ψψᵀ has a null vector m, and they are the two roots of m·ψ(θ) = 0. This ψ spans the
same space as the paper's (u_x², u_x u_y, u_y²), but isotropic noise adds a multiple of the
identity to it, and so biases neither direction.
"""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Gradient
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.tensor import TINY, twofold

# The share of an edge's energy that is lent to its normal, and the energy lent to the axes.
NORMAL_SHARE = 0.02
AXES_ENERGY = 1e-5
# The two directions stay at least about 18° apart.
MOST_COSINE = 0.95
POWER = 1.0


def _harmonics(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    real, imaginary, energy = twofold(x, y)
    cos, sin = -real / (energy + TINY), -imaginary / (energy + TINY)
    return (
        np.stack([np.ones_like(cos), cos, sin, cos * cos - sin * sin, 2 * cos * sin])
        * energy**POWER
    )


def double_tensor(gradient: Gradient, rho: float) -> np.ndarray:
    """K_ρ * |∇u|² · (1, cos 2θ, sin 2θ, cos 4θ, sin 4θ): all that the mean of ψψᵀ holds."""
    return gaussian(pointwise(_harmonics, *gradient), rho)


def two_directions(tensor: np.ndarray) -> np.ndarray:
    """Two angles in radians, and how clearly they stand out, from 0 to 1.

    A little energy on the normal of the dominant edge, and less on the two axes, makes the result
    pass continuously from a corner to an edge's tangent and normal, and on to the axes.
    """
    total = np.abs(tensor[0]) + np.float32(AXES_ENERGY**POWER)
    cos2, sin2, cos4, sin4 = tensor[1:] / total
    cos4 = (
        cos4 + np.float32(AXES_ENERGY**POWER) / total + NORMAL_SHARE * (cos2 * cos2 - sin2 * sin2)
    )
    sin4 = sin4 + NORMAL_SHARE * 2 * cos2 * sin2
    cos2, sin2 = (2**0.5 * (1 - NORMAL_SHARE) * part for part in (cos2, sin2))
    # Negated and less the identity, so that the null vector has the largest eigenvalue.
    _, m = largest_eigenpair(-np.stack([0 * cos4, cos4, -cos4, cos2, sin2, sin4]))
    middle = np.arctan2(m[2], m[1])
    cosine = -m[0] / (np.sqrt(2 * (m[1] ** 2 + m[2] ** 2)) + TINY)
    apart = np.arccos(np.clip(cosine, -MOST_COSINE, MOST_COSINE))
    misfit = (
        2 * m[0] * (cos2 * m[1] + sin2 * m[2])
        + cos4 * (m[1] ** 2 - m[2] ** 2)
        + 2 * sin4 * m[1] * m[2]
    )
    clarity = np.clip(-misfit, 0, 1) * np.abs(tensor[0]) / total
    return np.stack([(middle + apart) / 2, (middle - apart) / 2, clarity])


def stronger_first(tensor: np.ndarray) -> np.ndarray:
    """`two_directions` for a map: within −π/2..π/2, the one with more energy first."""
    first, second, clarity = two_directions(tensor)
    pair = (np.stack([first, second]) + np.float32(np.pi / 2)) % np.float32(np.pi) - np.float32(
        np.pi / 2
    )
    support = tensor[1] * np.cos(2 * pair) + tensor[2] * np.sin(2 * pair)
    return np.stack([*np.where(support[0] >= support[1], pair, pair[::-1]), clarity])
