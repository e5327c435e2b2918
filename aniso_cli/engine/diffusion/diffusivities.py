"""How diffusion falls off at edges: g(s), where s is (slope / contrast)² and g(0) = 1."""

from collections.abc import Callable

import numpy as np

# exp(−50) is no diffusion at all, and still far from the slow subnormal numbers.
MOST_EXPONENT = 50


def decay(exponent: np.ndarray) -> np.ndarray:
    return np.exp(-np.minimum(exponent, MOST_EXPONENT))


def _weickert(s: np.ndarray) -> np.ndarray:
    """The constant puts the peak of the flux at the contrast."""
    return 1 - decay(3.31488 / np.square(np.square(np.clip(s, 0.1, 1e3))))


DIFFUSIVITIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "perona-malik": lambda s: 1 / (1 + s),
    "exponential": decay,
    "charbonnier": lambda s: 1 / np.sqrt(1 + s),
    "tukey": lambda s: np.square(1 - np.minimum(s, 1)),
    "weickert": _weickert,
}
