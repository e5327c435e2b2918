"""The level of white noise: the fine detail of the patches that have no coarse detail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from aniso_cli.engine.noise.clipping import clipping_effects
from aniso_cli.engine.noise.model import LEAST_VARIANCE, Noise
from aniso_cli.engine.noise.spectra import (
    FINE,
    HORIZONTAL,
    ORDER,
    SIZE,
    VERTICAL,
    Spectra,
    average,
    divide,
    lowest,
)

# About 60 % of the patches of pure noise have less coarse energy than this many variances.
_FLATNESS = 1.05
_FEWEST_PIXELS = 2000
_PATTERN_POWER = 6
_FEWEST_DIFFERENCES = 12
_NORMAL_QUARTILE = 0.6745


@dataclass(frozen=True)
class Detail:
    """The mean energy of each patch's coarse and fine coefficients."""

    coarse: np.ndarray
    fine: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra) -> Self:
        """Coarse are the coefficients below the fine ones, weighted to where texture is."""
        coarse = (ORDER[FINE].min() > ORDER) / np.sqrt(ORDER)
        return cls(*(spectra.energies @ (weights / weights.sum()) for weights in (coarse, FINE)))


@dataclass(frozen=True)
class Exposure:
    """What clipping and growth do to the noise in each patch."""

    shares: np.ndarray  # its variance, relative to the band's
    kurtosis: np.ndarray
    measurable: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra, noise: Noise) -> Self:
        shares, kurtosis = clipping_effects(spectra.means, noise)
        if noise.growth:
            relative = divide(noise.variance_at(spectra.means), np.square(noise.bands)[:, None])
            shares *= np.maximum(relative, LEAST_VARIANCE)
        # Where little noise is left, a small error in that share is a large one in the result.
        enough = np.minimum(0.6 * average(shares, spectra.usable), 0.25)
        return cls(shares, kurtosis, spectra.usable & (shares >= enough[:, None]))


def white_level(spectra: Spectra, detail: Detail, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """The deviation of each band, given a guess at its noise, and the patches that showed it."""
    exposure = Exposure.of(spectra, noise)
    shares, among = exposure.shares, exposure.measurable
    # Clipped noise is not Gaussian, so its coarse and fine energies are correlated. This mixture
    # of the two is not correlated with the fine energy.
    mixture = exposure.kurtosis * FINE.sum() / (2 * SIZE**2)
    fine = detail.fine / shares
    coarse = np.maximum((1 + mixture) * detail.coarse / shares - mixture * fine, 0)
    flattest = lowest(coarse, among, np.full(len(among), spectra.covering(_FEWEST_PIXELS)))
    flat = flattest | lowest(coarse, among, among.sum(axis=1) // 10)
    for _ in range(4):
        variances = average(fine, flat * shares)
        flat = flattest | (among & (coarse < _FLATNESS * variances[:, None]))
    return np.sqrt(average(fine, flat * shares)), flat


def without_patterns(spectra: Spectra, detail: Detail, flat: np.ndarray) -> Detail:
    """The detail with any fine pattern taken out that even the flat patches repeat.

    A weave or a screen lies in a few principal components, while noise fills them all alike.
    """
    if flat.sum(axis=1).max() < spectra.covering(_FEWEST_PIXELS):
        return detail
    fine = detail.fine.copy()
    for band, coefficients in enumerate(spectra.coefficients):
        sample = coefficients[flat[band]][:, FINE]
        moments = sample.T @ sample
        powers = np.linalg.eigvalsh(moments)
        typical = np.median(powers)
        plain = powers <= _PATTERN_POWER * typical
        if not plain.all() and _PATTERN_POWER * powers[0] > typical > 0:
            axes = np.linalg.eigh(moments).eigenvectors[:, plain]
            fine[band] = np.mean((coefficients[:, FINE] @ axes) ** 2, axis=1)
    return Detail(detail.coarse, fine)


def coarseness(detail: Detail, flat: np.ndarray) -> float:
    """Coarse over fine energy in the flat patches: up to 1 if they hold only white noise."""
    coarse, fine = float(detail.coarse[flat].sum()), float(detail.fine[flat].sum())
    return coarse / fine if fine else math.inf


def tilt(spectra: Spectra, flat: np.ndarray) -> float:
    """The correlation of neighbouring pixels, summed over both axes; 0 if chance explains it.

    Noise with the correlations ρ has about the spectrum 1 + 2 Σ ρ cos ω. The fine coefficients
    show it, and had no part in the choice of the flat patches.
    """
    waves = np.cos(np.pi / SIZE * np.array([0 * ORDER, VERTICAL, HORIZONTAL])[:, FINE])
    energies = flat.ravel() @ spectra.energies.reshape(flat.size, -1)
    level, *slopes = np.linalg.lstsq(waves.T, energies[FINE])[0]
    found = float(sum(slopes) / (2 * level)) if level > 0 else 0.0
    # Its standard error is about 4 over the root of the number of pixels.
    return found if found * math.sqrt(flat.sum() * spectra.area) > 4 * 4 else 0.0


def unclipped_level(spectra: Spectra, detail: Detail, noise: Noise) -> Noise:
    """The level before clipping: the one at which the corrected measurement returns itself."""
    for _ in range(4):
        start = np.array(noise.bands)
        once, _ = white_level(spectra, detail, noise)
        if np.allclose(once, start, rtol=0.003, atol=0):
            return noise.with_levels(once)
        twice, _ = white_level(spectra, detail, noise.with_levels(once))
        # Heavy clipping makes the iteration slow, so jump to the limit of its geometric series.
        step = once - start
        rate = np.clip(divide((twice - once) * step, step**2), 0, 0.75)
        limit = np.maximum(once + (twice - once) / (1 - rate), twice / 2)
        noise = noise.with_levels(np.minimum(limit, noise.clipped[1] - noise.clipped[0]))
    return noise


def difference_level(crops: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each band's deviation and number of samples, where there is no room for patches."""
    levels, counts = np.zeros((2, len(crops[0])))
    for band in range(len(levels)):
        planes = [crop[band].astype(np.float64) for crop in crops]
        planes = [np.where(np.isfinite(plane), plane, np.nan) for plane in planes]
        mixed = [np.diff(np.diff(plane, axis=0), axis=1) / 2 for plane in planes]
        second = [np.diff(plane, 2, axis) / np.sqrt(6) for plane in planes for axis in (0, 1)]
        for differences in (mixed, second):
            sizes = np.abs(np.concatenate([d[np.isfinite(d)] for d in differences]))
            if sizes.size >= _FEWEST_DIFFERENCES:
                levels[band], counts[band] = np.median(sizes) / _NORMAL_QUARTILE, sizes.size / 2
                break
    return levels, counts
