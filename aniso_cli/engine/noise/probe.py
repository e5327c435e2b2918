"""Random fields that are correlated as the noise is."""

import math

import numpy as np

from aniso_cli.engine.noise.grain import gaussian_kernel
from aniso_cli.engine.noise.model import Noise


def noise_like(shape: tuple[int, ...], noise: Noise, seed: int) -> np.ndarray:
    """A float32 field (bands, rows, columns) of unit variance; ±1 for white noise."""
    generator = np.random.default_rng(seed)
    kernel = gaussian_kernel(noise.grain).tolist() if noise.grain else [1.0]
    bands, rows, columns = shape
    margin = len(kernel) - 1

    def signs(count: int) -> np.ndarray:
        bits = generator.integers(0, 2, (count, rows + margin, columns + margin), np.int8)
        return (2 * bits - 1).astype(np.float32)

    field = signs(bands)
    if bands > 1 and (shared := noise.band_correlation):
        field = math.sqrt(1 - shared) * field + math.sqrt(shared) * signs(1)
    if margin:
        field = np.asarray(sum(tap * field[:, i : i + rows] for i, tap in enumerate(kernel)))
        field = np.asarray(sum(tap * field[..., i : i + columns] for i, tap in enumerate(kernel)))
    return field
