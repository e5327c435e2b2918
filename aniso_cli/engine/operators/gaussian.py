"""Gaussian smoothing with mirrored borders, at a cost that does not grow with the radius."""

import math
from functools import lru_cache

import numpy as np

from aniso_cli.engine.operators.resampling import Stage, combine_rows, turned
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands

TRUNCATE = 4.0
# From here on a detour over a coarser grid is cheaper than the plain filter.
WIDE = 4.5
_SEPARABLE = Kernel("operators/gaussian.c", "separable")


def gaussian(
    field: np.ndarray, sigma: float | tuple[float, ...], centre: tuple[float, float] = (0.0, 0.0)
) -> np.ndarray:
    """Smooth the last two axes, or as many last axes as `sigma` has entries. Returns float32.

    `centre` is that of a `Frame`.
    """
    sigmas = sigma if isinstance(sigma, tuple) else (sigma, sigma)
    field = np.ascontiguousarray(field, np.float32)
    if field.size == 0 or not any(sigmas):
        return field
    if not compiled():
        from scipy.ndimage import gaussian_filter

        return gaussian_filter(field, sigmas, truncate=TRUNCATE, axes=range(-len(sigmas), 0))
    *outer, down, across = sigmas
    planes = field.reshape(-1, *field.shape[-2:])
    result = np.empty_like(planes)
    if max(down, across) < WIDE:
        _narrow(planes, down, across, result)
    else:
        shrink, enlarge = _coarse_stages(planes.shape[1], down, centre[0])
        columns = turned(combine_rows(planes, shrink))
        for stage in _coarse_stages(planes.shape[2], across, centre[1]):
            columns = combine_rows(columns, stage)
        combine_rows(turned(columns), enlarge, result)
    for axis, radius in enumerate(outer, field.ndim - len(sigmas)):
        lines = result.reshape(math.prod(field.shape[:axis]), field.shape[axis], -1)
        result = combine_rows(lines, _plain_stage(lines.shape[1], radius))
    return result.reshape(field.shape)


def nearby_mean(plane: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The mean of the nearest known values; 0 far from any."""
    plane = np.where(known, plane, 0)
    total = gaussian(plane, 1.0) + 1e-3 * gaussian(plane, 8.0)
    return total / (gaussian(known, 1.0) + 1e-3 * gaussian(known, 8.0) + 1e-9)


def mirrored(index: np.ndarray, size: int) -> np.ndarray:
    index = index % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)


def _nearest(positions: np.ndarray) -> np.ndarray:
    """Ties go up, even after rounding errors, which differ between a tile and its image."""
    return np.floor(positions + 0.500001).astype(np.int64)


def _weights(distance: np.ndarray, sigma: float) -> np.ndarray:
    bell = np.exp(-0.5 * (distance / max(sigma, 1e-3)) ** 2)
    return (bell / bell.sum(axis=-1, keepdims=True)).astype(np.float32)


@lru_cache(maxsize=32)
def _plain_stage(size: int, sigma: float) -> Stage:
    reach = int(TRUNCATE * sigma + 0.5)
    offsets = np.arange(-reach, reach + 1)
    sources = mirrored(np.arange(size)[:, None] + offsets, size)
    return sources, np.tile(_weights(offsets, sigma), (size, 1))


@lru_cache(maxsize=16)
def _coarse_stages(size: int, sigma: float, centre: float) -> tuple[Stage, Stage]:
    """Down to a grid of step 0.7 σ and up again, each with half of the variance.

    At that step the aliasing is below 1e-4, so the grid's position does not show.
    """
    if sigma < WIDE:
        return _plain_stage(size, sigma), _plain_stage(size, 0.0)
    half, step = sigma / math.sqrt(2), 0.7 * sigma
    reach = math.ceil(TRUNCATE * half / step)
    side = math.ceil((size - 1) / 2 / step) + reach + 1
    nodes = (size - 1) / 2 + (centre + step * (np.arange(-side, side + 1) - round(centre / step)))
    fine_reach = math.ceil(TRUNCATE * half)
    near = _nearest(nodes)[:, None] + np.arange(-fine_reach, fine_reach + 1)
    down = mirrored(near, size), _weights(near - nodes[:, None], half)
    pixels = np.arange(size)[:, None]
    around = _nearest((pixels - nodes[0]) / step) + np.arange(-reach, reach + 1)
    return down, (around, _weights(nodes[around] - pixels, half))


def _narrow(planes: np.ndarray, down: float, across: float, out: np.ndarray) -> None:
    count, rows, columns = planes.shape
    taps = _plain_stage(1, across)[1][0]
    padded = mirrored(np.arange(columns + taps.size - 1) - taps.size // 2, columns)
    arguments = planes, *_plain_stage(rows, down), taps, padded, out
    over_bands(_SEPARABLE, rows, count * columns, *arguments)
