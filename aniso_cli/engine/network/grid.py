"""The grid of 16 × 16 pixels on which both networks work. It follows the blocks of a JPEG."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.network.cells import BLOCK, CELL
from aniso_cli.engine.operators.gaussian import nearby_mean

#: (row, column) in the whole image.
Place = tuple[int, int]
# Standard errors by which blocks must show more clearly elsewhere, before they count as moved.
MOVED = 5


def block_grid(planes: Sequence[np.ndarray], origins: Sequence[Place]) -> Place:
    """Where the first whole block begins, after a crop or a turn: there steps exceed the next."""
    found = []
    for axis in (0, 1):
        votes, count = np.zeros(BLOCK), 0
        for plane, origin in zip(planes, origins, strict=True):
            with np.errstate(invalid="ignore"):
                steps = np.abs(np.diff(np.moveaxis(plane, axis, 0)[:, ::2], axis=0))
                signs = np.nan_to_num(np.sign(2 * steps[1:-1] - steps[:-2] - steps[2:]))
            phases = (np.arange(len(signs)) + origin[axis] + 2) % BLOCK
            votes += np.bincount(phases, (signs - signs.mean()).sum(axis=1), BLOCK)
            count += int(np.count_nonzero(signs))
        votes[0] += MOVED * (2 * count / BLOCK) ** 0.5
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
