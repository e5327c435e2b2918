"""The reader's description of the noise. If it is even and white, flat patches give its level."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.noise.clipping import unclipped_share
from aniso_cli.engine.noise.level import measure_patches
from aniso_cli.engine.noise.model import UNCLIPPED, Noise, ramp
from aniso_cli.engine.noise.reading import Reading
from aniso_cli.engine.operators.sampling import has_few_values, has_labels

# Each pair holds the ends of a `ramp`: where a property is absent, and where it is certain.
# These three are on the network's probabilities, and on the spread of its levels.
NOISY, WHITE, EVEN = (0.2, 0.5), (0.6, 0.9), (1.4, 1.25)
# Uneven noise is more often a mixture, whose coarse part would mislead the risk estimate.
EVEN_IS_WHITER = 0.2
# The patches' level over the reader's. Texture raises it; only uneven noise lowers it.
# The first is from benchmarks.fitting.
NOT_LOWER, NOT_HIGHER = (0.88, 0.94), (1.4, 1.15)
# The patches' coarseness and spread.
WHITE_PATCHES, EVEN_PATCHES = (1.6, 1.2), (1.5, 1.35)
# The noise as a share of the detail in a typical cell.
MODEST, FAINT, RESOLVED = (0.4, 0.25), (0.08, 0.04), (0.005, 0.01)
# The share of the noise that is left. On a ground at the very limit it is 0.58.
CUT = (0.85, 0.7)
# A camera's bands differ from their mean level by up to this factor, and are read as they are.
CAMERA_BALANCE = 2.0


def estimate_noise(crops: Sequence[np.ndarray], origins: Sequence[Place] = ()) -> Noise:
    """Estimate the noise from crops (bands, rows, columns), with NaN where a sample is missing.

    They are one whole image, frames of a stack, or pieces that begin at these `origins`.
    """
    patches = measure_patches(crops)
    plain = patches.noise
    if patches.woven or (not plain.sigma and (has_few_values(crops) or has_labels(crops))):
        return plain
    flat, measured = ramp(patches.coarseness, *WHITE_PATCHES), np.array(plain.bands)
    balance = _balance(patches.medians, flat)
    reading = Reading.of(crops, origins or [(0, 0)] * len(crops), balance)
    if reading is None:
        return plain
    ratio = plain.sigma / Noise(tuple(reading.bands)).sigma
    # Where noise is cut off all over, the reader may see only what is left of it.
    left = unclipped_share(crops, plain)
    ratio = max(ratio * left, min(ratio, 1))
    agreement = ramp(ratio, *NOT_LOWER) * ramp(ratio, *NOT_HIGHER)
    alike = ramp(patches.spread, *EVEN_PATCHES)
    # The reader is poor at faint noise, as on a steep surface, and on white paper. There the
    # patches decide. A black ground counts only in even noise: above it there may be photons.
    even = ramp(reading.spread, *EVEN)
    faint = ramp(max(ratio, 1) * reading.typical, *FAINT)
    below_white = unclipped_share(crops, replace(plain, clipped=(-math.inf, plain.clipped[1])))
    paper = max(ramp(below_white, *CUT), even * ramp(left, *CUT))
    proven = flat * max(faint, paper * alike, agreement * alike * ramp(reading.typical, *MODEST))
    noisy = ramp(reading.traits["noisy"], *NOISY) * ramp(reading.typical, *RESOLVED)
    white = ramp(reading.traits["white"] + EVEN_IS_WHITER * even * (1 + flat), *WHITE)
    noisy, white, even = (max(trait, proven) for trait in (noisy, white, even))
    trust = max(white * agreement, proven)
    even = max(even, trust * alike)
    trust *= even
    bands = noisy * (measured + (1 - trust) * (reading.bands - measured))
    if not bands.any():
        return Noise.white(0, len(bands))
    correlation = plain.band_correlation
    if len(bands) == 3 and len(reading.view.groups) == 1 and reading.bands.all():
        correlation += (1 - white) * (1.5 * reading.shares[0].sum() - 0.5 - correlation)
    # A trace of it would let a law be fitted to nothing.
    unevenness = round(1 - even, 1)
    noise = Noise(
        tuple(bands.tolist()), float(correlation), UNCLIPPED, 1 - white, unevenness, reading
    )
    return replace(noise, clipped=plain.clipped) if noise.is_white else noise


def _balance(levels: np.ndarray, flat: float) -> np.ndarray:
    """Each band's noise beside the others'. The patches show it exactly if they are `flat`."""
    if not (noisy := levels > 0).any():
        return np.ones(len(levels))
    logs, slack = np.log(np.where(noisy, levels, 1)), (1 - flat) * math.log(CAMERA_BALANCE)
    logs -= np.median(logs[noisy])
    return np.where(noisy, np.exp(logs - logs.clip(-slack, slack)), 1 - flat)
