"""The magnitude of a complex signal with Gaussian noise, as MRI gives: it reads too high."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.frozen import frozen

BLOCK = 12
# The darkest blocks are so much below the mean of bare noise, by chance.
DARKEST, DARKEST_LEVEL = 0.05, 0.94
# It is remarked on if so many blocks lie below a signal of this many deviations.
MANY, DIM = 0.1, 1.5
# The level that was read may be off by this factor.
MISREAD = 1.15


@cache
def _moments() -> np.ndarray:
    """Signals in units of the noise, with the mean and the variance of their magnitudes."""
    signals = np.concatenate([np.linspace(0, 6, 61), np.geomspace(6.5, 20, 12)])
    values = np.linspace(0, 26, 521)[:, None]
    density = values * np.exp(-(values**2 + signals**2) / 2) * np.i0(values * signals)
    means = (values * density).sum(axis=0) / density.sum(axis=0)
    return np.array([signals, means, signals**2 + 2 - means**2])


@frozen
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


def rician_level(crops: Sequence[np.ndarray], level: float) -> tuple[float, bool]:
    """The noise, if it is Rician and its magnitude has that `level`; and whether it plainly is."""
    values = np.vstack(
        [in_blocks(crop.astype(float), BLOCK).reshape(-1, BLOCK**2) for crop in crops]
    )
    known = np.isfinite(values)
    # Beyond the field of view there are zeros, and no noise.
    usable = (known.mean(axis=1) > 0.5) & ((values == 0).mean(axis=1) < 0.1)
    if not (level and usable.any()):
        return level, False
    values, known = values[usable], known[usable]
    means, (signals, expected, shares), sigma = values.mean(axis=1, where=known), _moments(), level
    for _ in range(6):
        sigma = level / float(np.interp(means / sigma, expected, shares).mean()) ** 0.5
    # No place is darker than bare noise.
    most = float(np.quantile(means, DARKEST)) / (DARKEST_LEVEL * expected[0])
    dim = means < sigma * np.interp(DIM, signals, expected)
    if dim.mean() < MANY or sigma > MISREAD * most:
        return max(min(sigma, most), level), False
    # Unlike clipped Gaussian noise, it keeps off zero; and it has a longer tail upwards.
    rests = np.nan_to_num(values - means[:, None])[dim]
    skews = np.mean(rests**3, axis=1) / (np.mean(rests**2, axis=1) ** 1.5 + 1e-300)
    is_skewed = 0.25 < np.median(skews) < 0.7
    # Where the darkest blocks may be bare noise, their mean gives its level more exactly.
    sigma = most if most < MISREAD * sigma else sigma
    return sigma, bool(is_skewed and (values[dim] <= 0).mean() < 0.01)
