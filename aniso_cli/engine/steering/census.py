"""The dominant direction of a map, gathered frame by frame or tile by tile."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from aniso_cli.engine.execution import PART_VALUES, map_threads

BINS = 720
# Peaks are sought at this resolution, and the second one at least this far from the first.
PEAK_DEGREES, APART_DEGREES = 1.5, 12.0


@dataclass(frozen=True)
class Census:
    #: Coherent energy by angle; bin k is centred at (k/BINS − ½) · period.
    histogram: np.ndarray
    energy: float
    period: int

    def __add__(self, other: "Census") -> "Census":
        return Census(self.histogram + other.histogram, self.energy + other.energy, self.period)

    @property
    def coherence(self) -> float:
        """1 if the whole image has one direction, 0 if it has none or all."""
        return self._share(abs(np.fft.rfft(self.histogram)[1]))

    @property
    def local_coherence(self) -> float:
        """The mean over the pixels, whether or not their directions agree."""
        return self._share(self.histogram.sum())

    def peaks(self) -> tuple[float | None, float | None]:
        """The two most frequent angles in degrees; None for an image without structure."""
        if not self.histogram.any():
            return None, None
        centres = (np.arange(BINS) / BINS - 0.5) * self.period
        distance = (centres - centres[:, None] + self.period / 2) % self.period - self.period / 2
        nearby = np.exp(-0.5 * np.minimum((distance / PEAK_DEGREES) ** 2, 100)) * self.histogram
        density = nearby.sum(axis=1)
        first = int(density.argmax())
        second = int((density * (np.abs(distance[first]) > APART_DEGREES)).argmax())
        return round(float(centres[first]), 2), round(float(centres[second]), 2)

    def _share(self, amount: float) -> float:
        return round(min(float(amount) / self.energy, 1.0), 4) if self.energy > 0 else 0.0


def take_census(
    degrees: np.ndarray, coherence: np.ndarray, energy: np.ndarray, period: int
) -> Census:
    """`degrees` has a last axis of one or two directions, and NaN where missing."""
    count = degrees.size // PART_VALUES + 1
    fields = degrees.reshape(-1, degrees.shape[-1]), coherence.ravel(), energy.ravel()
    parts = list(zip(*(np.array_split(field, count) for field in fields), strict=True))
    return reduce(Census.__add__, map_threads(lambda part: _of_part(period, *part), parts))


def _of_part(period: int, degrees: np.ndarray, coherence: np.ndarray, energy: np.ndarray) -> Census:
    known = np.isfinite(degrees[..., 0])
    energy = np.abs(energy[known])
    weights = energy * coherence[known] / degrees.shape[-1]
    histogram = np.zeros(BINS)
    for direction in np.moveaxis(degrees, -1, 0):
        bins = np.rint((direction[known] / period + 0.5) * BINS).astype(np.intp) % BINS
        histogram += np.bincount(bins, weights, BINS)
    return Census(histogram, float(energy.sum(dtype=float)), period)
