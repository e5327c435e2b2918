"""Single pixels that hold no trace of the picture: salt and pepper, hot and dead pixels."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.sampling import in_blocks, places_of
from aniso_cli.engine.operators.stencils import whole_cells
from aniso_cli.engine.remedies.inpainting import inpainted
from aniso_cli.engine.remedies.measures import ends_of, middle_neighbours
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.frozen import frozen

RADIUS = 2
# Heights in units of the local roughness, from which on a pixel may be hot or dead.
HEIGHTS = 3.0 * 1.5 ** np.arange(10)
# Specks stand clear of the tail of the noise and of the picture's own glints: so many of the
# pixels above one height are above the next too.
CLEAR = 0.6
FEWEST, LEAST_SHARE, FEWEST_PIXELS, SPREAD = 4, 4e-5, 48**2, 0.8
FORCED_HEIGHT, DARK_DEPTH, DARK_SHARE = 4.5, 2.0, 2e-3
# What came through a lens raises the four neighbours too: by 1.4 of this height for σ = 1 px.
MOST_SKIRT, SURE_SKIRT = 0.4, 0.1
# Rarer salt is found as hot pixels are, and denser salt is a halftone.
LEAST_SALT, MOST_SALT = 5e-4, 0.42
# Salt and pepper form a patch as large as one that is kept with about this chance.
CHANCE = 2e-6
# Below this share, that holds of a square of 2 × 2.
SPARSE = CHANCE**0.25
# From this share on, one speck in ten touches another.
PAIRED = 0.013

_ROWS, _COLUMNS = np.mgrid[-2:3, -2:3]
_RING = np.maximum(abs(_ROWS), abs(_COLUMNS)) == 2


@frozen
class Specks(Remedy):
    #: Each band's typical difference between neighbours.
    roughness: tuple[float, ...]
    #: The values of salt and of pepper, each with its share of the pixels.
    salts: tuple[tuple[float, float], ...]
    #: The least depth of a dead pixel and height of a hot one, over the local roughness; and the
    #: least rise of either in texture, over the band's roughness. None if there are none.
    heights: tuple[float, float, float] | None
    span: float
    #: Most neighbours are equal, so the roughness is that of edges and not of noise.
    drawn: bool
    #: The two values of a page that has no others.
    only: tuple[float, float] | None = None

    def reach(self, inner: int) -> int:
        return inner + 4 * RADIUS

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        cleaned = by_frame(self.removed, tile.values)
        changed = (cleaned != tile.values) & ~np.isnan(cleaned)
        return restore(tile.holding(cleaned)).marked("specks", changed)

    def removed(self, planes: np.ndarray) -> np.ndarray:
        pairs = zip(planes, self.roughness, strict=True)
        return np.stack([self._removed(plane, roughness) for plane, roughness in pairs])

    def _removed(self, plane: np.ndarray, roughness: float) -> np.ndarray:
        found = np.zeros(plane.shape, bool)
        for value, share in self.salts:
            found |= _scattered(plane == value, share, bool(self.only))
        cleaned = inpainted(plane[None], found, self.span, RADIUS)[0]
        if self.only:
            cleaned[found] = np.where(cleaned[found] < np.mean(self.only), *self.only)
        # Noise that is clipped reaches the extremes too.
        reached = 0 if self.drawn else 2 * roughness
        cleaned = np.where(np.abs(cleaned - plane) > reached, cleaned, plane)
        if self.heights and roughness and min(plane.shape) > 2:
            depth, height, rise = self.heights
            rows, columns, heights, skirts, rises = _peaks(cleaned, roughness, min(self.heights))
            # In texture a speck is less high than on flat ground, but rises as far as the others.
            alike = (np.abs(rises) > max(rise, 2 * height)) & (np.abs(heights) > 1.5)
            hot = ((heights < -depth) | (heights > height) | alike) & (skirts < MOST_SKIRT)
            found = np.zeros(plane.shape, bool)
            found[rows[hot], columns[hot]] = True
            cleaned = inpainted(cleaned[None], found, self.span, RADIUS)[0]
        return cleaned


def find_specks(
    crops: Sequence[np.ndarray], roughness: np.ndarray, forced: bool, counts: Photons | None
) -> Specks | None:
    """The remedy for impulse noise, or None. `forced` takes outliers however few they are."""
    if counts:  # one photon is no speck
        roughness = np.maximum(roughness, counts.gains)
    if not roughness.any() or not (forced or sum(c[0].size for c in crops) >= FEWEST_PIXELS):
        return None
    ends, sample = ends_of(crops), np.concatenate([crop[:, ::3, ::3].ravel() for crop in crops])
    inner = sample[(sample > ends[0]) & (sample < ends[1])]
    bulk = np.quantile(inner[:: 1 + inner.size // 2000], (0.02, 0.98)) if inner.size else ends
    span, levels = max(float(bulk[1] - bulk[0]), 10 * roughness.max()), tuple(roughness.tolist())
    likely = [end for end in ends if not counts and np.mean(sample == end) > LEAST_SALT / 2]

    def share_of(end: float) -> float:
        share = partial(_salt_share, roughness=levels, value=end, extent=ends[1] - ends[0])
        # On a page of two values the print has those of the dust, and would drown a little of it.
        dust = 0.0 if inner.size else share([_without_print(crop, end) for crop in crops])
        return dust if 0 < dust < SPARSE else share(crops)

    shares = [(end, share_of(end)) for end in likely]
    salts = tuple(salt for salt in shares if LEAST_SALT < salt[1] < MOST_SALT)
    drawn = bool(np.sum(inner[1:] == inner[:-1]) > 0.7 * inner.size)
    if salts:
        crops = [Specks(levels, salts, None, span, drawn).removed(crop) for crop in crops]
    heights = (_clear_heights(crops, levels) if inner.size else None) or (
        (FORCED_HEIGHT, FORCED_HEIGHT, math.inf) if forced and not salts else None
    )
    only = None if inner.size else ends
    return Specks(levels, salts, heights, span, drawn, only) if salts or heights else None


def _peaks(plane: np.ndarray, roughness: float, height: float) -> tuple[np.ndarray, ...]:
    """Rows and columns of the pixels that may stand out; their signed heights, and their skirts."""
    low, high = middle_neighbours(plane)
    with np.errstate(over="ignore"):
        rows, columns = places_of(np.fmax(plane - high, low - plane) > height * roughness)
    if not rows.size:
        return rows, columns, *np.empty((3, 0))
    value, low, high = (each[rows, columns].astype(float) for each in (plane, low, high))
    places = zip((rows, columns), (_ROWS, _COLUMNS), plane.shape, strict=True)
    down, across = (
        last - abs(last - abs(at[:, None, None] + by))
        for at, by, size in places
        for last in [size - 1]
    )
    windows = plane[down, across].astype(float)
    windows = np.where(np.isnan(windows), low[:, None, None], windows)
    steps = np.abs([np.diff(windows, axis=1), np.diff(windows, axis=2).swapaxes(1, 2)])
    # Four of the steps are the peak's own.
    least, local, most = np.sort(steps.swapaxes(0, 1).reshape(-1, 40), axis=1)[:, [9, 18, 30]].T
    rise, ground = value - np.clip(value, low, high), np.sort(windows[:, _RING], axis=1)[:, 7:9]
    skirts = ((low + high) - ground.sum(axis=1)) / (2 * rise)
    # The tip of a corner, or the end of a line, leads on to more of its kind.
    relative = (windows - value[:, None, None]) / rise[:, None, None]
    peers, crowded = relative > -0.2, (relative > -0.6).sum(axis=(1, 2)) > 3
    crowded |= most > 10 * np.maximum(least, roughness / 3)
    skirts[crowded] = np.maximum(skirts[crowded], 2 * SURE_SKIRT)  # may go, but is no evidence
    skirts[(peers[:, _RING].any(axis=1)) & (peers[:, ~_RING].sum(axis=1) > 1)] = math.inf
    return rows, columns, rise / np.maximum(local, roughness), skirts, rise / roughness


def _clear_heights(
    crops: Sequence[np.ndarray], roughness: Sequence[float]
) -> tuple[float, float, float] | None:
    """The depth and the height beyond which pixels are dead and hot."""
    planes = [pair for crop in crops for pair in zip(crop, roughness, strict=True) if pair[1]]
    if min(crops[0].shape[1:]) < 3:
        return None
    rows = len(planes[0][0])
    samples = int(sum(np.count_nonzero(~np.isnan(plane)) for plane, _ in planes))

    def peaks(least: float) -> np.ndarray:
        found = [np.array(_peaks(plane, level, least)) for plane, level in planes]
        return np.hstack([each + np.c_[[k * rows, 0, 0, 0, 0]] for k, each in enumerate(found)])

    fewest = max(FEWEST, LEAST_SHARE * samples)
    *places, heights, skirts, rises = peaks(HEIGHTS[2])
    sure = (np.abs(skirts) < SURE_SKIRT) & (np.abs(heights) > HEIGHTS[2])
    rises, sure_heights = np.abs(rises[sure]), np.abs(heights[sure])
    if sure.sum() < fewest or not _is_spread(places[0][sure], places[1][sure], samples):
        return None  # as for most images, after a look at few pixels
    far = np.count_nonzero(sure_heights > HEIGHTS[1:, None], axis=1)
    *places, heights, skirts, _ = peaks(HEIGHTS[0])
    steep = np.abs(skirts) <= 2 * SURE_SKIRT
    near = np.count_nonzero(np.abs(heights[steep]) > HEIGHTS[:-1, None], axis=1)
    if (clear := (far >= fewest) & (far >= CLEAR * near)).any():
        least = max(float(HEIGHTS[clear.argmax()]), FORCED_HEIGHT)
        return least, least, float(np.median(rises[sure_heights > least])) / 2
    # A dark frame that was too warm leaves a long tail downwards alone. Noise has one only where
    # it is cut off above, so peaks beside the highest value do not count.
    top = ends_of(crops)[1]
    cut = np.concatenate([_nearest_of_four(top - plane) == 0 for plane, _ in planes])
    heights = heights[(np.abs(skirts) < 2 * SURE_SKIRT) & ~cut[*np.array(places, int)]]
    dark, bright = (int(np.count_nonzero(side > HEIGHTS[0])) for side in (-heights, heights))
    if len(roughness) == 1 and dark > max(DARK_SHARE * samples, 3 * bright):
        return DARK_DEPTH, FORCED_HEIGHT, math.inf
    return None


def _is_spread(rows: np.ndarray, columns: np.ndarray, pixels: float) -> bool:
    """Whether points fill as many cells as chance would. Glints and dotted lines crowd."""
    side = max(round(math.sqrt(0.3 * pixels / len(rows))), 2)
    cells = pixels / side**2
    filled = len(np.unique(rows // side + 1j * (columns // side)))
    return filled > SPREAD * cells * (1 - math.exp(-len(rows) / cells))


def _salt_share(
    crops: Sequence[np.ndarray], roughness: Sequence[float], value: float, extent: float
) -> float:
    """The share of pixels at `value` among those whose neighbours are far from it.

    It is 0 unless they lie at random.
    """
    seen, close = [], 0.0
    for plane, level in (pair for crop in crops for pair in zip(crop, roughness, strict=True)):
        distance = np.abs(plane - value)
        ground = middle_neighbours(distance)[0]
        far = (ground > min(max(0.3 * extent, 3 * level), 0.5 * extent)) & ~np.isnan(distance)
        # Clipped noise comes close to the extreme more often than it reaches it.
        close += np.count_nonzero(far & (distance > 0) & (distance < 0.7 * level))
        seen.append((distance, ground, far, far & (distance == 0)))
    if sum(np.count_nonzero(hit) for *_, hit in seen) <= (fewest := max(3 * close, FEWEST)):
        return 0.0
    cells, lone, grounds = [], 0.0, np.zeros(2)
    for distance, ground, far, hit in seen:
        grounds += [ground[far].sum(dtype=float), ground[hit].sum(dtype=float)]
        lone += np.count_nonzero(hit & (_nearest_of_four(distance) > 0))
        masks = np.array([hit, far])
        cells.append(np.count_nonzero(in_blocks(masks, 16), axis=-1).reshape(2, -1))
    hits, places = np.hstack(cells)
    if hits.sum() <= fewest or not (roomy := places > 64).any():
        return 0.0
    share = hits.sum() / places.sum()
    if grounds[1] < 0.93 * share * grounds[0]:  # noise falls where the way is shortest
        return 0.0
    if lone < 0.5 * (1 - share) ** 4 * hits.sum():  # the strokes of letters hang together
        return 0.0
    # Padding and text that came later are free of salt, so only a surplus counts against it.
    surplus = np.maximum(hits - share * places, 0)
    if np.mean(surplus[roomy] ** 2 / (share * places[roomy])) > 1.5 + 20 * share:
        return 0.0
    return float(share) if hits[roomy].sum() > hits.sum() / 2 else 0.0


def _without_print(crop: np.ndarray, value: float) -> np.ndarray:
    """NaN on and beside the marks of that value that have more than two pixels."""
    from scipy import ndimage

    around = np.ones((1, 3, 3), bool)
    labels, _ = ndimage.label(crop == value, np.pad(around, [(1, 1), (0, 0), (0, 0)]))
    printed = (np.bincount(labels.ravel()) > 2)[labels] & (labels > 0)
    return np.where(ndimage.binary_dilation(printed, around), np.nan, crop)


def _in_squares(marked: np.ndarray) -> np.ndarray:
    """The pixels of full squares of 2 × 2, as printed dots and strokes have."""
    return ~whole_cells(~np.pad(whole_cells(marked), 1))


def _nearest_of_four(distance: np.ndarray) -> np.ndarray:
    padded = np.pad(distance, 1, "reflect")
    return np.fmin.reduce(
        [padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]]
    )


def _scattered(extreme: np.ndarray, share: float, is_page: bool) -> np.ndarray:
    """Without the patches and lines that are too large for chance: highlights, shadows, text."""
    from scipy import ndimage, special

    # A patch has about 6.7 times as many shapes for each pixel more. Dense salt runs together.
    if (growth := 6.7 * share) < 0.6:
        labels, _ = ndimage.label(extreme, np.ones((3, 3)))
        small = np.bincount(labels.ravel()) <= 1 + math.log(CHANCE) / math.log(growth)
        if share < SPARSE:
            extreme = extreme & ~_in_squares(extreme)
            if is_page:  # small print has marks of few pixels, and dust seldom more than one
                small &= np.bincount(labels[extreme], minlength=len(small)) <= 1 + (share > PAIRED)
        return extreme & small[labels]
    crowd = np.argmax(special.bdtrc(np.arange(49), 48, share) < CHANCE) + 1
    return extreme & (ndimage.uniform_filter(extreme * np.float32(49), 7) < crowd + 0.5)
