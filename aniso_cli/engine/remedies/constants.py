"""What came after the noise and has none: padding, blown highlights, burnt-in text."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.operators.sampling import has_labels, places_of
from aniso_cli.engine.remedies.measures import ends_of
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.frozen import frozen

# The sides of squares that are not constant by chance: in plain noise; in faint, compressed or
# clipped noise; and in the dark between counted photons.
SMALL_SIDE, LARGE_SIDE, DARK_SIDE = 4, 16, 64
# Noise is plain if it spans so many of the steps between the file's values.
PLAIN = 2.5
# Ink: so many pixels of one value in 5 × 5, on a ground so many deviations away.
LEAST_INK, INK_STEP = 5, 3.0
# A blank lies so many times the roughness, or the file's step, from all other values.
# From benchmarks.fitting.
BLANK_GAP = 8
# How far a constant area is followed into corners and along strokes.
MOST_GROWTH = 24
_AROUND = np.mgrid[-2:3, -2:3].reshape(2, -1, 1)
_WIDER = np.mgrid[-5:6, -5:6].reshape(2, -1, 1)
_BESIDE = _AROUND[:, np.abs(_AROUND[:, :, 0]).max(axis=0) == 1]


@frozen
class Constants(Remedy):
    """Constant areas count as missing during the run, and come back as they were."""

    side: int
    #: The deviation of the noise, and where it is cut off, which matter for SMALL_SIDE squares.
    sigma: float = 1.0
    clipped: tuple[float, float] = (-np.inf, np.inf)
    #: The only values that a square may have, where the noise itself is constant in places.
    only: tuple[float, ...] = ()

    def reach(self, inner: int) -> int:
        return max(inner, self.side + MOST_GROWTH)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        constant = by_frame(self.found, tile.values)
        if not constant.any():
            return restore(tile)
        outcome = restore(tile.holding(np.where(constant, np.nan, tile.values)))
        return outcome.mapped(lambda planes: np.where(constant, tile.values, planes)).marked(
            "constants", constant
        )

    def masked(self, planes: np.ndarray) -> np.ndarray:
        constant = self.found(planes)
        return np.where(constant, np.nan, planes) if constant.any() else planes

    def without(self, crops: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The crops that have a picture beside what is constant, masked."""
        masked = list(map(self.masked, crops))
        return [crop for crop in masked if np.isfinite(crop[0]).mean() > 0.02] or list(crops)

    def found(self, planes: np.ndarray) -> np.ndarray:
        """The mask of the constant areas, as (1, rows, columns)."""
        across, down = (
            _equal(planes[..., 1:], planes[..., :-1]),
            _equal(planes[:, 1:], planes[:, :-1]),
        )
        found = np.zeros(planes.shape[1:], bool)
        cells = across[1:] & across[:-1] & down[:, 1:]
        if self.only:
            cells &= np.isin(planes[0, 1:, 1:], self.only)
        _add_squares(found, cells, max(self.side, LARGE_SIDE))
        if self.side == DARK_SIDE:
            return found[None]
        if min(found.shape) >= 2 * LARGE_SIDE:
            found[across.all(axis=1)], found[:, down.all(axis=0)] = True, True
        if self.side == SMALL_SIDE:
            rows, columns = places_of(cells)
            cut = np.isin(planes[:, rows, columns], self.clipped).any(axis=0)
            cells[rows[cut], columns[cut]] = False
            _add_squares(found, cells, SMALL_SIDE)
            found[self._ink(planes, across, down, found)] = True
        if found.any():
            self._grow(found, planes)
        return found[None]

    def _grow(self, found: np.ndarray, planes: np.ndarray) -> None:
        """Over neighbours of the same value, but not on through noise that is cut off at it."""
        padded = np.pad(found, 1, "edge")
        inner = padded[:-2, :-2] & padded[2:, 2:] & padded[:-2, 2:] & padded[2:, :-2]
        inner &= padded[1:-1, :-2] & padded[1:-1, 2:] & padded[:-2, 1:-1] & padded[2:, 1:-1]
        front, width = np.array(places_of(found & ~inner)), found.shape[1]
        for step in range(MOST_GROWTH):
            rows, columns = _inside(front[:, None] + _BESIDE, found.shape)
            own, others = planes[:, None, *front], planes[:, rows, columns]
            equal = _equal(others, own)
            new = equal & ~found[rows, columns]
            if step:  # the rim of what was found may border on anything
                near = ~equal & (np.abs(others - own) < INK_STEP / 2 * self.sigma).all(axis=0)
                new &= (near.sum(axis=0) < 3) | ~np.isin(own, self.clipped).all(axis=0)
            if not new.any():
                return
            front = np.array(np.divmod(np.unique(rows[new] * width + columns[new]), width))
            found[*front] = True

    def _ink(
        self, planes: np.ndarray, across: np.ndarray, down: np.ndarray, found: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Noise that makes some pixels equal makes more of them nearly so. Ink does not."""
        links = np.zeros(found.shape, np.uint8)
        for part, equal in (
            (links[:, 1:], across),
            (links[:, :-1], across),
            (links[1:], down),
            (links[:-1], down),
        ):
            part += equal
        places = np.array(places_of((links >= 2) & ~found))
        if not places.size:
            return tuple(places)

        def distances(offsets: np.ndarray) -> np.ndarray:
            others = planes[:, *_inside(places[:, None] + offsets, found.shape)]
            return np.abs(others - planes[:, None, *places]).max(axis=0) / self.sigma

        def equal_and_near(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            apart = distances(offsets)
            return (apart == 0).sum(axis=0), ((apart > 0) & (apart < INK_STEP / 2)).sum(axis=0)

        places = places[:, (distances(_BESIDE[:, [1, 3, 4, 6]]) > INK_STEP).any(axis=0)]
        equal, near = equal_and_near(_AROUND)
        places = places[:, equal >= LEAST_INK + 2 * near]
        # Noise that is cut off makes so many equal that it takes a wider look to tell.
        cut = np.isin(planes[:, *places], self.clipped).all(axis=0)
        uncut, places = places[:, ~cut], places[:, cut]
        equal, near = equal_and_near(_WIDER)
        return tuple(np.hstack([uncut, places[:, equal >= 1.5 * near]]))


@frozen
class Blanks(Constants):
    """Every pixel of `only` these values, such as the holes of a depth map that names no nodata."""

    def found(self, planes: np.ndarray) -> np.ndarray:
        return np.asarray(np.isin(planes, self.only).all(axis=0))[None]


def _coarsest_step(crops: Sequence[np.ndarray]) -> float:
    """Of any band. `quantum_of` compares neighbours, which a sparse map lacks."""
    bands = zip(*crops, strict=True)
    levels = (np.unique(np.hstack([plane.ravel() for plane in band])) for band in bands)
    steps = (np.diff(each[np.isfinite(each)].astype(float)) for each in levels)
    return max((float(each.min()) for each in steps if each.size), default=0.0)


def blanks_of(
    crops: Sequence[np.ndarray], roughness: np.ndarray, least_share: float = 0.0
) -> Blanks | None:
    """For the lowest or highest value, if it repeats and no noise comes near it."""
    values, gap = np.hstack([crop.ravel() for crop in crops]), BLANK_GAP * roughness.max()
    fewest = max(LEAST_INK, least_share * values.size)

    def stands_apart(end: float, gap: float) -> bool:
        near = values[(values >= end - gap) & (values <= end + gap)]
        return near.size >= fewest and bool((near == end).all())

    found = [end for end in ends_of(crops) if gap and stands_apart(end, gap)]
    if not found:
        return None
    step = _coarsest_step(crops)
    found = [end for end in found if stands_apart(end, BLANK_GAP * step)]
    # Without its background, a clean mask of labels would pass for grain.
    return Blanks(1, only=tuple(found)) if found and not has_labels(crops) else None


def constants_for(
    noise: Noise, steps: float, ends: tuple[float, float], even: bool, counted: bool
) -> Constants:
    """For noise that spans so many `steps` between the file's values, which reach to the `ends`."""
    if not noise.is_white:
        return Constants(LARGE_SIDE, only=ends)
    plain = steps >= PLAIN * (1 if even else 20)
    return Constants(
        DARK_SIDE if counted else SMALL_SIDE if plain else LARGE_SIDE, noise.sigma, noise.clipped
    )


def _equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    equal = a[0] == b[0]
    for band in range(1, len(a)):
        equal &= a[band] == b[band]
    return equal


def _inside(places: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return np.clip(places[0], 0, shape[0] - 1), np.clip(places[1], 0, shape[1] - 1)


def _add_squares(found: np.ndarray, cells: np.ndarray, side: int) -> None:
    """`cells` are the constant squares of 2 × 2. Overlapping squares make a larger one."""
    shifts, size = [], 2
    while size < side and cells.any():
        shifts.append(shift := min(size - 1, side - size))
        cells = cells[shift:] & cells[:-shift]
        cells, size = cells[:, shift:] & cells[:, :-shift], size + shift
    if cells.any():
        squares = np.zeros_like(found)
        squares[: len(cells), : cells.shape[1]] = cells
        for shift in (*shifts, 1):
            squares[shift:] |= squares[:-shift].copy()
            squares[:, shift:] |= squares[:, :-shift].copy()
        found |= squares
