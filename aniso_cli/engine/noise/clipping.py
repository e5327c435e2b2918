"""Gaussian noise that is cut off at the ends of the range of values."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.spectra import SIZE, Spectra
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.engine.runtime.execution import copied, in_parts
from aniso_cli.frozen import frozen

_SCORES = np.linspace(-8, 8, 1601)
_NORMAL_CDF = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in _SCORES])
# Clean values to tabulate, in deviations inwards from a clip level.
_INWARDS = np.linspace(-3, 6, 73)


def find_clip_levels(spectra: Spectra, sigma: float) -> tuple[float, float]:
    """The extremes of the data, where the noise piles up at them; infinite where it does not."""
    # The rim of a border would bring in its value.
    calm = spectra.coarse <= np.quantile(spectra.coarse[spectra.usable], 0.8)
    pixels = spectra.pixels[spectra.usable & calm]
    low, high = float(pixels.min()), float(pixels.max())
    # Overlapping patches count a pixel several times.
    fewest = max(5e-4 * pixels.size, 8 * pixels.shape[1] / spectra.area)
    return (
        low if _piles_up(pixels[pixels <= low + sigma] - low, sigma, fewest) else -math.inf,
        high if _piles_up(high - pixels[pixels >= high - sigma], sigma, fewest) else math.inf,
    )


def _piles_up(distances: np.ndarray, sigma: float, fewest: float) -> bool:
    near = distances[distances < sigma]
    inside = near[near > 0]
    at_level = near.size - inside.size
    # A fill value stands apart from the data, whereas a clipped tail runs right up to its end.
    if at_level < fewest or inside.size < 0.2 * at_level:
        return False
    return bool(at_level > 1.5 * np.count_nonzero(inside < 1.5 * inside.min()))


@frozen
class ClippedMoments:
    """The moments of clip(x + n), as tables (bands, n) over the clean value x."""

    clean: np.ndarray
    mean: np.ndarray
    kept: np.ndarray  # the share of the noise's variance that is left
    kurtosis: np.ndarray  # in excess of a Gaussian's, less the squared skewness

    @classmethod
    def of(cls, noise: Noise) -> Self:
        sigma = np.c_[list(noise.bands)]
        pairs = zip(noise.clipped, (1, -1), strict=True)
        ends = [level + sign * _INWARDS * sigma for level, sign in pairs if math.isfinite(level)]
        clean = np.sort(np.concatenate(ends, axis=1))
        low, high = ((level - clean) / np.where(sigma > 0, sigma, 1) for level in noise.clipped)
        m1, m2, m3, m4 = _raw_moments(np.clip(low, -8, 8), np.clip(high, -8, 8))
        variance = np.maximum(m2 - m1**2, 1e-3)
        third = m3 - m1 * (3 * m2 - 2 * m1**2)
        fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1**2))
        kurtosis = np.clip((fourth - third**2 / variance) / variance**2 - 3, -2, 2)
        mean = np.maximum.accumulate(clean + sigma * m1, axis=1)
        return cls(clean, mean, variance, kurtosis)


def _raw_moments(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    """The first four moments of a standard normal variable that is clipped to these levels."""
    below, above = (np.interp(z, _SCORES, _NORMAL_CDF) for z in (low, -high))
    at_low, at_high = (np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) for z in (low, high))
    between = [np.zeros_like(low), 1 - below - above]
    moments = []
    for power in range(4):
        between.append(power * between[-2] + at_low - at_high)
        at_low, at_high, below, above = at_low * low, at_high * high, below * low, above * high
        moments.append(between[-1] + below + above)
    return moments


def clipping_effects(means: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """For patches of these means: the share of the variance that is left, and the kurtosis."""
    if not noise.is_clipped:
        return np.ones_like(means), np.zeros_like(means)
    table = ClippedMoments.of(noise)
    # As one complex column, both take one search.
    bands = zip(means, table.mean, table.kept + 1j * table.kurtosis, strict=True)
    both = np.array([np.interp(*band) for band in bands])
    kept, kurtosis = both.real, both.imag
    # A patch's mean is noisy itself, and the table is curved.
    return kept * (1 - kurtosis / (2 * SIZE**2)), kurtosis


def remaining_deviation(cut: np.ndarray) -> np.ndarray:
    """About what clipping at one end leaves of the deviation, given the share of pixels it cuts."""
    return np.maximum(1 - cut, 0) ** 0.78


def unclipped_share(crops: Sequence[np.ndarray], noise: Noise) -> float:
    """The share of the deviation that clipping has left where there is noise to remove."""
    if not noise.is_clipped:
        return 1.0
    blocks = np.concatenate([in_blocks(crop, SIZE).reshape(-1, SIZE**2) for crop in crops])
    cut = np.isin(blocks[np.isfinite(blocks).all(axis=1)], noise.clipped).mean(axis=1)
    variance = remaining_deviation(cut) ** 2
    # Weighted by itself, so that saturated areas do not count.
    return float(np.sqrt(variance @ variance / variance.sum())) if variance.any() else 1.0


def unclip(planes: np.ndarray, noise: Noise, level: np.ndarray | None = None) -> np.ndarray:
    """Undo the bias that clipping leaves in the local mean of a denoised image."""
    if not noise.is_clipped:
        return planes
    result, table, (low, high) = copied(planes), ClippedMoments.of(noise), noise.clipped

    def correct(
        means: np.ndarray, biases: np.ndarray, part: np.ndarray, *uneven: np.ndarray
    ) -> None:
        place, scale = part, uneven[0] if uneven else 1
        if uneven:  # as many deviations from the nearer end as under the typical noise
            end, middle = np.where(part - low < high - part, low, high), (high - low) / 2
            place = end + ((part - end) / scale).clip(-middle, middle)
        part += scale * np.interp(place, means, biases)
        np.clip(part, low, high, out=part)

    for plane, mean, clean in zip(result, table.mean, table.clean, strict=True):
        in_parts(partial(correct, mean, clean - mean), plane, *[] if level is None else [level])
    return result
