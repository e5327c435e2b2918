"""A bounded sample of 8 × 8 patches, as cosine coefficients.

White noise gives every coefficient the same variance, and they are independent. Patches can thus
be chosen by some coefficients and measured by the others, without bias from the choice.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aniso_cli.engine.network.cells import BLOCK as SIZE, TRANSFORM
from aniso_cli.engine.runtime.execution import map_threads
from aniso_cli.frozen import frozen

_DOWN, _ACROSS = np.divmod(np.arange(SIZE**2), SIZE)
_ORDER = _DOWN + _ACROSS
FINE = _ORDER >= SIZE
# The others but for the mean, weighted to where texture is.
_COARSE = (~FINE & (_ORDER > 0)) / np.sqrt(np.maximum(_ORDER, 1))
# Those of them that a slope leaves empty.
_MIDDLE = ~FINE & (np.minimum(_DOWN, _ACROSS) > 1)
_MEANS = np.transpose([each / each.sum() for each in (_COARSE, _MIDDLE, FINE)])
_IS_CELL = _ACROSS[: -SIZE - 1] < SIZE - 1
_MOST_IN_ALL, _MOST_PER_BAND, _FEWEST_PER_BAND, _FEWEST = 24_000, 16_000, 200, 16
# So many patches stay in the cache.
_LOT = 1000


@frozen
class Spectra:
    """The same places in every band. All arrays begin with the axes (bands, places)."""

    pixels: np.ndarray
    means: np.ndarray
    details: np.ndarray  # the fine coefficients
    coarse: np.ndarray  # the mean energy of the coarse coefficients
    middle: np.ndarray
    fine: np.ndarray
    usable: np.ndarray  # no pixel is missing, and it is no border, drawing or saturated area
    area: float  # how many pixels a patch adds to its neighbours, at most 64


def sample_spectra(crops: Sequence[np.ndarray]) -> Spectra | None:
    """Patches spread evenly over the crops, or None if hardly any fit between their gaps."""
    if min(crops[0].shape[1:]) < SIZE:
        return None
    wanted = min(max(_MOST_IN_ALL // len(crops[0]), _FEWEST_PER_BAND), _MOST_PER_BAND)
    places = sum((crop.shape[1] - SIZE + 1) * (crop.shape[2] - SIZE + 1) for crop in crops)
    # A fractional stride meets every phase of a JPEG's blocks or a sensor's mosaic.
    stride = math.ceil(math.sqrt(places / wanted) - 0.4) + 0.4
    pixels = np.concatenate([_gather(crop, stride) for crop in crops], axis=1)
    known = np.isfinite(pixels)
    if not known.all():
        complete = np.asarray(known.all(axis=-1))
        if complete.sum(axis=1).max() < max(0.05 * known.sum() / known[:, 0].size, _FEWEST):
            return None
        pixels[~complete] = 0
    if pixels.shape[1] < _FEWEST:
        return None
    lots = np.array_split(pixels, -(-pixels[..., 0].size // _LOT), axis=1)
    parts = zip(*map_threads(_measures, lots), strict=True)
    means, details, coarse, middle, fine, usable = (np.concatenate(part, axis=1) for part in parts)
    return Spectra(pixels, means, details, coarse, middle, fine, usable, min(stride, SIZE) ** 2)


def _measures(patches: np.ndarray) -> tuple[np.ndarray, ...]:
    # Less one of its pixels, a constant patch has coefficients of exactly zero.
    rises = np.subtract(patches, patches[..., :1], dtype=float)
    coefficients = rises @ TRANSFORM
    means, details = patches[..., 0] + coefficients[..., 0] / SIZE, coefficients[..., FINE]
    coarse, middle, fine = np.moveaxis(np.square(coefficients) @ _MEANS, -1, 0)
    # Any noise would give most 2 × 2 cells a mixed difference, and more of it than rounding does.
    down = rises[..., SIZE:] - rises[..., :-SIZE]
    lively = np.abs(np.diff(down)) > 1e-3 * np.sqrt(coarse + fine)[..., None]
    usable = (lively & _IS_CELL).sum(axis=-1, dtype=np.uint8) > (SIZE - 1) ** 2 // 2
    return means, details, coarse, middle, fine, usable


def _gather(crop: np.ndarray, stride: float) -> np.ndarray:
    def starts(length: int) -> np.ndarray:
        """Positions that a flip maps onto each other."""
        last = length - SIZE
        half = np.arange(last / 2 % stride / 2, last / 2 + 0.1, stride).astype(int)
        return np.array(sorted({*half, *(last - half)}))

    rows, columns = map(starts, crop.shape[1:])
    windows = sliding_window_view(crop, (SIZE, SIZE), axis=(1, 2))
    return windows[:, rows[:, None], columns].reshape(len(crop), -1, SIZE**2)


def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the patches of each band; 0 where all weights are."""
    return divide((values * weights).sum(axis=1), weights.sum(axis=1))


def divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient where the denominator is positive, and 0 elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
