"""How diffusion falls off at edges: g(s), where s is (slope / contrast)² and g(0) = 1."""

import numpy as np

from aniso_cli.engine.formulas import Formula, Plane

# exp(−50) is no diffusion at all, and still far from the slow subnormal numbers.
MOST_EXPONENT = 50


def rational(s: Plane) -> Plane:
    return 1 / (1 + s)


def decay(s: Plane) -> Plane:
    return np.exp(-np.minimum(s, MOST_EXPONENT))


def charbonnier(s: Plane) -> Plane:
    return 1 / np.sqrt(1 + s)


def tukey(s: Plane) -> Plane:
    return np.square(1 - np.minimum(s, 1))


def weickert(s: Plane) -> Plane:
    """The constant puts the peak of the flux at the contrast."""
    return 1 - decay(3.31488 / np.square(np.square(np.minimum(np.maximum(s, 0.1), 1e3))))


DIFFUSIVITIES: dict[str, Formula] = {
    "perona-malik": rational,
    "exponential": decay,
    "charbonnier": charbonnier,
    "tukey": tukey,
    "weickert": weickert,
}
