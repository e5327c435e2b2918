"""Which bands show the same things, and gain from being restored together."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.noise import Noise
from aniso_cli.engine.operators.sampling import in_blocks

CELL, FEWEST_CELLS = 4, 150
# Noise that the bands share so far has gone through one colour matrix.
LEAST_CORRELATION = 0.3
# The least correlation of two bands' steepness, which is high even for edges of opposite signs.
LEAST_SHARED = 0.25
# Bands whose noise differs by this factor also need slopes that are so much alike, or the
# faint one would show the outlines of the bright one.
UNEQUAL, LEAST_ALIKE = 3.0, 0.7
COLOURS_ALIKE = 0.4
# The squared slope of a band that shows something, over that of its noise.
LEAST_STRUCTURE = 2.0


def related_groups(crops: Sequence[np.ndarray], noise: Noise) -> list[list[int]]:
    bands, roughness = len(noise.bands), np.array(noise.bands)
    if bands == 1 or not roughness.all() or noise.band_correlation > LEAST_CORRELATION:
        return [list(range(bands))]
    means = [in_blocks(crop, CELL).mean(axis=-1, dtype=float) for crop in crops]
    slopes = np.concatenate(
        [
            np.reshape(
                [m[:, 1:, 1:] - m[:, :-1, :-1], m[:, 1:, :-1] - m[:, :-1, 1:]], (2, bands, -1)
            )
            for m in means
        ],
        axis=-1,
    )
    slopes = slopes[..., np.isfinite(slopes).all(axis=(0, 1))] / roughness[:, None]
    if slopes.shape[-1] < FEWEST_CELLS:
        return [list(range(bands))]
    steepness = np.hypot(*slopes)
    shared = _cosines(steepness - steepness.mean(axis=1, keepdims=True))
    alike = np.abs(_cosines(np.hstack(slopes)))
    shows = np.square(steepness).mean(axis=1) > LEAST_STRUCTURE * 4 / CELL**2
    unequal = np.abs(np.log(roughness / roughness[:, None])) > np.log(UNEQUAL)
    related = np.where(
        unequal,
        alike > LEAST_ALIKE,
        (np.maximum(shared, alike) > LEAST_SHARED) | ~(shows & shows[:, None]),
    )
    # A photograph's blue may show little of what its red and green do.
    related |= bands == 3 and not unequal.any() and np.triu(alike, 1).max() > COLOURS_ALIKE
    groups: list[set[int]] = []
    for band in range(bands):
        joined = [group for group in groups if related[band, list(group)].any()]
        groups = [group for group in groups if group not in joined] + [{band}.union(*joined)]
    return sorted(sorted(group) for group in groups)


def _cosines(rows: np.ndarray) -> np.ndarray:
    products = np.einsum("ap,bp->ab", rows, rows)
    lengths = np.sqrt(np.diag(products)) + 1e-300
    return products / lengths / lengths[:, None]
