"""White noise whose level changes across the image, as after a flat-field or a depth gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise, unclip
from aniso_cli.engine.noise.clipping import remaining_deviation
from aniso_cli.engine.noise.spectra import SIZE
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.blocks import Blocks, in_blocks
from aniso_cli.engine.remedies.remedy import Mosaic, Remedy, Restore, Tile, mean_of_known

# In blocks: the side of the regions that are compared, and the width over which a level is read.
REGION, WIDTH = 4, 2.5
# A flat block's coarse energy is under so many times its fine one, as in 3 of 4 of noise's.
FLATNESS = 1.3
# The median energy of white noise is at least this share of its mean.
LEAST_EVENNESS = 0.8
# The ratio of the noisiest regions' level to the quietest's from which it counts as varying.
LEAST_RATIO = 1.6
# The ratio of the levels at which the method runs, and how many there are to either side.
STEP, MOST_STEPS = 1.35, 12
# In steps. A level that is too low costs more than one that is too high.
BIAS = 0.1
# Pixels of context around the part of the image that one level serves.
CONTEXT = 24


@dataclass(frozen=True)
class Varying(Remedy):
    """Runs the method at a ladder of levels, each where it applies, and blends between them."""

    #: At the typical level, which the method expects.
    noise: Noise
    #: What the blocks read where it has that level.
    typical: float
    ends: tuple[float, float]

    def reach(self, inner: int) -> int:
        return inner + math.ceil(3 * WIDTH * SIZE)

    def evened(self, crop: np.ndarray) -> np.ndarray:
        """With its detail scaled so that the noise is even. Good for measuring only."""
        base = mean_of_known(crop, 3.0)
        return (base + (crop - base) / self._levels(crop, (0, 0), False)).astype(crop.dtype)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        values, mosaic = tile.values, Mosaic(tile)
        # What the method is told is the noise that clipping has left.
        rungs = np.log(self._levels(values, tile.origin, False)) / math.log(STEP) + BIAS
        rungs = np.clip(rungs, -MOST_STEPS, MOST_STEPS)
        centre = np.nanmedian(np.append(values[..., ::8, ::8], 0))
        for rung in range(math.floor(rungs.min()), math.ceil(rungs.max()) + 1):
            weight = np.clip(1.5 - 2 * np.abs(rungs - rung), 0, 1).astype(np.float32)
            if weight.any():
                rows, columns = (np.flatnonzero(weight.any(axis=k)) for k in (1, 0))
                where = _widened(rows), _widened(columns)
                part, level = tile.part(*where), STEP**rung
                outcome = restore(part.holding(centre + (part.values - centre) / level))
                outcome = outcome.mapped(partial(_scaled, centre, level))
                mosaic.add(outcome, where, weight[where])
        return mosaic.outcome().mapped(partial(self._unclipped, tile))

    def _unclipped(self, tile: Tile, planes: np.ndarray) -> np.ndarray:
        if not self.noise.is_clipped:
            return planes
        levels, result = self._levels(tile.values, tile.origin, True), np.zeros_like(planes)
        rungs = np.clip(np.log2(levels), -4, 4) * 2
        for rung in range(math.floor(rungs.min()), math.ceil(rungs.max()) + 1):
            noise = self.noise.scaled_to(self.noise.sigma * 2 ** (rung / 2))
            result += np.maximum(1 - np.abs(rungs - rung), 0) * unclip(planes, noise)
        return result

    def _levels(
        self, values: np.ndarray, origin: tuple[int, int], before_clipping: bool
    ) -> np.ndarray:
        """Over the typical one, at each pixel."""
        size = values.shape[-2:]
        # The blocks lie on the whole image's grid, so that tiles agree.
        top, left = (-start % SIZE for start in origin)
        rows, columns = (size[0] - top) // SIZE, (size[1] - left) // SIZE
        if min(rows, columns) < 1:
            return np.ones(size, np.float32)
        whole = values[..., top : top + rows * SIZE, left : left + columns * SIZE]
        blocks = Blocks.of(whole, self.typical, self.ends)
        coarse, fine, cut = (
            v.reshape(-1, rows, columns) for v in (blocks.coarse, blocks.fine, blocks.cut)
        )
        shares = np.repeat(
            np.square(self.noise.bands) / self.noise.sigma**2, len(fine) // len(values)
        )
        kept = np.maximum(shares, 1e-6)[:, None, None] * (
            remaining_deviation(cut) ** 2 + 1e-3 if before_clipping else 1
        )
        logs, flat = np.log(fine / kept) + 1 / 28, coarse < FLATNESS * fine
        for _ in range(2):
            weights = flat.sum(axis=0)
            smooth = _local_plane(np.where(flat, logs, 0).sum(axis=0), weights)
            # Chosen by the coarse energy alone, the fine one has no bias.
            flat = (coarse < FLATNESS * kept * np.exp(smooth)) & (np.abs(logs - smooth) < 2.5)
        down, across = (
            (np.arange(n) - start - (SIZE - 1) / 2) / SIZE
            for n, start in zip(size, (top, left), strict=True)
        )
        lines = np.array([np.interp(across, np.arange(columns), line) for line in smooth])
        below = np.clip(down, 0, rows - 1)
        first = below.astype(int)
        share = (below - first)[:, None]
        return np.exp(
            ((1 - share) * lines[first] + share * lines[np.minimum(first + 1, rows - 1)]) / 2,
            dtype=np.float32,
        )


def _scaled(centre: float, level: float, planes: np.ndarray) -> np.ndarray:
    return centre + (planes - centre) * level


def _widened(indices: np.ndarray) -> slice:
    return slice(max(indices[0] - CONTEXT, 0), indices[-1] + 1 + CONTEXT)


def _local_plane(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean nearby, or further away where there is none; 0 far from all."""
    near, far = (gaussian(np.array([sums, weights]), width) for width in (WIDTH, 4 * WIDTH))
    return (near[0] + 0.02 * far[0]) / (near[1] + 0.02 * far[1] + 1e-6)


