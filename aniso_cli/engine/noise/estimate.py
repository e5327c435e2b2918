"""The noise estimate."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.noise.model import Noise


def estimate_noise(crops: Sequence[np.ndarray]) -> Noise:
    """Estimate the noise from crops of shape (bands, rows, columns), NaN where missing."""
    details = np.concatenate([np.diff(np.diff(c, 2, axis=1), 2, axis=2).ravel() for c in crops])
    details = details[np.isfinite(details)]
    sigma = float(np.median(np.abs(details))) / (6 * 0.6745) if details.size else 0.0
    return Noise.white(sigma, len(crops[0]))
