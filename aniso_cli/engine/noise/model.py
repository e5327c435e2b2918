"""What is known about the noise in an image."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# A growing variance is taken to level off at this share of its typical value, where the line
# is too uncertain to divide by.
LEAST_VARIANCE = 0.04


@dataclass(frozen=True)
class Growth:
    """Noise that grows with the signal: variance = slope · value + intercept, per band."""

    slopes: tuple[float, ...]
    intercepts: tuple[float, ...]


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, in the image's own units.

    Attributes:
        bands: The standard deviation of each band before any clipping; its typical value if it
            grows with the signal.
        grain: The deviation, in pixels, of the Gaussian blur that gives white noise the same
            spatial correlation.
        band_correlation: The mean correlation between the noise of two bands.
        growth: How the variance follows the signal, if it does.
        clipped: The levels at which the noise is cut off.
    """

    bands: tuple[float, ...]
    grain: float = 0.0
    band_correlation: float = 0.0
    growth: Growth | None = None
    clipped: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def white(cls, sigma: float, bands: int) -> Self:
        """Independent noise of one level in every pixel and band."""
        return cls((float(sigma),) * bands)

    @property
    def sigma(self) -> float:
        """The root mean square of the bands' deviations."""
        if len(set(self.bands)) == 1:
            return self.bands[0]
        return math.hypot(*self.bands) / math.sqrt(len(self.bands))

    @property
    def white_equivalent(self) -> float:
        """The level of white noise that calls for as much total-variation smoothing.

        The factors are medians over photographs, from scikit-image's TV at its best weight. That
        smooths each band by itself, so the correlation between bands does not enter.
        """
        return self.sigma * float(np.interp(self.grain, (0.35, 0.75, 1.0), (1.0, 1.33, 1.45)))

    @property
    def is_clipped(self) -> bool:
        """Whether the noise is cut off at either end."""
        return self.clipped != (-math.inf, math.inf)

    def variance_at(self, values: np.ndarray) -> np.ndarray:
        """The variance before clipping at clean values of shape (bands, n)."""
        typical = np.square(self.bands)[:, None]
        if self.growth is None:
            return np.broadcast_to(typical, values.shape)
        slopes, intercepts = np.array([self.growth.slopes, self.growth.intercepts])[..., None]
        return np.maximum(slopes * values + intercepts, LEAST_VARIANCE * typical)

    def scaled_to(self, sigma: float) -> Self:
        """The same kind of noise at another level."""
        if self.sigma == 0 or sigma == 0:
            return self.white(sigma, len(self.bands))
        return self.with_levels(np.array(self.bands) / self.sigma * sigma)

    def with_levels(self, levels: np.ndarray) -> Self:
        """The same kind of noise with these deviations in its bands."""
        growth = self.growth
        if growth:
            factors = np.square(levels / np.where(self.bands, self.bands, np.inf))
            slopes, intercepts = (factors * [growth.slopes, growth.intercepts]).tolist()
            growth = Growth(tuple(slopes), tuple(intercepts))
        return replace(self, bands=tuple(levels.tolist()), growth=growth)
