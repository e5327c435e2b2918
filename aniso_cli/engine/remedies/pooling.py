"""Photons that are too few for their noise to be made even, pooled on a coarser grid."""

import math
from functools import reduce
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.remedies.remedy import OutcomeSum, Remedy, Restore, Tile, mean_of_known
from aniso_cli.frozen import frozen

# Photons in a pixel, from which on their noise can be made even.
ENOUGH = 2.0
MOST_STEP, FEWEST_PIXELS = 9, 16


@frozen
class Pooled(Remedy):
    """Each pixel becomes the mean of step × step, and every `step`-th is an image of its own."""

    step: int

    def reach(self, inner: int) -> int:
        return self.step * (inner + 2)

    def thinned(self, crop: np.ndarray) -> np.ndarray:
        start = self.step // 2
        return np.ascontiguousarray(self._pooled(crop)[..., start :: self.step, start :: self.step])

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        total, pooled = OutcomeSum(tile), tile.holding(self._pooled(tile.values))
        for row, column in product(*(range(min(self.step, n)) for n in tile.values.shape[-2:])):
            where = slice(row, None, self.step), slice(column, None, self.step)
            total.add(restore(pooled.part(*where)), where, 1.0)
        return total.outcome().mapped(self._joined)

    def _joined(self, planes: np.ndarray) -> np.ndarray:
        """The phases err each in its own way, which would show as a grid."""
        return mean_of_known(planes, self.step / 4)

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        known, side = np.isfinite(values), self.step // 2
        sums = np.array([np.where(known, values, 0), known], float)
        for _ in range(2):
            padded = np.pad(sums, [(0, 0)] * (sums.ndim - 1) + [(side, side)], "symmetric")
            shifted = (padded[..., k : k + sums.shape[-1]] for k in range(self.step))
            sums = reduce(np.add, shifted).swapaxes(-1, -2)
        return np.where(known, sums[0] / np.maximum(sums[1], 1), np.nan).astype(values.dtype)


def pooling_for(law: Photons, size: tuple[int, ...], exact: bool) -> tuple[Pooled, Photons] | None:
    """The binning for too few photons, and the noise's law after it. None if there are enough."""
    # A law that was estimated states the mean count, which is far below that of what shows.
    photons = law.count * (1 if exact else 4)
    step = 2 * round((math.sqrt(ENOUGH / photons) - 1) / 2 + 0.25) + 1  # odd, so it has a centre
    step = min(step, MOST_STEP, (min(size) // FEWEST_PIXELS - 1) // 2 * 2 + 1)
    pooled = Photons(law.zeros, law.gains / step**2, law.levels / step) if step > 1 else None
    return (Pooled(step), pooled) if pooled else None
