"""Bare counts of photons, whose law is known exactly and whose sum is kept."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.frozen import frozen

# Counts are told by their lattice of values if this share of the pixels has none.
LEAST_EMPTY = 0.05
# The width over which the sum of the counts is kept.
SUM_WIDTH = 16.0


@frozen
class Sums(Remedy):
    """Hands each count to the result around it, in proportion, so that none is lost or gained."""

    counted: Photons

    def reach(self, inner: int) -> int:
        return inner + math.ceil(4 * SUM_WIDTH)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile).mapped(partial(by_frame, self._shared, tile.values))

    def _shared(self, noisy: np.ndarray, planes: np.ndarray) -> np.ndarray:
        zeros = self.counted.zeros[:, None, None]
        counts, rates = (np.fmax(each - zeros, 0) for each in (noisy, planes))
        unit = np.maximum(counts.mean(axis=(1, 2), keepdims=True), 1e-300)
        counts, rates = counts / unit, rates / unit + 1e-3 * np.isfinite(planes)
        factors = gaussian(counts / np.maximum(gaussian(rates, SUM_WIDTH), 1e-9), SUM_WIDTH)
        return np.where(np.isfinite(planes), zeros + unit * rates * factors, planes).astype(
            planes.dtype
        )


def counted_photons(crops: Sequence[np.ndarray]) -> Photons | None:
    """The exact law, if all bands hold bare counts of which many are 0, at any gain and offset."""
    lines = []
    for band in range(len(crops[0])):
        if (line := _counted_band([crop[band] for crop in crops])) is None:
            return None
        lines.append(line)
    zeros, gains, means = np.array(lines).T
    return Photons(zeros, gains, gains * np.sqrt(means))


def _counted_band(planes: Sequence[np.ndarray]) -> tuple[float, float, float] | None:
    """The value of no count, the step of one, and the mean count where the photons fall."""
    sample = np.concatenate([plane[::4].ravel() for plane in planes])
    sample = sample[np.isfinite(sample)]
    if not sample.size or np.mean(sample == (zero := sample.min())) < LEAST_EMPTY:
        return None
    if not (lit := sample[sample > zero].astype(float) - zero).size:
        return None
    gain = float(lit.min())
    if np.mean(np.abs(lit / gain - np.rint(lit / gain)) < 0.02) < 0.99:
        return None
    counts = np.concatenate([np.rint((plane - zero) / gain) for plane in planes])
    around = counts[:-2, 1:-1] + counts[2:, 1:-1]

    def triples(where: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each count, and its neighbours' mean and difference; not at hot pixels or edges."""
        left, own, right = (counts[1:-1, k : k + where.shape[1]][where] for k in range(3))
        known = np.isfinite(own + left + right)
        known &= np.maximum(own, left + right) < 12 + 3 * around[where]
        left, own, right = (each[known].astype(float) for each in (left, own, right))
        return own, (left + right) / 2, right - left

    own, other, step = triples(around < 20)
    # A Poisson count n has E n(n − 1) = λ², which is also the mean product of two neighbours.
    doubles, pairs = own @ (own - 1), own @ other
    spread, total = np.square(own - other).sum() / 1.5, own.sum()
    # Pixels two apart differ no more than neighbours do, unlike those of a dark picture.
    further = step @ step / 2
    if not 0.75 * spread < further < 1.25 * spread:
        return None
    if total < 50 or not 0.75 < spread / total < 1.35 or not 0.5 < (doubles + 8) / (pairs + 8) < 2:
        return None
    own, other, _ = triples(np.isfinite(around))
    return float(zero), gain, max(own @ other / own.sum(), own.mean())
