"""Speckle, whose deviation is in proportion to the signal."""

import math
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.noise.laws import speckle_floor
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.measures import middle_neighbours
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.frozen import frozen

# The mean is put back over this width, at which its own noise is about 2 % of the speckle's.
MEAN_WIDTH = 16.0


@frozen
class Speckle(Remedy):
    """Noise of a deviation in proportion to √(value² + floor²), which asinh makes even."""

    floor: float
    #: The value at which the noise keeps its level.
    typical: float

    def reach(self, inner: int) -> int:
        return inner + math.ceil(4 * MEAN_WIDTH)

    def evened(self, values: np.ndarray) -> np.ndarray:
        # The logarithm of few looks has a long tail downwards, which says nothing of the mean.
        least = (middle_neighbours(values)[0] + self.floor) / 2.5 - self.floor
        values = np.where(values < least, least, values)
        even = math.hypot(self.typical, self.floor) * np.arcsinh(values / np.float64(self.floor))
        return even.astype(values.dtype)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        outcome = restore(tile.holding(self.evened(tile.values)))
        return outcome.mapped(partial(self._uneven, tile.values))

    def _uneven(self, noisy: np.ndarray, even: np.ndarray) -> np.ndarray:
        """The mean of a logarithm lies below that of the mean; the residual says how far."""
        result = self.floor * np.sinh(even / np.float64(math.hypot(self.typical, self.floor)))
        scale = np.hypot(result, self.floor)
        known = np.isfinite(result)
        scale, cover = np.where(known, scale, 0), gaussian(known, MEAN_WIDTH) + 1e-9
        # First each pixel counts alike, then by its brightness, which keeps the sum. A bright
        # point that was smoothed away must not light up all around it.
        for unit, most in (
            (scale, 10),
            (gaussian(scale / self.typical, MEAN_WIDTH) * self.typical / cover, 100),
        ):
            residual = np.where(known, noisy - result, 0) / np.maximum(unit, self.floor)
            result += scale * gaussian(np.clip(residual, -most, most), MEAN_WIDTH) / cover
        return result.astype(noisy.dtype)


def speckle_for(noise: Noise, means: np.ndarray) -> Speckle:
    typical = float(np.median(np.abs(noise.reading.means if noise.reading else means))) or 1.0
    return Speckle(speckle_floor(noise.reading)[0] if noise.reading else typical / 100, typical)
