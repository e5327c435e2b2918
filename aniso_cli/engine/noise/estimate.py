"""The noise estimate: white noise first, then each complication that the data clearly show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.noise.bands import correlation_of, equalise, relate_bands
from aniso_cli.engine.noise.clipping import find_clip_levels
from aniso_cli.engine.noise.growth import find_growth
from aniso_cli.engine.noise.level import (
    Detail,
    coarseness,
    difference_level,
    tilt,
    unclipped_level,
    white_level,
    without_patterns,
)
from aniso_cli.engine.noise.metering import metered
from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.spectra import FINE, Spectra, sample_spectra
from aniso_cli.engine.noise.steps import step_noise

# White noise over texture stays below the first tilt. Up to the second, and up to this coarseness,
# the flat patches still show about the level.
LEAST_TILT, STRONG_TILT, MOST_COARSENESS = 0.06, 0.2, 2.0
# There the network is believed only within these factors of it.
AGREEMENT = (0.9, 1.25)
# With a smaller share of flat patches, those may be the finest of the texture.
FEW_FLAT = 0.1
# Sharp pictures, and what cameras leave of their noise, are less coarse than this.
ENLARGED = 20.0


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
        return metered(crops, noise)

    noise = replace(noise, clipped=find_clip_levels(spectra, noise.sigma))
    if noise.is_clipped:
        noise = unclipped_level(spectra, detail, noise)
    noise = find_growth(spectra, detail, noise) or noise
    if noise.is_clipped or noise.growth:
        _, flat = white_level(spectra, detail, noise)
    if noise.is_clipped and not noise.growth and _may_be_compressed(spectra, detail, flat):
        spectra, noise, flat = _away_from_smeared_clipping(spectra, detail, noise, flat)

    if smooth:
        return metered(crops, white.scaled_to(0), enlarged=True)
    noise = relate_bands(spectra, flat, noise)
    correlation, ratio = tilt(spectra, flat), coarseness(detail, flat)
    if correlation > STRONG_TILT or ratio > MOST_COARSENESS:
        return metered(crops, noise, enlarged=ratio > ENLARGED)
    if flat.sum() < FEW_FLAT * spectra.usable.sum():
        noise = replace(noise, certainty=None)
    if correlation > LEAST_TILT and not noise.growth:
        return metered(crops, noise, believed=AGREEMENT)
    return noise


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
