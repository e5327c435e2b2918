"""The reader's description of the noise. If it is even and white, flat patches give its level."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.noise.level import as_white
from aniso_cli.engine.noise.model import UNCLIPPED, Noise, ramp
from aniso_cli.engine.noise.reading import Reading

# Between these chances, a trait goes from not holding to holding.
DOUBT = (0.3, 0.7)
# The logarithm of the factor between the two levels, up to which the patches' is taken.
AGREEMENT = (0.35, 0.15)
# Coarse over fine energy in the flat patches, which is 1 for white noise.
WHITE_PATCHES = (1.6, 1.2)
# Noise of this share of the detail in a typical cell is fainter than the reader resolves.
FAINT = (0.08, 0.04)
# A camera's bands differ from their mean level by up to this factor, and are read as they are.
CAMERA_BALANCE = 2.0


def estimate_noise(crops: Sequence[np.ndarray], origins: Sequence[Place] = ()) -> Noise:
    """From crops of shape (bands, rows, columns) that have NaN where a sample is missing.

    They are one whole image, frames of a stack, or pieces that begin at these `origins`.
    """
    plain, coarseness = as_white(crops)
    flat, measured = ramp(coarseness, *WHITE_PATCHES), np.array(plain.bands)
    reading = Reading.of(crops, origins or [(0, 0)] * len(crops), _balance(measured, flat))
    if reading is None:
        return plain
    ratio = plain.sigma / Noise(tuple(reading.bands)).sigma
    proven = flat * ramp(ratio * reading.typical, *FAINT)
    noisy, white, even = (
        max(ramp(reading.traits[name], *DOUBT), proven) for name in ("noisy", "white", "even")
    )
    trust = max(white * even * ramp(abs(math.log(ratio or 1e-9)), *AGREEMENT), proven)
    bands = noisy * (measured + (1 - trust) * (reading.bands - measured))
    if not bands.any():
        return Noise.white(0, len(bands))
    correlation = plain.band_correlation
    if len(bands) == 3 and len(reading.view.groups) == 1 and reading.bands.all():
        correlation += (1 - white) * (1.5 * reading.shares[0].sum() - 0.5 - correlation)
    noise = Noise(
        tuple(bands.tolist()), float(correlation), UNCLIPPED, 1 - white, 1 - even, reading
    )
    return replace(noise, clipped=plain.clipped) if noise.is_white else noise


def _balance(levels: np.ndarray, flat: float) -> np.ndarray:
    """Each band's noise beside the others'. The patches show it exactly if they are `flat`."""
    if not (noisy := levels > 0).any():
        return np.ones(len(levels))
    logs, slack = np.log(np.where(noisy, levels, 1)), (1 - flat) * math.log(CAMERA_BALANCE)
    logs -= np.median(logs[noisy])
    return np.where(noisy, np.exp(logs - logs.clip(-slack, slack)), 1 - flat)
