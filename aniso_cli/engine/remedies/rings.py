"""An offset for each distance from a centre, as a CT scanner's uneven detectors leave."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_side_of_join, mean_of_known
from aniso_cli.engine.remedies.stripes import REACH, offsets_of
from aniso_cli.frozen import frozen

Point = tuple[float, float]
SECTORS, BLOCK, LEAST_SIDE = 24, 16, 48
# The offsets change within a pixel, and are read at so many distances for each.
FINENESS = 4
# Rings are taken for stripes of each of these widths in turn.
WIDTHS = (1, 2, 4, 2, 1)
# In the typical block, the share of the finest slopes' energy that points to the centre.
GLARING, FEWEST_BLOCKS = 0.1, 36


@frozen
class Rings(Remedy):
    #: Row and column in the whole image.
    centre: Point
    size: tuple[int, int]

    def reach(self, inner: int) -> int:
        return max(inner, 2 * REACH)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(by_side_of_join(lambda t: self.removed(t.values, t.origin), tile, self.size))

    def removed(self, planes: np.ndarray, origin: Place) -> np.ndarray:
        down, right = _offsets_from(self.centre, origin, planes.shape[-2:])
        radii = np.hypot(down, right)
        radii -= np.floor(radii.min())
        turns = np.arctan2(down, right) / (2 * np.pi) % 1
        sectors = ((turns - turns.min()) / (np.ptp(turns) + 1e-6) * SECTORS).astype(np.intp)
        planes = planes.copy()
        for index in np.ndindex(planes.shape[:-2]):
            planes[index] -= _rings(planes[index], radii, sectors).astype(planes.dtype)
        return planes


def _offsets_from(centre: Point, origin: Place, shape: Sequence[int]) -> list[np.ndarray]:
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return [rows + origin[0] - centre[0], columns + origin[1] - centre[1]]


def _means(bins: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Of the known values in each bin; NaN for an empty one."""
    known = np.isfinite(values)
    counts = np.bincount(bins[known], minlength=count)
    return np.bincount(bins[known], values[known], count) / np.where(counts, counts, np.nan)


def _rings(plane: np.ndarray, radii: np.ndarray, sectors: np.ndarray) -> np.ndarray:
    """First as stripes in polar coordinates, which spares round edges; then the finer rest."""
    found = np.zeros(plane.shape)
    for width in WIDTHS:
        bins = (radii / width).astype(np.intp)
        if (count := bins.max() + 1) < 4:
            return found
        table = _means(bins * SECTORS + sectors, plane - found, count * SECTORS)
        offsets = offsets_of(np.diff(table.reshape(count, SECTORS), axis=0))
        found += np.interp(radii / width - 0.5, range(count), offsets)
    rest = plane - found
    rest = rest - mean_of_known(rest, 2.0)
    limit = 3 * np.median(np.abs(np.nan_to_num(rest)))
    fine = (radii * FINENESS).astype(np.intp)
    means = np.nan_to_num(_means(fine, rest.clip(-limit, limit), count * FINENESS))
    return found + means[fine]


def rough_centre(
    crops: Sequence[np.ndarray], origins: Sequence[Place], size: Sequence[int]
) -> tuple[Point, float]:
    """The point in the middle of the image that the slopes point to, and how clearly they do."""
    centre, step = (np.array(size) - 1) / 2, max(size) / 12
    blocks = [_directions(crop[0], at) for crop, at in zip(crops[:16], origins, strict=False)]
    places, directions = np.hstack(blocks)
    if min(size) < LEAST_SIDE or len(places) < 8:
        return (centre[0], centre[1]), 0.0
    shifts = np.array([*product(range(-3, 4), repeat=2)])
    for _ in range(4):
        tried = centre + step * shifts
        rays = places - (tried @ [1j, 1])[:, None]
        scores = (directions * np.conj(rays) ** 2).real / (np.abs(rays) ** 2 + BLOCK**2 / 4)
        best = scores.mean(axis=1).argmax()
        centre, step = tried[best], step / 3
    # In a small picture, one shape around the middle has most of the blocks.
    clarity = np.quantile(scores[best], 0.3) if len(places) >= FEWEST_BLOCKS else 0
    return (centre[0], centre[1]), float(clarity)


def _directions(plane: np.ndarray, origin: Place) -> np.ndarray:
    """For each block that has slopes, as complex numbers: its place, and their doubled angle."""
    falling, rising = plane[1:, 1:] - plane[:-1, :-1], plane[:-1, 1:] - plane[1:, :-1]
    falling, rising = (np.nan_to_num(each.astype(float)) for each in (falling, rising))
    down, right = _offsets_from((-0.5, -0.5), origin, falling.shape)
    fields = falling * rising, falling**2, rising**2, *np.broadcast_arrays(down, right)
    mixed, first, second, down, right = (in_blocks(f, BLOCK).mean(axis=-1) for f in fields)
    sloped = first + second > 0
    doubled = (2 * mixed + 1j * (first - second))[sloped] / (first + second)[sloped]
    return np.array([(right + 1j * down)[sloped], doubled])


def rings_for(crops: Sequence[np.ndarray], origins: Sequence[Place], size: Sequence[int]) -> Rings:
    """The remedy for rings, centred where the radial profile of fine detail varies most."""
    fine = [np.nan_to_num(crop[0] - mean_of_known(crop[0], 2.0)) for crop in crops]
    limit = 2 * np.median([np.abs(plane).mean() for plane in fine])  # against round edges
    fine = [plane.clip(-limit, limit) for plane in fine]

    def contrast(centre: Point) -> float:
        total = 0.0
        for plane, origin in zip(fine, origins, strict=True):
            bins = (2 * np.hypot(*_offsets_from(centre, origin, plane.shape))).astype(int).ravel()
            total += (np.bincount(bins, plane.ravel()) ** 2 / np.bincount(bins).clip(1)).sum()
        return total

    middle = (size[0] - 1) / 2, (size[1] - 1) / 2
    centre = max(middle, rough_centre(crops, origins, size)[0], key=contrast)
    for step in (4, 1.5, 1, 0.6, 0.25, 0.08):
        moves = product(step * np.array([0, -1, 1, -2, 2]), repeat=2)
        centre = max(((centre[0] + y, centre[1] + x) for y, x in moves), key=contrast)
    return Rings((float(centre[0]), float(centre[1])), (size[0], size[1]))
