"""The magnitude of a complex signal with Gaussian noise, as MRI gives: it reads too high."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, mean_of_known

BLOCK, DETAIL_WIDTH = 12, 2.0
# Of white noise, the variance that a Gaussian of that width takes away.
DETAIL_SHARE = 1 - 3 / (4 * np.pi * DETAIL_WIDTH**2)
# The darkest blocks are so much below the mean of bare noise, by chance.
DARKEST, DARKEST_LEVEL = 0.05, 0.94
# It is remarked on if so many blocks lie below a signal of this many deviations.
MANY, DIM = 0.1, 1.5


@cache
def _moments() -> np.ndarray:
    """Signals in units of the noise, with the mean and the variance of their magnitudes."""
    signals = np.concatenate([np.linspace(0, 6, 61), np.geomspace(6.5, 20, 12)])
    values = np.linspace(0, 26, 521)[:, None]
    density = values * np.exp(-(values**2 + signals**2) / 2) * np.i0(values * signals)
    means = (values * density).sum(axis=0) / density.sum(axis=0)
    return np.array([signals, means, signals**2 + 2 - means**2])


@dataclass(frozen=True)
class Rician(Remedy):
    """Turns the restored mean into the signal that has it (Koay and Basser, 2006)."""

    #: Of the noise in the real and in the imaginary part.
    sigma: float

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile).mapped(self.signal)

    def signal(self, means: np.ndarray) -> np.ndarray:
        signals, expected, _ = _moments()
        squares = np.square(np.maximum(means / np.float64(self.sigma), 0))
        squares -= np.interp(squares, expected**2, expected**2 - signals**2)
        return (self.sigma * np.sqrt(np.maximum(squares, 0))).astype(means.dtype)


def rician_level(crops: Sequence[np.ndarray]) -> tuple[float, bool]:
    """The noise, if it is Rician; and whether the values are plainly so."""
    pairs = (np.array([crop, crop - mean_of_known(crop, DETAIL_WIDTH)], float) for crop in crops)
    values, details = np.hstack([in_blocks(x, BLOCK).reshape(2, -1, BLOCK**2) for x in pairs])
    usable = np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 0)
    if not usable.any():
        return 0.0, False
    means, variances = values[usable].mean(axis=1), details[usable].var(axis=1) / DETAIL_SHARE
    _, expected, shares = _moments()
    sigma = float(variances.mean()) ** 0.5
    for _ in range(8):
        sigma = float(np.median(variances / np.interp(means / sigma, expected, shares))) ** 0.5
    # No place is darker than bare noise.
    most = float(np.quantile(means, DARKEST)) / (DARKEST_LEVEL * expected[0])
    dim = means < sigma * np.interp(DIM, *_moments()[:2])
    if dim.mean() < MANY or sigma > 1.15 * most:
        return max(min(sigma, most), 0.0), False
    # Unlike clipped Gaussian noise, it keeps off zero; and it has a longer tail upwards.
    skew = np.mean(details[usable][dim] ** 3) / variances[dim].mean() ** 1.5
    return min(sigma, most), bool((values[usable][dim] <= 0).mean() < 0.01 and 0.25 < skew < 0.7)
