"""What is known about the noise in an image."""

import math
from dataclasses import dataclass, replace
from typing import Self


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
        """The level of white noise that calls for as much total-variation smoothing."""
        return self.sigma * (1 + self.grain**2) ** 0.5

    def scaled_to(self, sigma: float) -> Self:
        """The same kind of noise at another level."""
        if self.sigma == 0 or sigma == 0:
            return self.white(sigma, len(self.bands))
        factor = float(sigma) / self.sigma
        growth = self.growth and Growth(
            tuple(slope * factor**2 for slope in self.growth.slopes),
            tuple(intercept * factor**2 for intercept in self.growth.intercepts),
        )
        bands = tuple(float(sigma) * (band / self.sigma) for band in self.bands)
        return replace(self, bands=bands, growth=growth)
