"""The noise estimate: white noise first, then each complication that the data clearly show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.noise.bands import correlation_of, equalise, relate_bands
from aniso_cli.engine.noise.clipping import find_clip_levels
from aniso_cli.engine.noise.grain import find_grain
from aniso_cli.engine.noise.growth import find_grainy_growth, find_growth
from aniso_cli.engine.noise.level import (
    Detail,
    Exposure,
    coarseness,
    difference_level,
    unclipped_level,
    white_level,
    without_patterns,
)
from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.spectra import FINE, Spectra, lowest, sample_spectra
from aniso_cli.engine.noise.steps import step_noise


def estimate_noise(crops: Sequence[np.ndarray]) -> Noise:
    """Estimate the noise from crops of shape (bands, rows, columns), NaN where missing.

    The crops are one whole image, pieces of a large one, or frames of a stack.
    """
    noise, steps = _from_spectra(crops), step_noise(crops)
    return steps if steps and steps.sigma > noise.sigma else noise


def _from_spectra(crops: Sequence[np.ndarray]) -> Noise:
    white = Noise.white(1.0, len(crops[0]))
    spectra = sample_spectra(crops)
    if spectra is None:
        return white.with_levels(equalise(*difference_level(crops)))
    detail = Detail.of(spectra)
    _, flat = white_level(spectra, detail, white)
    # Smooth shading leaks this little into the fine coefficients.
    smooth = coarseness(detail, flat) > 2e4
    detail = without_patterns(spectra, detail, flat)
    levels, flat = white_level(spectra, detail, white)
    noise = white.with_levels(levels)
    if not levels.any():
        return noise

    noise = replace(noise, clipped=find_clip_levels(spectra, noise.sigma))
    if noise.is_clipped:
        noise = unclipped_level(spectra, detail, noise)
    noise = find_growth(spectra, detail, noise) or noise
    if noise.is_clipped or noise.growth:
        _, flat = white_level(spectra, detail, noise)
    if noise.is_clipped and not noise.growth and _may_be_compressed(spectra, detail, flat):
        spectra, noise, flat = _away_from_smeared_clipping(spectra, detail, noise, flat)

    # Under correlated noise, next to no patch is as flat as white noise would leave it.
    if flat.sum() < 0.35 * spectra.usable.sum() and (grainy := _grainy(spectra, noise)):
        noise = grainy
        exposure = Exposure.of(spectra, noise)
        among, coarse = exposure.measurable, (detail.coarse / exposure.shares).mean(axis=0)
        flat = lowest(coarse * among, among, among.sum(axis=1) // 4)
    elif smooth:
        return white.scaled_to(0)
    return relate_bands(spectra, flat, noise)


def _may_be_compressed(spectra: Spectra, detail: Detail, flat: np.ndarray) -> bool:
    """Compression takes fine detail out of the noise, and most of its colour."""
    return coarseness(detail, flat) > 1.05 or correlation_of(spectra, flat, FINE) > 0.8


def _away_from_smeared_clipping(
    spectra: Spectra, detail: Detail, noise: Noise, flat: np.ndarray
) -> tuple[Spectra, Noise, np.ndarray]:
    """Leave out the darkest and brightest patches if they are quieter than clipping explains.

    Compression after clipping erases what little noise they had left, in all bands at once.
    """
    low, high = noise.clipped
    room = np.minimum(spectra.means - low, high - spectra.means)
    room = np.where(spectra.usable, room, np.inf).min(axis=0)
    inner, level, inner_flat = spectra, noise, flat
    for _ in range(3):
        away = spectra.usable & (room > 4 * level.sigma)
        if away.sum() < 0.1 * spectra.usable.sum():
            break
        inner = replace(spectra, usable=away)
        levels, inner_flat = white_level(inner, detail, noise)
        level = noise.with_levels(levels)
    # What is left may just as well be texture, but then it is far from white.
    if level.sigma > 1.12 * noise.sigma and coarseness(detail, inner_flat) < 2:
        return inner, level, inner_flat
    return spectra, noise, flat


def _grainy(spectra: Spectra, noise: Noise) -> Noise | None:
    """The noise as correlated noise, if it clearly is."""
    growing = None if noise.growth else find_grainy_growth(spectra, noise)
    grainy = (growing and find_grain(spectra, growing)) or find_grain(spectra, noise)
    if grainy and grainy.is_clipped:
        # What clipping takes away depends on the level, which was not known until now.
        return find_grain(spectra, grainy) or grainy
    return grainy
