"""A second look at a volume, guided by a first restoration (the pilot).

Each cube of 4³ voxels on a grid is grouped with those nearby that are most like it in the pilot.
The group's cosine coefficients shrink by p² / (p² + σ²), where p are the pilot's. This follows the
second stage of BM4D (Maggioni, Katkovnik, Egiazarian and Foi, 2013), with a pilot of ours.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.patches import NO_MATCH, SHIFT_BITS
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import LEAST_BAND_WORK, checkpoint, compiled, over_bands

Triple = tuple[int, int, int]
SIDE, STRIDE, GROUP = 4, 3, 32
_RESTORE = Kernel("patches/cubes.c", "restore_cubes")


def refine(frame: Frame, pilot: np.ndarray, variances: np.ndarray, radii: Triple) -> np.ndarray:
    """`variances` are the noise's `spectrum`. Cubes with a hole take no part."""
    shape, inside = pilot.shape[1:], (..., *(slice(r, -r or None) for r in radii))
    margins = [(0, 0), *((radius, radius) for radius in radii)]
    guide = pilot[0] if frame.valid is None else np.where(frame.valid, pilot[0], np.float32(np.nan))
    guide = np.pad(guide, margins[1:], constant_values=np.nan)
    noisy, pilot = (np.pad(each, margins).reshape(len(each), -1) for each in (frame.planes, pilot))
    steps = np.array(guide.strides) // guide.itemsize
    runs = steps @ np.indices((SIDE,) * 3).reshape(3, -1)[:, ::4]
    shifts = np.indices([2 * r + 1 for r in radii]).reshape(3, -1).T - radii
    # The nearest first, which mostly are the best, and so spare the sorting of the rest.
    shifts = shifts[np.argsort(np.square(shifts).sum(axis=1), kind="stable")] @ steps
    layers, rows, columns = (
        np.unique([*range(0, size - SIDE, STRIDE), size - SIDE]) for size in shape
    )
    variances = (variances + 1e-12).astype(np.float32)
    transforms = np.array([_ACROSS, _ACROSS.T]), np.array([_WITHIN.T, _WITHIN])
    level = np.broadcast_to(np.float32(1) if frame.level is None else frame.level, shape)
    level = level[2:, 2:, 2:]
    # Where no group reaches, the pilot stays.
    sums, weights = pilot * np.float32(1e-3), np.full_like(pilot, 1e-3)
    restore = _RESTORE if compiled() else _restore_cubes
    # Strips of rows that are so far apart write to different voxels, so alternate ones run at once.
    numbers = rows // (2 * radii[1] + SIDE)

    def run_strips(strips: range, first: int, last: int) -> None:
        for strip in strips[first:last]:
            for layer in layers:
                places = np.array(np.meshgrid(layer, rows[numbers == strip], columns)).reshape(
                    3, -1
                )
                leaders, own = (places.T + radii) @ steps, np.square(level[*places])
                fields = guide.ravel(), noisy, pilot
                restore(*fields, leaders, runs, shifts, own, variances, *transforms, sums, weights)
                checkpoint()

    for parity in (0, 1):
        strips = range(parity, numbers[-1] + 1, 2)
        over_bands(run_strips, len(strips), LEAST_BAND_WORK, strips)
    sums /= weights
    return np.ascontiguousarray(sums.reshape(-1, *guide.shape)[inside])


def spectrum(noise: np.ndarray) -> np.ndarray:
    """For each component of a field of noise, the variance of a cube's cosine coefficients."""
    boxes = sliding_window_view(noise, (SIDE,) * 3, (1, 2, 3))[:, ::2, ::2, ::2]
    return np.square(boxes.reshape(len(noise), -1, SIDE**3) @ _WITHIN.T).mean(axis=1)


def _cosines(count: int) -> np.ndarray:
    waves = np.cos(np.pi / count * np.outer(np.arange(count), np.arange(count) + 0.5))
    return (waves / np.linalg.norm(waves, axis=1, keepdims=True)).astype(np.float32)


_ACROSS, _WITHIN = _cosines(GROUP), reduce(np.kron, [_cosines(SIDE)] * 3)


def _restore_cubes(
    guide: np.ndarray,
    noisy: np.ndarray,
    pilot: np.ndarray,
    leaders: np.ndarray,
    runs: np.ndarray,
    shifts: np.ndarray,
    squared_levels: np.ndarray,
    variances: np.ndarray,
    across: np.ndarray,
    within: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    voxels = leaders[:, None] + (runs[:, None] + np.arange(4)).ravel()
    own = guide[voxels]
    distances = np.stack(
        [np.square(guide[voxels + shift] - own).sum(axis=1) for shift in shifts], 1
    )
    distances[:, 1:] += np.float32(1e-3)  # the first shift is none, so a cube leads its own group
    keys = distances.view(np.int32) & (0x7FFFFFFF ^ SHIFT_BITS) | np.arange(len(shifts))
    keys = np.sort(keys, axis=1)[:, :GROUP]
    complete = keys[:, -1] < NO_MATCH
    where = voxels[complete, None] + shifts[keys[complete] & SHIFT_BITS, None]
    for c, variance in enumerate(variances[:, None, None] * squared_levels[complete, None, None]):
        power = np.square(across[0] @ pilot[c][where] @ within[0])
        shares = power / (power + variance)
        shares[:, 0, 0] = 1  # the mean
        restored = across[1] @ (shares * (across[0] @ noisy[c][where] @ within[0])) @ within[1]
        trust = 1 / np.square(shares).sum(axis=(1, 2), keepdims=True)
        np.add.at(sums[c], where, trust * restored)
        np.add.at(weights[c], where, trust)
