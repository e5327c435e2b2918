"""Where the residual shows that a surface is too smooth, part of what it lost is given back."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.formulas import Plane, per_pixel
from aniso_cli.fitted import constants

# The residual's variance, over that of the noise, from which some of it is given back.
# Over this window it lies six deviations above what noise alone leaves.
LOST_LEVEL, LOST_ONSET, LOST_SIGMA = 1.4, 0.2, 6.0


def with_texture(
    frame: Frame, u: np.ndarray, pilot: np.ndarray, strength: float, contrast: float
) -> np.ndarray:
    """Fall back on the pilot, then on the data. `strength` is 1 at the paper's weight."""
    # The window over which residuals are judged, and their size in contrasts that means texture.
    sigma, size = constants("gwl gwl", "texture_sigma texture_contrast")
    f = frame.planes
    shared = _local_mean(frame, per_pixel(_shared, [u, pilot, f]), sigma)
    u = per_pixel(_towards_pilot, [u, pilot, shared], (size * contrast) ** 2, out=shared)
    lost = _local_mean(frame, per_pixel(_shared, [u, f, f]), LOST_SIGMA)
    return per_pixel(_towards_data, [u, f, lost], LOST_LEVEL * max(strength, 1) ** 2, out=u)


def _local_mean(frame: Frame, products: np.ndarray, sigma: float) -> np.ndarray:
    """In variances of the noise at their place."""
    if frame.level is not None:
        products /= np.square(frame.level)
    return frame.holding(products).smoothed(sigma)


def _shared(u: Plane, first: Plane, second: Plane) -> Plane:
    return (first - u) * (second - u)


def _towards_pilot(u: Plane, pilot: Plane, shared: Plane, threshold: float) -> Plane:
    odds = np.minimum(np.maximum(shared / threshold, 0), 1e6)
    odds = odds * odds * odds
    return u + odds / (1 + odds) * (pilot - u)


def _towards_data(u: Plane, f: Plane, lost: Plane, level: float) -> Plane:
    wiener = 1 - level / np.maximum(lost, level)
    # A slow onset, or chance would bring back patches of noise.
    return u + wiener * wiener * (1 + LOST_ONSET) / (wiener + LOST_ONSET) * (f - u)
