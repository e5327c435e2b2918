"""Fields that follow the noise: its level at each pixel, and a random stand-in for it."""

import math

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.noise.grain import gaussian_kernel
from aniso_cli.engine.noise.model import Curve, Grain, Noise
from aniso_cli.engine.runtime.execution import pointwise


def relative_level(frame: Frame, basis: Basis, noise: Noise) -> np.ndarray | float:
    """The noise at each pixel over its typical level."""
    if frame.level is not None:
        return frame.level
    if noise.curve is None:
        return 1.0
    blurred = frame.holding(basis.brightness(frame.planes)).smoothed(Curve.BLUR)[0]
    knots = (np.array(noise.curve.brightness) - basis.offset.mean()) / basis.unit
    levels = noise.curve.levels
    return pointwise(lambda part: np.asarray(np.interp(part, knots, levels), np.float32), blurred)


def noise_like(shape: tuple[int, ...], noise: Noise, seed: int) -> np.ndarray:
    """A float32 field (bands, rows, columns) of unit variance; ±1 for white noise."""
    generator = np.random.default_rng(seed)
    bands, rows, columns = shape

    def signs(count: int, grain: Grain | None) -> np.ndarray:
        kernel = gaussian_kernel(grain.width).tolist() if grain else [1.0]
        margin = len(kernel) - 1
        bits = generator.integers(0, 2, (count, rows + margin, columns + margin), np.int8)
        field = (2 * bits - 1).astype(np.float32)
        field = np.asarray(sum(tap * field[:, i : i + rows] for i, tap in enumerate(kernel)))
        return np.asarray(sum(tap * field[..., i : i + columns] for i, tap in enumerate(kernel)))

    field = signs(bands, noise.colour_grain or noise.grain)
    if bands == 1 or not (noise.band_correlation or noise.colour_grain):
        return field
    shared, own = (math.sqrt(variance) for variance in noise.axis_variances)
    return own * (field - field.mean(axis=0)) + shared / math.sqrt(bands) * signs(1, noise.grain)
