"""Maps of direction and shear, and their dominant direction, gathered block by block."""

from functools import reduce

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.runtime.execution import PART_VALUES, copied, map_threads, pointwise
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.steering.angles import EstimatedAngles
from aniso_cli.engine.steering.double import double_tensor, stronger_first, two_directions
from aniso_cli.engine.steering.fields import matrices
from aniso_cli.engine.steering.scales import Scales
from aniso_cli.engine.steering.shear import EstimatedShear, shear_of
from aniso_cli.engine.steering.tensor import (
    coherence,
    fourfold,
    products,
)
from aniso_cli.frozen import frozen

BINS = 720
# Peaks are sought at this resolution, and the second one at least this far from the first.
PEAK_DEGREES, APART_DEGREES = 1.5, 12.0
# A window that holds the corners of most shapes, and the coherence of a clear direction in it.
WIDE_WINDOW, CLEAR = 40.0, 0.6


def angle_map(angles: EstimatedAngles, frame: Frame) -> Outcome:
    tensor = angles.tensor(frame)
    return _map(np.degrees(angles.radians(tensor)), tensor)


def double_map(scales: Scales, frame: Frame) -> Outcome:
    tensor = double_tensor(frame, products(frame.gradient(scales.sigma)), scales.rho)
    found = pointwise(stronger_first, tensor, matrices(two_directions, tensor))
    return Outcome(
        np.degrees(found[:2]), layers={"coherence": found[2], "energy": np.sqrt(np.abs(tensor[0]))}
    )


def shear_map(shear: EstimatedShear, frame: Frame) -> Outcome:
    tensor = shear.tensor(frame)
    return _map(shear_of(tensor, shear.as_printed), tensor)


def _map(values: np.ndarray, tensor: np.ndarray) -> Outcome:
    layers = {"coherence": per_pixel(coherence, tensor), "energy": copied(tensor[2])}
    return Outcome(values[None], layers=layers)


@frozen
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


def has_one_direction(frames: list[Frame], sigma: float) -> bool:
    """Whether edges agree over a wide window more as lines than as the sides of rectangles."""
    lines = squares = energy = 0.0
    for frame in frames:
        raw = products(frame.gradient(sigma))
        one, two = (frame.blurred(t, WIDE_WINDOW) for t in (raw, per_pixel(fourfold, raw)))
        lines, squares = lines + np.hypot(*one[:2]).sum(), squares + np.hypot(*two[:2]).sum()
        energy += one[2].sum()
    return bool(lines > squares and lines > CLEAR * energy)
