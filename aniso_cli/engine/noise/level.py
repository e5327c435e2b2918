"""The level of even white noise, from the fine detail of patches with little coarse detail."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.noise.clipping import clipping_effects, find_clip_levels
from aniso_cli.engine.noise.model import Noise, ramp
from aniso_cli.engine.noise.spectra import FINE, SIZE, Spectra, average, divide, sample_spectra
from aniso_cli.frozen import frozen

# About 60 % of the patches of pure noise have less coarse energy than this many variances.
_FLATNESS = 1.05
_FEWEST_PIXELS = 2000
_FEWEST_DIFFERENCES = 12
_NORMAL_QUARTILE = 0.6745
#: A correlation between the bands is faint texture below the first, and noise above the second.
#: From benchmarks.fitting.
SHARED_NOISE = (0.1, 0.2)


@frozen
class Patches:
    """What the flat 8 × 8 patches show of the noise."""

    #: The estimate, which holds if the noise is white and has one level.
    noise: Noise
    #: Each band's level in a median patch, which holds for uneven noise too.
    medians: np.ndarray
    #: Middle over fine energy, which is 1 for white noise.
    coarseness: float = math.inf
    #: The level of the noisiest patches over that of the flattest, which is 1.3 for even noise.
    spread: float = math.inf
    #: A weave or a screen covers the picture, which the reader cannot tell from grain.
    woven: bool = False


def measure_patches(crops: Sequence[np.ndarray]) -> Patches:
    noise = Noise.white(1.0, len(crops[0]))
    spectra = sample_spectra(crops)
    if spectra is None:
        return Patches(noise.with_levels(levels := _difference_level(crops)), levels)
    levels, flat = _white_level(spectra, noise)
    noise = noise.with_levels(levels)
    if not levels.any():
        return Patches(noise, levels)
    under = np.array(
        [_level_under_weave(*pair) for pair in zip(spectra.details, flat, strict=True)]
    )
    if under.all():
        under *= under**2 > 1e-8 * average(spectra.coarse, flat)  # or it is rounding
        return Patches(noise.with_levels(under), under, woven=True)
    noise = replace(noise, clipped=find_clip_levels(spectra, noise.sigma))
    if noise.is_clipped:
        noise = _unclipped_level(spectra, noise)
        _, flat = _white_level(spectra, noise)
    white = flat | (spectra.usable & (spectra.coarse < _FLATNESS * spectra.fine))
    powers = [
        fine[own] if own.any() else [0] for fine, own in zip(spectra.fine, white, strict=True)
    ]
    medians, highs = np.sqrt([np.quantile(each, (0.5, 0.9)) for each in powers]).T
    levels = _equalised(np.array(noise.bands), flat.sum(axis=1) * spectra.area)
    correlation = max(_correlation(spectra, flat), 0.0)
    shared = correlation * ramp(correlation, *SHARED_NOISE)
    noise = replace(noise, band_correlation=round(shared, 3))
    levels *= np.sqrt(1 - (correlation - shared))  # texture was counted as noise
    coarseness = divide(average(spectra.middle, flat), average(spectra.fine, flat))
    return Patches(
        noise.with_levels(levels),
        _equalised(medians, white.sum(axis=1) * spectra.area),
        float(coarseness[levels > 0].mean()),
        float(divide(highs, levels)[levels > 0].mean()),
    )


def _white_level(spectra: Spectra, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """The deviation of each band, given a guess at its noise, and the patches that showed it."""
    kept, kurtosis = clipping_effects(spectra.means, noise)
    # Where little noise is left, a small error in that share is a large one in the result.
    among = spectra.usable & (
        kept >= np.minimum(0.6 * average(kept, spectra.usable), 0.25)[:, None]
    )
    # Clipped noise is not Gaussian, so its coarse and fine energies are correlated. This mixture
    # of the two is not correlated with the fine energy.
    mixture, fine = kurtosis * FINE.sum() / (2 * SIZE**2), spectra.fine / kept
    coarse = np.maximum((1 + mixture) * spectra.coarse / kept - mixture * fine, 0)
    ranked = np.sort(np.where(among, coarse, np.inf), axis=1)

    def lowest(counts: np.ndarray | int) -> np.ndarray:
        last = ranked[np.arange(len(ranked)), np.clip(counts, 1, ranked.shape[1]) - 1]
        return among & (coarse <= last[:, None] * (1 + 1e-6))

    flattest = lowest(math.ceil(_FEWEST_PIXELS / spectra.area))
    flat = flattest | lowest(among.sum(axis=1) // 10)
    for _ in range(4):
        flat = flattest | (among & (coarse < _FLATNESS * average(fine, flat * kept)[:, None]))
    return np.sqrt(average(fine, flat * kept)), flat


def _level_under_weave(details: np.ndarray, flat: np.ndarray) -> float:
    """A weave lies in a few principal components, and noise fills all alike. 0 without one."""
    powers = np.linalg.eigvalsh(details[flat].T @ details[flat]) / max(flat.sum(), 1)
    plain = powers[powers < 6 * np.median(powers)]
    return float(plain.mean() ** 0.5) if 4 * powers[0] > np.median(powers) < powers[-1] / 30 else 0


def _unclipped_level(spectra: Spectra, noise: Noise) -> Noise:
    """The level before clipping: the one at which the corrected measurement returns itself."""
    for _ in range(4):
        start = np.array(noise.bands)
        once, _ = _white_level(spectra, noise)
        if np.allclose(once, start, rtol=0.003, atol=0):
            return noise.with_levels(once)
        twice, _ = _white_level(spectra, noise.with_levels(once))
        # Heavy clipping makes the iteration slow, so jump to the limit of its geometric series.
        step = once - start
        rate = np.clip(divide((twice - once) * step, step**2), 0, 0.75)
        limit = np.maximum(once + (twice - once) / (1 - rate), twice / 2)
        noise = noise.with_levels(np.minimum(limit, noise.clipped[1] - noise.clipped[0]))
    return noise


def _difference_level(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Each band's deviation, where there is no room for patches."""
    levels, counts = np.zeros((2, len(crops[0])))
    for band in range(len(levels)):
        planes = [np.where(np.isfinite(c[band]), c[band].astype(float), np.nan) for c in crops]
        mixed = [np.diff(np.diff(plane, axis=0), axis=1) / 2 for plane in planes]
        second = [np.diff(plane, 2, axis) / np.sqrt(6) for plane in planes for axis in (0, 1)]
        for differences in (mixed, second):
            sizes = np.abs(np.concatenate([d[np.isfinite(d)] for d in differences]))
            if sizes.size >= _FEWEST_DIFFERENCES:
                levels[band], counts[band] = np.median(sizes) / _NORMAL_QUARTILE, sizes.size / 2
                break
    return _equalised(levels, counts)


def _correlation(spectra: Spectra, flat: np.ndarray) -> float:
    """The mean correlation of the fine coefficients between two bands, where both are flat."""
    places = flat.sum(axis=0) > 1
    if places.sum() * spectra.area < _FEWEST_PIXELS / 10:
        return 0.0
    flat = flat[:, places]
    details = spectra.details[:, places] * flat[..., None]
    sigmas = np.sqrt(divide((details**2).sum(axis=(1, 2)), flat.sum(axis=1)))
    details = divide(details, sigmas[:, None, None])
    own = (details**2).sum(axis=(0, 2))
    shared = (details.sum(axis=0) ** 2).sum(axis=-1) - own
    return float(divide(shared.sum(), own @ (flat.sum(axis=0) - 1)))


def _equalised(levels: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """One level for all bands, unless one differs by more than texture and chance explain."""
    common, tolerances = np.sqrt(np.mean(levels**2)), 0.08 + 4 / np.sqrt(np.maximum(pixels, 1))
    alike = levels.all() and (np.abs(levels - common) <= tolerances * common).all()
    return np.full_like(levels, common) if alike else levels
