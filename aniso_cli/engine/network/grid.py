"""The grid of 16 × 16 pixels on which the networks work. It follows the blocks of a JPEG."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aniso_cli.engine.network.cells import BLOCK, CELL, COSINES
from aniso_cli.engine.operators.gaussian import nearby_mean

#: (row, column) in the whole image.
Place = tuple[int, int]
# Standard errors by which blocks must show more clearly elsewhere, before they count as moved.
MOVED = 6


def block_grid(planes: Sequence[np.ndarray], origins: Sequence[Place]) -> Place:
    """Where the first whole block begins, after a crop or a turn. Its finest detail is gone."""
    found = []
    for axis in (0, 1):
        votes, power = np.zeros(BLOCK), 0.0
        for plane, origin in zip(planes, origins, strict=True):
            lines = np.moveaxis(plane, axis, 0)[:, ::8].astype(float)
            runs = sliding_window_view(np.where(np.isfinite(lines), lines, np.nan), BLOCK, axis=0)
            sizes = np.abs((runs - runs[..., :1]) @ COSINES[:, -3:]).sum(axis=-1)
            floor = 0.05 * np.median(sizes[sizes > 0]) if np.any(sizes > 0) else 1
            dips = np.nan_to_num(np.diff(np.log(sizes + floor), 2, axis=0)).clip(-1, 1)
            votes += np.bincount(
                (np.arange(len(dips)) + origin[axis] + 1) % BLOCK, dips.sum(axis=1), BLOCK
            )
            power += np.square(dips).sum()
        votes[0] += MOVED * (power / BLOCK) ** 0.5
        found.append(int(votes.argmax()))
    return found[0], found[1]


def aligned(crop: np.ndarray, origin: Place, grid: Place) -> np.ndarray:
    """Rolled round, so that it begins with a whole block."""
    return np.roll(crop, -(np.subtract(grid, origin) % BLOCK), axis=(1, 2))


def margins(shape: tuple[int, ...], origin: Place, grid: Place) -> list[tuple[int, int]]:
    """What fills up the cells that a tile begins and ends in."""
    places = zip(np.subtract(origin, grid).tolist(), shape, strict=True)
    return [(start % CELL, -(start + size) % CELL) for start, size in places]


def on_grid(
    planes: np.ndarray, known: np.ndarray | None, origin: Place, grid: Place
) -> tuple[np.ndarray, np.ndarray]:
    """Both in whole cells, and the planes with their holes filled."""
    if known is None:
        known = np.ones(planes.shape[1:], bool)
    elif not known.all():
        planes = np.stack([np.where(known, plane, nearby_mean(plane, known)) for plane in planes])
    if not np.any(padding := margins(known.shape, origin, grid)):
        return planes, known
    return np.pad(planes, [(0, 0), *padding], "reflect"), np.pad(known, padding, "reflect")


def by_pixel(cells: np.ndarray, shape: tuple[int, ...], origin: Place, grid: Place) -> np.ndarray:
    """Values at the centres of a tile's cells, interpolated to its pixels."""
    for axis in (1, 0):
        first, count = margins(shape, origin, grid)[axis][0], cells.shape[axis]
        places = ((np.arange(shape[axis]) + first + 0.5) / CELL - 0.5).clip(0, count - 1)
        below, rises = places.astype(int), np.diff(cells, axis=axis, append=np.float32(0))
        shares = np.expand_dims((places - below).astype(np.float32), 1 - axis)
        cells = cells.take(below, axis) + shares * rises.take(below, axis)
    return cells
