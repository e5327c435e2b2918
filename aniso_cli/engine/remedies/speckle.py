"""Speckle, whose deviation is in proportion to the signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.blocks import Blocks, middle_neighbours
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile

# Its least deviation over the mean, and the least ratio of bright to dark that shows the law.
LEAST_CONTRAST, LEAST_RANGE = 0.04, 2.0
RANGES, FEWEST_BLOCKS = 8, 36
# The lower over the upper quartile of the blocks' contrast. Texture's is far less even.
LEAST_EVENNESS = 0.55
# Coarse over fine energy: of noise that is about white, and of grains that span several pixels.
WHITE_TILT, COARSE_TILT = 1.33, 16.0
# From benchmarks.fitting.
LOOK_WEIGHT = 0.3
# The mean is put back over this width, at which its own noise is about 2 % of the speckle's.
MEAN_WIDTH = 16.0


@dataclass(frozen=True)
class Speckle(Remedy):
    """Noise of a deviation in proportion to √(value² + floor²), which asinh makes even."""

    floor: float
    #: The value at which the noise keeps its level.
    typical: float
    #: The deviation over the mean.
    contrast: float
    #: Its grains span several pixels.
    coarse: bool = False

    @property
    def weight(self) -> float:
        """The factor on the level that its fine detail shows. Cutting its tail makes it coarser."""
        return 1 + LOOK_WEIGHT * min(self.contrast, 1) ** 2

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


def find_speckle(blocks: Sequence[Blocks], unit: float, forced: bool) -> Speckle | None:
    """`unit` is that of the blocks' energies."""
    table = np.hstack([np.reshape([b.means, b.coarse, b.fine, b.cut], (4, -1)) for b in blocks])
    table = table[:, np.isfinite(table[0])]
    lit = table[0] > 0
    if np.count_nonzero(lit) < (1 if forced else max(FEWEST_BLOCKS, 0.7 * len(lit))):
        return None
    means, coarse, fine, cut = table[:, lit]
    typical, tilts = float(np.median(means)), coarse / fine
    deviations = unit * np.sqrt((coarse + fine) / 2)
    flat = (tilts <= np.quantile(tilts, 0.7)) & (cut <= max(np.quantile(cut, 0.7), 0.03))
    middles, levels = _by_brightness(means[flat], deviations[flat])
    floors = middles[0] * 2.0 ** np.arange(-4, max(math.log2(middles[-1] / middles[0]), 0.1), 0.5)
    misfits = np.log(levels / np.hypot(middles, floors[:, None])).std(axis=1)
    floor = float(floors[misfits.argmin()])
    low, contrast, high = np.quantile(deviations / np.hypot(means, floor), (0.25, 0.5, 0.75))
    rise = math.hypot(middles[-1], floor) / math.hypot(middles[0], floor)
    tilt, misfit = np.median(tilts), misfits.min()
    shown = rise > LEAST_RANGE and low > LEAST_EVENNESS * high and misfit < 0.2
    # Ultrasound is grey, and compressed to a law between the two.
    grey = all(np.array_equal(b.fine, b.fine[[0] * len(b.fine)], equal_nan=True) for b in blocks)
    if (
        shown
        and grey
        and tilt > COARSE_TILT
        and contrast > 2 * LEAST_CONTRAST
        and rise > 2 * LEAST_RANGE
    ):
        return Speckle(floor, typical, float(contrast), coarse=True)
    shown &= contrast > LEAST_CONTRAST * (1 if tilt < WHITE_TILT else 4) and tilt < 3 * WHITE_TILT
    shown &= misfit < _misfit_of_photons(middles, levels) + 0.01
    return Speckle(floor, typical, float(contrast)) if shown or forced else None


def _by_brightness(means: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The medians of both, in ranges of equal ratio that have enough blocks."""
    low, high = np.quantile(means, (0.01, 0.99))
    ranges = np.digitize(means, np.geomspace(low, high, RANGES + 1)[1:-1])
    counts = np.bincount(ranges)
    filled = np.flatnonzero(counts >= min(8, counts.max()))
    return np.array([[np.median(v[ranges == k]) for k in filled] for v in (means, deviations)])


def _misfit_of_photons(means: np.ndarray, deviations: np.ndarray) -> float:
    """Their variance is a line in the mean. The error of its best fit, in the deviation's log."""
    terms = np.array([means, np.ones(len(means))]).T / deviations[:, None] ** 2
    terms /= terms.max(axis=0)
    line = terms @ np.linalg.lstsq(terms, np.ones(len(terms)))[0]
    return float(np.log(np.maximum(line, 1e-9)).std() / 2)
