"""Noise that is too sparse or too coarse for the methods, made ordinary on a coarser grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Growth, Noise
from aniso_cli.engine.remedies.blocks import typical_levels
from aniso_cli.engine.remedies.remedy import Mosaic, Remedy, Restore, Tile, mean_of_known

# Photons in a pixel, from which on their noise can be made even.
ENOUGH = 2.0
# The widths of a grain from which on every second, third and fourth pixel is taken.
COARSE_GRAINS = (1.25, 1.45, 1.8)
MOST_STEP, FEWEST_PIXELS = 9, 16


@dataclass(frozen=True)
class Phases(Remedy):
    """Every `step`-th pixel is an image of its own. All of them are restored and interleaved."""

    step: int
    #: Each pixel first becomes the mean of the step × step around it, which pools their photons.
    pooled: bool

    def reach(self, inner: int) -> int:
        return self.step * (inner + 2)

    def thinned(self, crop: np.ndarray) -> np.ndarray:
        start = self.step // 2
        return np.ascontiguousarray(self._pooled(crop)[..., start :: self.step, start :: self.step])

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        mosaic, pooled = Mosaic(tile), tile.holding(self._pooled(tile.values))
        for row, column in product(*(range(min(self.step, n)) for n in tile.values.shape[-2:])):
            where = slice(row, None, self.step), slice(column, None, self.step)
            mosaic.add(restore(pooled.part(*where)), where, 1.0)
        return mosaic.outcome().mapped(self._joined)

    def _joined(self, planes: np.ndarray) -> np.ndarray:
        """The phases err each in its own way, which would show as a grid."""
        return mean_of_known(planes, self.step / 4)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        if not self.pooled:
            return values
        known, side = np.isfinite(values), self.step // 2
        sums = np.array([np.where(known, values, 0), known], float)
        for _ in range(2):
            padded = np.pad(sums, [(0, 0)] * (sums.ndim - 1) + [(side, side)], "symmetric")
            shifted = (padded[..., k : k + sums.shape[-1]] for k in range(self.step))
            sums = reduce(np.add, shifted).swapaxes(-1, -2)
        return np.where(known, sums[0] / np.maximum(sums[1], 1), np.nan).astype(values.dtype)


def thinning_for(noise: Noise, crops: Sequence[np.ndarray]) -> Phases | None:
    """If the pixels were interpolated, so that the grain is coarser than the network knows."""
    if not noise.grain or noise.grain.width < COARSE_GRAINS[0] or (noise.certainty or 0) < 0.9:
        return None
    coarse, fine = typical_levels(crops)
    if fine > 0.06 * coarse or min(crops[0].shape[1:]) < 6 * FEWEST_PIXELS:
        return None
    return Phases(1 + sum(noise.grain.width >= width for width in COARSE_GRAINS), pooled=False)


def pooling_for(noise: Noise, size: tuple[int, ...], exact: bool) -> tuple[Phases, Noise] | None:
    """If a pixel has too few photons for its noise to be made even; and the noise once pooled."""
    assert noise.growth
    slopes, levels = np.array(noise.growth.slopes), np.array(noise.bands)
    photons = (
        np.min(np.square(levels / slopes)[slopes > 0], initial=math.inf)
        if slopes.all()
        else math.inf
    )
    # A law that was estimated states the mean count, which is far below that of what shows.
    photons *= 1 if exact else 4
    step = 2 * round((math.sqrt(ENOUGH / photons) - 1) / 2 + 0.25) + 1  # odd, so it has a centre
    step = min(step, MOST_STEP, (min(size) // FEWEST_PIXELS - 1) // 2 * 2 + 1)
    if step < 3:
        return None
    lines = np.array([slopes, noise.growth.intercepts]) / step**2
    pooled = replace(noise, bands=tuple((levels / step).tolist()), clipped=(-math.inf, math.inf))
    return Phases(step, pooled=True), replace(pooled, growth=Growth(*map(tuple, lines.tolist())))
