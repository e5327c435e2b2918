"""What is known about the noise in an image."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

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
class Curve:
    """The level of correlated noise, over its typical one, at some means of the bands."""

    #: The brightness is read through a Gaussian of this width, so that noise hardly moves it.
    BLUR: ClassVar[float] = 2.0

    brightness: tuple[float, ...]
    levels: tuple[float, ...]


@dataclass(frozen=True)
class Grain:
    """How noise is correlated between pixels."""

    #: The deviation, in pixels, of the Gaussian blur that makes white noise as coarse.
    width: float
    #: White noise has to be this many times higher to call for as much smoothing.
    weight: float


@dataclass(frozen=True)
class Noise:
    """Gaussian noise, in the image's own units.

    Attributes:
        bands: The standard deviation of each band before any clipping; its typical value if it
            grows with the signal.
        grain: None for white noise.
        colour_grain: That of the differences between the bands, if it is another.
        band_correlation: The mean correlation between the noise of two bands.
        growth: How the variance of white noise follows the signal, if it does.
        curve: How the level of grainy noise does.
        clipped: The levels at which the noise is cut off.
        certainty: The share of the picture in which it is surely not fine texture; None if
            only the network can tell, and has not been asked.
    """

    bands: tuple[float, ...]
    grain: Grain | None = None
    colour_grain: Grain | None = None
    band_correlation: float = 0.0
    growth: Growth | None = None
    curve: Curve | None = None
    clipped: tuple[float, float] = (-math.inf, math.inf)
    certainty: float | None = field(default=1.0, compare=False)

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
    def axis_variances(self) -> tuple[float, float]:
        """For bands of unit noise: its variance along their mean, and along any difference."""
        others = len(self.bands) - 1
        return max(1 + others * self.band_correlation, 0), 1 - self.band_correlation

    def component_variances(
        self, rotation: np.ndarray | None, as_white: bool = False
    ) -> np.ndarray:
        """The same along each row of `rotation`; or that of the white noise that it acts like."""
        shared, own = self.axis_variances
        if as_white and self.grain:
            shared *= self.grain.weight**2
            own *= (self.colour_grain or self.grain).weight ** 2
        count = len(self.bands)
        along = (np.ones(count) if rotation is None else rotation.sum(axis=1) ** 2) / count
        return own + along * (shared - own)

    @property
    def white_equivalent(self) -> float:
        """The level of white noise that calls for as much smoothing."""
        if self.grain is None:
            return self.sigma
        return self.sigma * math.sqrt(self.component_variances(None, as_white=True)[0])

    @property
    def is_clipped(self) -> bool:
        """Whether the noise is cut off at either end."""
        return self.clipped != (-math.inf, math.inf)

    @property
    def is_developed(self) -> bool:
        """Whether it is a colour camera's, after the tone curve. Before it, noise rises steeply."""
        return bool(
            self.colour_grain and self.curve and self.curve.levels[-1] < 2 * self.curve.levels[0]
        )

    def variance_at(self, values: np.ndarray) -> np.ndarray:
        """The variance before clipping at clean values of shape (bands, n)."""
        typical = np.square(self.bands)[:, None]
        if self.curve:
            levels = np.interp(values.mean(axis=0), self.curve.brightness, self.curve.levels)
            return typical * levels**2
        if self.growth is None:
            return np.broadcast_to(typical, values.shape)
        slopes, intercepts = np.array([self.growth.slopes, self.growth.intercepts])[..., None]
        return np.maximum(slopes * values + intercepts, LEAST_VARIANCE * typical)

    def evened(self) -> Self:
        """Once a remedy has seen to its growth and its clipping."""
        return replace(self, growth=None, clipped=(-math.inf, math.inf))

    def is_near(self, sigma: float | None) -> bool:
        """Whether a level that the user may have given describes the same noise."""
        # Grainy noise is measured less exactly, and its white equivalent is far higher.
        return sigma is None or self.sigma / 1.5 < sigma < self.sigma * (3 if self.grain else 1.5)

    def told(self, sigma: float | None) -> Self:
        """At the user's level, if there is one. Far from the estimate, it is white."""
        if sigma is None or sigma == self.sigma:
            return self
        if self.is_near(sigma):
            return self.scaled_to(sigma)
        return replace(self.white(sigma, len(self.bands)), clipped=self.clipped)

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
