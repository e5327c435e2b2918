"""Random fields that are correlated as the noise is."""

import numpy as np

from aniso_cli.engine.noise.model import Noise


def noise_like(shape: tuple[int, ...], noise: Noise, seed: int) -> np.ndarray:
    """A float32 field (bands, rows, columns) of unit variance; ±1 for white noise."""
    return np.random.default_rng(seed).integers(0, 2, shape, np.int8).astype(np.float32) * 2 - 1
