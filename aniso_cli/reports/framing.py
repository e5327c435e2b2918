"""What to show of a large frame: a reduced overview, and a window on its strongest corners."""

import math

import numpy as np

from aniso_cli.frozen import frozen
from aniso_cli.reports.display import brightness

Region = tuple[slice, slice]

SEARCH_SIDE, LEAST_CELL = 600, 8


@frozen
class Overview:
    """Evenly spaced pixels of a frame that ran in tiles, as (rows, columns, bands)."""

    before: np.ndarray
    after: np.ndarray
    #: The image's own, that it has.
    rows: range
    columns: range


def reduction(shape: tuple[int, ...], side: int) -> int:
    """The smallest whole factor that makes a frame fit a square."""
    return math.ceil(max(shape[:2]) / side)


def averaged(frame: np.ndarray, factor: int) -> np.ndarray:
    """Means over blocks of `factor` pixels a side; missing where most of a block is."""
    if factor == 1:
        return frame
    starts = np.arange(0, frame.shape[1], factor)
    widths = np.diff(starts, append=frame.shape[1])[:, None]
    rows = []
    for top in range(0, frame.shape[0], factor):
        strip = frame[top : top + factor]
        valid = np.isfinite(strip)
        sums = np.add.reduceat(strip.sum(axis=0, where=valid, dtype=np.float64), starts)
        counts = np.add.reduceat(valid.sum(axis=0), starts)
        rows.append(sums / np.where(2 * counts >= widths * len(strip), counts, np.nan))
    return np.stack(rows)


def thinned(values: np.ndarray, factor: int) -> np.ndarray:
    """One pixel of each block, for what averaging would destroy: noise and angles."""
    rows, columns = (
        np.minimum(np.arange(0, size, factor) + factor // 2, size - 1) for size in values.shape[:2]
    )
    return values[np.ix_(rows, columns)]


def strongest_corners(frame: np.ndarray, colour: str, side: int) -> tuple[int, int]:
    """The row and column around which a window of `side` pixels holds the strongest corners.

    A corner's strength is the structure tensor's smaller eigenvalue (Shi and Tomasi).
    """
    from scipy.ndimage import gaussian_filter

    factor = reduction(frame.shape, SEARCH_SIDE)
    grey = brightness(averaged(frame, factor), colour)
    dy, dx = (np.nan_to_num(gaussian_filter(grey, 1.0, order=o)) for o in ((1, 0), (0, 1)))
    xx, xy, yy = (gaussian_filter(product, 2.0) for product in (dx * dx, dx * dy, dy * dy))
    corners = xx + yy - np.hypot(xx - yy, 2 * xy)
    nearby = gaussian_filter(corners, side / factor / 4, mode="constant", truncate=2)
    if nearby.max() <= 0:
        return frame.shape[0] // 2, frame.shape[1] // 2
    row, column = np.unravel_index(nearby.argmax(), nearby.shape)
    return int(row) * factor + factor // 2, int(column) * factor + factor // 2


def window_around(centre: tuple[int, int], size: tuple[int, int], shape: tuple[int, ...]) -> Region:
    """A window of `size` rows and columns, moved and cut as needed to lie inside the frame."""

    def span(axis: int) -> slice:
        length = min(size[axis], shape[axis])
        start = min(max(centre[axis] - length // 2, 0), shape[axis] - length)
        return slice(start, start + length)

    return span(0), span(1)


def noise_by_place(before: np.ndarray, after: np.ndarray, cells: int) -> np.ndarray:
    """The RMS of what was taken away, in at most so many cells a side."""
    side = max(reduction(before.shape, cells), min(LEAST_CELL, max(before.shape[:2]) // 4), 1)
    step = max(side // LEAST_CELL, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.square(np.subtract(before[::step, ::step], after[::step, ::step], dtype=float))
    return np.sqrt(averaged(squares.mean(axis=2, keepdims=True), side // step)[..., 0])
