"""The one description of an image's noise: a level for each place, and a spectrum."""

import math
from dataclasses import field, replace
from typing import Self

import numpy as np

from aniso_cli.engine.network.grid import Place, by_pixel
from aniso_cli.engine.network.told import WHITE_OCTAVES, hints
from aniso_cli.engine.noise.reading import Reading
from aniso_cli.frozen import frozen

UNCLIPPED = (-math.inf, math.inf)
# How much each octave's density counts for the smoothing that noise calls for, and how much less
# smoothing JPEG's errors call for, which follow the picture. From benchmarks.fitting.
OCTAVE_WEIGHTS, LOST_WEIGHT = (0.14, 0.59, 0.8, 0.13), 0.11
# Between these many times the level that was read, a user's noise turns into even white noise.
BEYOND_READING = (2.0, 6.0)
# Of the typical level. The solvers need a weight above zero, and no place is so much noisier.
LEVEL_RANGE = (0.02, 6.0)


def ramp(value: float, start: float, end: float) -> float:
    """From 0 at `start` to 1 at `end`. Where a rule would jump, a result changes by degrees."""
    return min(max((float(value) - start) / (end - start), 0.0), 1.0)


@frozen
class Noise:
    #: Each band's typical deviation before any clipping, in the image's own units.
    bands: tuple[float, ...]
    #: The mean correlation between the noise of two bands.
    band_correlation: float = 0.0
    #: The levels at which white noise is cut off.
    clipped: tuple[float, float] = UNCLIPPED
    #: From 0 for white noise to 1 for the spectrum that `reading` gives.
    graininess: float = 0.0
    #: From 0 for one level everywhere to 1 for the local levels that `reading` gives.
    unevenness: float = 0.0
    reading: Reading | None = field(default=None, compare=False)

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
    def is_white(self) -> bool:
        return self.graininess < 0.5

    @property
    def is_clipped(self) -> bool:
        return self.clipped != UNCLIPPED

    def trait(self, name: str) -> float:
        """How far the noise is "toned" by a tone curve, or "lost" to compression; 0 if white."""
        return self.graininess * self.reading.traits[name] if self.reading else 0.0

    @property
    def octaves(self) -> np.ndarray:
        """Shares of the power, from the finest on: in the bands' mean, and between the bands."""
        read = np.resize(self.reading.shares if self.reading else 1.0, (2, len(WHITE_OCTAVES)))
        read /= read.sum(axis=1, keepdims=True)
        return WHITE_OCTAVES + self.graininess * (read - WHITE_OCTAVES)

    @property
    def axis_variances(self) -> np.ndarray:
        """For bands of unit noise: its variance along their mean, and along any difference."""
        others = len(self.bands) - 1
        return np.array([max(1 + others * self.band_correlation, 0), 1 - self.band_correlation])

    def component_variances(
        self, rotation: np.ndarray | None, as_white: bool = False
    ) -> np.ndarray:
        """The noise's variance along each row of `rotation`, for bands of unit noise.

        With `as_white`, the variance of the white noise that calls for as much smoothing.
        """
        shared, own = variances = self.axis_variances
        if as_white and self.graininess:
            weights = self.octaves / WHITE_OCTAVES @ OCTAVE_WEIGHTS
            weights *= (1 - LOST_WEIGHT * self.trait("lost")) ** 2
            shared, own = variances * (1 + self.graininess * (weights - 1))
        count = len(self.bands)
        along = (np.ones(count) if rotation is None else rotation.sum(axis=1) ** 2) / count
        return own + along * (shared - own)

    @property
    def white_equivalent(self) -> float:
        """The level of white noise that calls for as much smoothing."""
        return self.sigma * math.sqrt(self.component_variances(None, as_white=True)[0])

    def hints(self, in_colour: bool) -> np.ndarray:
        """What the restoring network is told of the spectrum."""
        powers = self.axis_variances * [1, 2] / 3 if in_colour else np.array([1, 0])
        shares = (powers[:, None] * self.octaves).ravel()
        return hints(shares, 1 - self.graininess, self.trait("lost"))

    @property
    def grid(self) -> Place:
        return self.reading.view.grid if self.reading and self.graininess else (0, 0)

    def levels(self, values: np.ndarray, origin: Place = (0, 0)) -> np.ndarray | None:
        """The noise at each pixel of a tile or a volume, over the typical; None if it is even."""
        if not (self.reading and self.unevenness):
            return None
        if values.ndim == 4:
            return np.array([self.levels(frame, origin) for frame in values.swapaxes(0, 1)])
        variances = 1 + self.unevenness * (self.reading.by_cell(values, origin) - 1)
        levels = np.sqrt(variances).clip(*LEVEL_RANGE)
        return by_pixel(levels, values.shape[1:], origin, self.reading.view.grid)

    def told(self, sigma: float | None) -> Self:
        """Rescaled to the user's `sigma`, if any. Far above the estimate, it turns white."""
        if sigma is None or sigma == self.sigma:
            return self
        if not (self.sigma and sigma):
            return self.white(sigma, len(self.bands))
        read = 1 - ramp(sigma / self.sigma, *BEYOND_READING)
        bands = np.sqrt(1 + read * (np.square(np.array(self.bands) / self.sigma) - 1)) * sigma
        parts = ("band_correlation", "graininess", "unevenness")
        return replace(self.with_levels(bands), **{k: read * getattr(self, k) for k in parts})

    def with_levels(self, levels: np.ndarray) -> Self:
        return replace(self, bands=tuple(levels.tolist()))
