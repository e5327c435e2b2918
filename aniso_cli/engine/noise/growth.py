"""Noise whose variance grows in proportion to the signal, as that of counted photons does."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.noise.clipping import clipping_effects
from aniso_cli.engine.noise.level import Detail
from aniso_cli.engine.noise.model import LEAST_VARIANCE, Growth, Noise
from aniso_cli.engine.noise.spectra import FINE, SIZE, Spectra, average, divide

# Up to this many variances of coarse energy, a patch is flat for white noise.
_WHITE_FLATNESS = 1.2
# In typical variances, over ± one deviation of the values.
_LEAST_RISE = 0.3
_LEAST_STANDARD_ERRORS = 6


def find_growth(spectra: Spectra, detail: Detail, noise: Noise) -> Noise | None:
    """The noise with a line through the fine energies of its flat patches.

    None unless most bands clearly show one.
    """
    means = spectra.means
    for _ in range(2 if noise.is_clipped else 1):
        kept, _ = clipping_effects(means, noise)
        among = spectra.usable & (kept > 0.7)
        coarse, fine = detail.coarse / kept, detail.fine / kept
        slopes, intercepts, rise = _fit_lines(spectra, Detail(coarse, fine), among)
        typical = slopes * average(means, spectra.usable) + intercepts
        clear = (rise > _LEAST_RISE) & (typical > 0)
        if 2 * clear.sum() <= np.count_nonzero(noise.bands):
            return None
        grows = (slopes > 0) & (typical > 0)
        typical = np.where(grows, typical, np.square(noise.bands))
        growth = Growth(
            tuple(np.where(grows, slopes, 0).tolist()),
            tuple(np.where(grows, intercepts, typical).tolist()),
        )
        noise = replace(noise, bands=tuple(np.sqrt(typical).tolist()), growth=growth)
    return _without_false_clipping(noise)


def _fit_lines(
    spectra: Spectra, detail: Detail, among: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each band's slope and intercept by reweighted least squares, and its rise if that is sure."""
    means, coarse, fine = spectra.means, detail.coarse, detail.fine
    # With no line yet, only this ratio can find flat patches at every level of noise.
    flat = among & (coarse < _WHITE_FLATNESS * fine)
    weights = flat.astype(float)
    for _ in range(5):
        centre = average(means, weights)
        offsets = means - centre[:, None]
        slopes = divide(average(offsets * fine, weights), average(offsets**2, weights))
        intercepts = average(fine, weights) - slopes * centre
        typical = average(fine, flat)
        line = np.maximum(slopes[:, None] * means + intercepts[:, None], 0.15 * typical[:, None])
        flat = among & (coarse < _WHITE_FLATNESS * line) & (fine < 3 * line)
        weights = flat * divide(typical[:, None], line) ** 2

    deviations = means - average(means, flat)[:, None]
    rise = divide(2 * slopes * np.sqrt(average(deviations**2, flat)), typical)
    independent = flat.sum(axis=1) * spectra.area / SIZE**2
    rise_in_errors = rise / 2 * np.sqrt(independent * FINE.sum() / 2)
    bright = means > average(means, among)[:, None]
    # Noise is a floor. A line that many patches fall far below runs through texture.
    quiet = average(fine < 0.25 * (slopes[:, None] * means + intercepts[:, None]), among & bright)
    return slopes, intercepts, rise * (rise_in_errors > _LEAST_STANDARD_ERRORS) * (quiet < 0.03)


def _without_false_clipping(noise: Noise) -> Noise:
    """Counts pile up at zero because their noise vanishes there, not because it was cut off."""
    low, high = noise.clipped
    if math.isfinite(low):
        variances = noise.variance_at(np.full((len(noise.bands), 1), low))[:, 0]
        if (variances <= 3 * LEAST_VARIANCE * np.square(noise.bands)).all():
            return replace(noise, clipped=(-math.inf, high))
    return noise
