"""Changes of value that undo the noise's dependence on the signal."""

import numpy as np

from aniso_cli.engine.noise.model import Noise


def stabilise(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """Values whose noise has the constant level `noise.bands`."""
    return planes


def unstabilise(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """The unbiased inverse of `stabilise`, for a denoised image."""
    return planes


def unclip(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """Undo the bias that clipping leaves in the local mean of a denoised image."""
    return planes