def region_levels(blocks: Sequence[Blocks]) -> np.ndarray:
    """The mean value and the variance before clipping of the regions that hold white noise alone.

    As (2, bands, regions), with NaN for the others.
    """
    found = []
    for each in blocks:
        means, coarse, fine, cut, middle = (in_blocks(v, REGION) for v in vars(each).values())
        flat = (coarse < FLATNESS * fine) & (cut < 0.4)
        counts = np.where(flat.sum(axis=-1) >= 0.4 * REGION**2, flat.sum(axis=-1), np.nan)
        kept = remaining_deviation(np.minimum(cut, 0.4)) ** 2
        mean, even, high = (
            (np.where(flat, v, 0).sum(axis=-1) / counts).reshape(len(v), -1)
            for v in (means, middle / kept, fine / kept)
        )
        # A fine weave is flat too, but its energy lies in a few coefficients.
        found.append([mean, np.where(even > LEAST_EVENNESS * high, high, np.nan)])
    return np.concatenate(found, axis=-1)


def find_varying(
    blocks: Sequence[Blocks], unit: float, noise: Noise, ends: tuple[float, float], forced: bool
) -> Varying | None:
    """Unless the regions' levels are alike, or follow their brightness as `noise` does."""
    means, variances = region_levels(blocks)
    seen = np.isfinite(variances) & (np.array(noise.bands) > 0)[:, None]
    if not noise.sigma or not seen.any() or (not forced and seen.sum() < max(8, 0.25 * seen.size)):
        return None
    shares = np.maximum(np.square(noise.bands) / noise.sigma**2, 1e-12)[:, None]
    expected = np.maximum(noise.variance_at(np.nan_to_num(means)), 1e-300)
    low, high = np.sqrt(np.quantile((variances / expected)[seen], (0.06, 0.94)))
    if high < LEAST_RATIO * low and not forced:
        return None
    typical = unit * math.sqrt(np.median((variances / shares)[seen]))
    plain = replace(Noise(noise.bands), band_correlation=noise.band_correlation).scaled_to(typical)
    return Varying(replace(plain, clipped=noise.clipped), typical, ends)
