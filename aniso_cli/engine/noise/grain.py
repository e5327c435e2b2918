"""Noise that is correlated between pixels, and how to tell it from texture.

Both have more power at middle frequencies than at the finest. But the power of noise levels off
towards the lowest frequencies and is the same everywhere, while that of texture keeps rising and
varies from place to place.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from aniso_cli.engine.noise.level import Exposure
from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.spectra import (
    COSINES,
    HORIZONTAL,
    ORDER,
    SIZE,
    VERTICAL,
    Spectra,
    divide,
    lowest,
)

_RADII = np.hypot(VERTICAL, HORIZONTAL)
_LOW = (_RADII > 1) & (_RADII < 2.5)
_MIDDLE = (_RADII > 2.5) & (_RADII < 5.05)
# Upright and level edges only reach the coefficients on the axes.
_OBLIQUE = (VERTICAL > 0) & (HORIZONTAL > 0)
_FINEST = ORDER >= 10
# Whatever its spectrum, noise that a flip leaves unchanged is independent between these classes.
_PARITIES = (VERTICAL % 2 * 2 + HORIZONTAL % 2)[:, None] == np.arange(4)
_GRAINS = np.arange(0.26, 2.51, 0.02)
_SHARES = (0.1, 0.3, 0.6)
_FEWEST_PIXELS = 1000
# More bands than this have too few patches each for a spectrum of their own.
_MOST_BANDS_FITTED = 4
# Rounding and the picture's own noise lie under the grain, with these shares of its variance.
_WHITE_FLOORS = np.array([0.001, 0.004, 0.015, 0.05])


def gaussian_kernel(grain: float) -> np.ndarray:
    """The blur that turns white noise into noise of this grain and the same variance."""
    radius = int(4 * grain) + 1
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / grain) ** 2)
    return kernel / np.linalg.norm(kernel)


@cache
def _gaussian_spectra() -> np.ndarray:
    """For each grain, the variances of a patch's 64 coefficients under noise of variance 1."""
    lags = np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)))
    spectra = []
    for grain in _GRAINS:
        kernel = gaussian_kernel(grain)
        correlations = np.correlate(np.concatenate([kernel, np.zeros(SIZE)]), kernel)
        variances = (COSINES @ correlations[lags] * COSINES).sum(axis=1)
        spectra.append(np.outer(variances, variances).ravel())
    return np.array(spectra)


def find_grain(spectra: Spectra, noise: Noise) -> Noise | None:
    """The noise with its grain and its true level, or None unless it is clearly correlated."""
    exposure = Exposure.of(spectra, noise)
    if exposure.measurable.sum(axis=1).max() < spectra.covering(_FEWEST_PIXELS / _SHARES[0]):
        return None
    powers = _flat_spectra(spectra, exposure.shares, exposure.measurable)
    present = (powers > 0).all(axis=(1, 2))
    if not present.any():
        return None
    # The geometric mean of Gaussian spectra is Gaussian, even if their grains differ.
    pooled = np.exp(np.log(powers[present]).mean(axis=0))
    if not _is_noise(pooled):
        return None
    common = _without_texture(pooled[0])
    variances = common.mean() * powers[:, 0, _MIDDLE].mean(axis=1) / pooled[0, _MIDDLE].mean()
    if len(powers) <= _MOST_BANDS_FITTED:
        variances[present] = [_without_texture(band).mean() for band in powers[present, 0]]
    return replace(noise.with_levels(np.sqrt(variances)), grain=_matching_grain(common))


def _flat_spectra(spectra: Spectra, shares: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Mean energies (bands, _SHARES, coefficients) over the flattest shares of the patches.

    Each parity class is measured on patches that the other three chose.
    """
    totals, fewest = among.sum(axis=1), spectra.covering(_FEWEST_PIXELS)

    def measure(weights: np.ndarray, fractions: tuple[float, ...]) -> np.ndarray:
        scores = spectra.energies @ (weights[..., None] * ~_PARITIES) / shares[..., None]
        counts = [np.maximum(fraction * totals, fewest) for fraction in fractions]
        chosen = np.stack([lowest(s, among, n) for n in counts for s in np.moveaxis(scores, -1, 0)])
        chosen = chosen.swapaxes(0, 1).astype(float)
        means = divide(chosen @ spectra.energies, chosen @ shares[..., None])
        return (means.reshape(len(among), -1, 4, len(ORDER)) * _PARITIES.T).sum(axis=2)

    rough = measure(1 / np.sqrt(ORDER), (0.3,))[:, 0]
    return measure(divide(1 / ORDER, rough), _SHARES)


def _fit_gaussian(spectrum: np.ndarray) -> tuple[np.ndarray, float]:
    """The spectrum of blurred noise that fits above the lowest frequencies, and its log error."""
    weights = (_RADII > 2.5) * spectrum / (spectrum + 0.03 * np.median(spectrum[_LOW]))
    weights /= weights.sum()
    residuals = np.log(spectrum / (_gaussian_spectra()[:, 1:] + _WHITE_FLOORS[:, None, None]))
    levels = residuals @ weights
    errors = np.abs(residuals - levels[..., None]) @ weights
    # A floor that rivals the grain at middle frequencies is white noise on texture.
    errors[_WHITE_FLOORS[:, None] > 0.2 * _gaussian_spectra()[:, 1:][:, _MIDDLE].mean(axis=1)] = (
        np.inf
    )
    best = np.unravel_index(errors.argmin(), errors.shape)
    return np.exp(levels[best]) * _gaussian_spectra()[best[1]], float(errors[best])


def _is_noise(spectra: np.ndarray) -> bool:
    flattest = spectra[0]
    model, misfit = _fit_gaussian(flattest)
    rise = np.median(flattest[_MIDDLE & _OBLIQUE]) / np.median(flattest[_FINEST])
    if rise < 1.3 or misfit > 0.33:
        return False
    # How much the power above the white floor grows as less flat patches are let in.
    gains = np.median((spectra[1:] / flattest)[:, _LOW | _MIDDLE], axis=1) - 1
    near, far = np.maximum(gains, 0) / (1 - 1 / rise)
    low_excess = np.exp(np.log(flattest / model[1:])[_LOW].mean())
    return bool(near < 0.6 and low_excess > 0.45 and low_excess * (1 + far) ** 0.2 < 1.3)


def _without_texture(spectrum: np.ndarray) -> np.ndarray:
    """All 64 variances: as measured, but extrapolated where the picture's shading dominates."""
    model, _ = _fit_gaussian(spectrum)
    plateau = min(1.0, float(np.median((spectrum / model[1:])[_LOW])))
    ceiling = model[1:] * np.where(_RADII < 2.5, plateau, 1.5)
    return np.concatenate([[plateau * model[0]], np.minimum(spectrum, ceiling)])


def _matching_grain(spectrum: np.ndarray) -> float:
    """The grain that puts the same share of the variance into the low frequencies."""
    low = np.concatenate([[True], _RADII < 2.5])
    shares = _gaussian_spectra()[:, low].sum(axis=1)
    return float(np.interp(spectrum[low].sum() / spectrum.mean(), shares, _GRAINS))
