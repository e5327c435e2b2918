"""Photon noise, whose variance is in proportion to the signal, and the root that makes it even."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.noise.laws import law_of, photon_zero
from aniso_cli.engine.noise.spectra import divide
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.engine.runtime.execution import copied, pointwise
from aniso_cli.frozen import frozen

# Anscombe's constant, in photons.
SHIFT = 3 / 8


@frozen
class Photons(Remedy):
    """The generalised Anscombe transform, continued by its tangent below a knee."""

    #: For each band, variance = gain · (value − zero).
    zeros: np.ndarray
    gains: np.ndarray
    #: The level that each band's noise is brought to.
    levels: np.ndarray
    #: In photons. Below this the law is too uncertain to divide by.
    knees: np.ndarray | float = SHIFT

    @property
    def count(self) -> float:
        """The number of photons in a typical pixel of the faintest band."""
        return float(np.square(divide(self.levels, self.gains)).min() or math.inf)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile.holding(self.evened(tile.values))).mapped(self.unevened)

    def evened(self, values: np.ndarray) -> np.ndarray:
        return self._by_band(_root, values)

    def unevened(self, restored: np.ndarray) -> np.ndarray:
        return self._by_band(_unbiased_square, restored)

    def _by_band(self, formula: Callable[..., np.ndarray], planes: np.ndarray) -> np.ndarray:
        result, laws = copied(planes), np.broadcast_arrays(*vars(self).values())
        for band in np.flatnonzero(self.gains):
            law = (float(each[band]) for each in laws)
            pointwise(partial(formula, *law), planes[band], out=result[band])
        return result


def _root(zero: float, gain: float, level: float, knee: float, values: np.ndarray) -> np.ndarray:
    counts = (values - zero) / gain + SHIFT
    below = np.minimum(counts - knee, 0) / math.sqrt(knee)
    return level * (2 * np.sqrt(np.maximum(counts, knee)) + below)


def _unbiased_square(
    zero: float, gain: float, level: float, knee: float, values: np.ndarray
) -> np.ndarray:
    roots, bend = values / (2 * level), math.sqrt(knee)
    curved = np.maximum(roots, bend)
    counts = curved**2 + 2 * bend * np.minimum(roots - bend, 0)
    # Mäkitalo and Foi's closed form for the bias. The tangent has none.
    darkness = math.sqrt(SHIFT) / curved
    bias = 1 / 4 + darkness * (1 / 4 + darkness * (5 / 12 * darkness - 11 / 12))
    return zero + gain * (counts + bias * np.clip(counts / knee - 0.5, 0, 1) - SHIFT)


def photons_for(noise: Noise, means: np.ndarray) -> Photons:
    """The law that fits the reading. If that shows none, the variance goes with the value."""
    zero, darkest, levels = 0.0, 0.0, np.array(noise.bands)
    if noise.reading and law_of(noise):
        zero, darkest = photon_zero(noise.reading)[0], np.quantile(noise.reading.means, 0.02)
    gains = np.where(means > zero, levels**2 / np.maximum(means - zero, 1e-300), 0)
    knees = np.maximum((darkest - zero) / 2 / np.where(gains, gains, np.inf), SHIFT)
    return Photons(np.full(len(levels), zero), gains, levels, knees)
