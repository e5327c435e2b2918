"""A bounded sample of 8 × 8 patches, as cosine coefficients.

White noise gives every coefficient the same variance, and they are independent. Patches can thus
be chosen by some coefficients and measured by the others, without bias from the choice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SIZE = 8
_STEPS = np.arange(SIZE)
COSINES = np.cos(np.pi * np.outer(_STEPS, _STEPS + 0.5) / SIZE)
COSINES /= np.linalg.norm(COSINES, axis=1, keepdims=True)
_BASIS = np.kron(COSINES, COSINES)[1:]
_MIXED = np.kron(*[np.diff(np.eye(SIZE), axis=0)] * 2)
# The frequencies of the 63 coefficients besides the mean.
VERTICAL, HORIZONTAL = np.divmod(np.arange(1, SIZE**2), SIZE)
ORDER = VERTICAL + HORIZONTAL
FINE = ORDER >= 8

_MOST_IN_ALL = 24_000
_MOST_PER_BAND = 16_000
_FEWEST_PER_BAND = 200


@dataclass(frozen=True)
class Spectra:
    """The same places in every band. All arrays begin with the axes (bands, places)."""

    pixels: np.ndarray
    means: np.ndarray
    coefficients: np.ndarray
    energies: np.ndarray  # the squared coefficients
    usable: np.ndarray  # no pixel is missing, and it is no constant border or saturated area
    area: float  # how many pixels a patch adds to its neighbours, at most 64

    def covering(self, pixels: float) -> int:
        """How many patches hold about that many different pixels."""
        return math.ceil(pixels / self.area)


def sample_spectra(crops: Sequence[np.ndarray]) -> Spectra | None:
    """Patches spread evenly over the crops, or None if hardly any fit between their gaps."""
    crops = [crop for crop in crops if min(crop.shape[1:]) >= SIZE]
    if not crops:
        return None
    stride = _stride(crops)
    pixels = np.concatenate([_gather(crop, stride) for crop in crops], axis=1, dtype=np.float64)
    complete = np.ones(pixels.shape[:2], bool)
    if not all(np.isfinite(crop).all() for crop in crops):
        known = np.isfinite(pixels)
        complete = np.asarray(known.all(axis=-1))
        if complete.sum(axis=1).max() < 0.05 * np.count_nonzero(known) / known[:, 0].size:
            return None
        pixels[~complete] = 0
    if complete.sum(axis=1).max() < 16:
        return None
    coefficients, energies, means, blank = (
        part.reshape(*complete.shape, *part.shape[1:])
        for part in _describe(pixels.reshape(-1, SIZE**2))
    )
    area = min(stride, SIZE) ** 2
    return Spectra(pixels, means, coefficients, energies, _usable(pixels, blank, complete), area)


def _describe(pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each patch's coefficients, their squares, its mean, and whether it is blank."""
    # Without the offset, a constant patch has coefficients of exactly zero.
    relative = pixels - pixels[:, :1]
    coefficients = relative @ _BASIS.T
    energies = coefficients**2
    return coefficients, energies, pixels.mean(axis=-1), _is_blank(relative, energies)


def _stride(crops: Sequence[np.ndarray]) -> float:
    wanted = min(max(_MOST_IN_ALL // len(crops[0]), _FEWEST_PER_BAND), _MOST_PER_BAND)
    places = sum((crop.shape[1] - SIZE + 1) * (crop.shape[2] - SIZE + 1) for crop in crops)
    # A fractional stride meets every phase of a JPEG's blocks or a sensor's mosaic.
    return math.ceil(math.sqrt(places / wanted) - 0.4) + 0.4


def _starts(length: int, stride: float) -> np.ndarray:
    """Positions that a flip maps onto each other."""
    last = length - SIZE
    half = np.arange(last / 2 % stride / 2, last / 2 + 0.1, stride).astype(int)
    return np.array(sorted({*half, *(last - half)}))


def _gather(crop: np.ndarray, stride: float) -> np.ndarray:
    rows, columns = (_starts(length, stride) for length in crop.shape[1:])
    windows = sliding_window_view(crop, (SIZE, SIZE), axis=(1, 2))
    return windows[:, rows[:, None], columns].reshape(len(crop), -1, SIZE**2)


def _is_blank(relative: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Whether most 2 × 2 cells lack the mixed difference that any noise would give them."""
    mixed = np.abs(relative @ _MIXED.T)
    rounding = 1e-3 * np.sqrt(energies.mean(axis=-1, keepdims=True))
    return np.count_nonzero(mixed <= rounding, axis=-1) > len(_MIXED) // 2


def _usable(pixels: np.ndarray, blank: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Leave out the blank patches of borders and saturated areas.

    Blank patches at many other levels show that there is little noise, and stay. A band that is
    mostly blank even at its edges is a drawing, and has no patch to measure.
    """
    usable = complete & ~blank
    for band in np.flatnonzero((complete & blank).any(axis=1)):
        blanks = np.flatnonzero(complete[band] & blank[band])
        values = pixels[band, blanks]
        middles = np.sort(values, axis=-1)[:, SIZE**2 // 2 - 1 : SIZE**2 // 2 + 1]
        levels, counts = np.unique(middles, return_counts=True)
        present = pixels[band, complete[band]]
        fills = [present.min(), present.max(), levels[counts.argmax()]]
        content = blanks[~np.isin(values, fills).any(axis=-1)]
        others = usable[band].sum()
        if others <= max(_count_clean_edges(values), 0.005 * len(blanks)):
            usable[band] = False
        elif len(content) > 0.1 * others:
            usable[band, content] = True
        elif counts.max() > 0.02 * others:
            usable[band] &= ~_touches_distant_fill(pixels[band], usable[band], fills[-1])
    return usable


def _count_clean_edges(blanks: np.ndarray) -> int:
    """How many blank patches hold edges or lines; none if they hold specks, as sparse counts do."""
    varied = blanks[np.ptp(blanks, axis=-1) > 0]
    if not len(varied):
        return 0
    centred = varied - varied.mean(axis=-1, keepdims=True)
    z = (centred / np.linalg.norm(centred, axis=-1, keepdims=True)).reshape(-1, SIZE, SIZE)
    neighbours = (
        (z[:, 1:], z[:, :-1]),
        (z[:, :, 1:], z[:, :, :-1]),
        (z[:, 1:, 1:], z[:, :-1, :-1]),
        (z[:, 1:, :-1], z[:, :-1, 1:]),
    )
    correlation = max(np.einsum("nij,nij", *pair) for pair in neighbours) / len(z)
    return len(z) if correlation > 0.15 else 0


def _touches_distant_fill(pixels: np.ndarray, usable: np.ndarray, fill: float) -> np.ndarray:
    """The patches on the rim of a border whose value, such as −9999, lies far from the data."""
    touches = np.asarray((pixels == fill).any(axis=-1))
    data = pixels[usable & ~touches]
    if data.size and abs(fill - np.clip(fill, data.min(), data.max())) > np.ptp(data) / 2:
        return touches
    return np.zeros_like(touches)


def lowest(scores: np.ndarray, among: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """In each band, that many patches of the lowest scores, and any that tie with them."""
    ranked = np.sort(np.where(among, scores, np.inf), axis=1)
    last = np.clip(counts.astype(int), 1, ranked.shape[1]) - 1
    return among & (scores <= np.take_along_axis(ranked, last[:, None], axis=1) * (1 + 1e-6))


def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the patches of each band; 0 where all weights are."""
    return divide((values * weights).sum(axis=1), weights.sum(axis=1))


def divide(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient where the denominator is positive, and 0 elsewhere."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
