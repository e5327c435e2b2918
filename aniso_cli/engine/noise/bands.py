"""How the noise of an image's bands is related."""

from dataclasses import replace

import numpy as np

from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.spectra import FINE, ORDER, Spectra, divide

# Faint texture, which bands share, stays below this.
_LEAST_CORRELATION = 0.3


def relate_bands(spectra: Spectra, flat: np.ndarray, noise: Noise) -> Noise:
    """The noise with the correlation between its bands, and equal levels if they are alike."""
    levels = equalise(np.array(noise.bands), flat.sum(axis=1) * spectra.area)
    correlation = correlation_of(spectra, flat, FINE)
    if correlation > _LEAST_CORRELATION:
        # Compression leaves colour noise at low frequencies only, where the fine ones miss it.
        correlation = min(correlation, correlation_of(spectra, flat, ORDER >= 2))
    if correlation > _LEAST_CORRELATION:
        noise = replace(noise, band_correlation=round(correlation, 3))
    elif not noise.growth:
        # What little the bands share is texture, and was counted as noise.
        levels *= np.sqrt(1 - np.clip(correlation, 0, 0.1))
    return replace(noise, bands=tuple(levels.tolist()))


def correlation_of(spectra: Spectra, flat: np.ndarray, coefficients: np.ndarray) -> float:
    """The mean correlation of these coefficients between two bands, where both are flat."""
    places = flat.sum(axis=0) >= 2
    if places.sum() < spectra.covering(200):
        return 0.0
    flat = flat[:, places]
    details = spectra.coefficients[:, places][..., coefficients]
    details = details * flat[..., None]
    sigmas = np.sqrt(divide((details**2).sum(axis=(1, 2)), flat.sum(axis=1)))
    details = divide(details, sigmas[:, None, None])
    own = (details**2).sum(axis=(0, 2))
    shared = (details.sum(axis=0) ** 2).sum(axis=-1) - own
    return float(divide(shared.sum(), own @ (flat.sum(axis=0) - 1)))


def equalise(levels: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """One level for all bands, unless one differs by more than texture and chance explain.

    `pixels` is the number of pixels on which each level was measured.
    """
    common = np.sqrt(np.mean(levels**2))
    tolerances = 0.08 + 4 / np.sqrt(np.maximum(pixels, 1))
    alike = levels.all() and (np.abs(levels - common) <= tolerances * common).all()
    return np.full_like(levels, common) if alike else levels
