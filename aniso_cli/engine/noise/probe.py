"""A random stand-in for the noise."""

import numpy as np

from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.operators.gaussian import gaussian


def noise_like(shape: tuple[int, ...], noise: Noise, seed: int) -> np.ndarray:
    """A float32 field (bands, rows, columns) of unit variance; ±1 for white noise."""
    generator, bands = np.random.default_rng(seed), shape[0]

    def signs(count: int, octaves: np.ndarray) -> np.ndarray:
        field = (2 * generator.integers(0, 2, (count, *shape[1:]), np.int8) - 1).astype(np.float32)
        if noise.is_white:
            return field
        # A blur gives neighbours the correlation ρ, and the finest octave the share 1 − (1 + ρ)²/4.
        correlation = np.clip(2 * np.sqrt(1 - octaves[0]) - 1, 1e-3, 0.99)
        field = gaussian(field, float(-4 * np.log(correlation)) ** -0.5)
        return field / field.std()

    if bands == 1 or not noise.band_correlation:
        return signs(bands, noise.octaves[0])
    (shared, own), field = np.sqrt(noise.axis_variances).tolist(), signs(bands, noise.octaves[1])
    return own * (field - field.mean(axis=0)) + shared / bands**0.5 * signs(1, noise.octaves[0])
