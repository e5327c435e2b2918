"""A bounded sample of an image, laid out as one grey or RGB picture for the network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aniso_cli.engine.network.unet import CELL, GRID
from aniso_cli.engine.operators.sampling import evenly, pieces_of

PIECE, MOST_PIXELS = 128, 8 * 128**2
# In ranges of the picture. A value this far from the median counts as missing.
FAR = 10
MOST_RANGES, RANGE_CELLS = 8, 100


@dataclass(frozen=True)
class Sheet:
    """Pieces, one below the other. values = offsets + scale · planes."""

    planes: np.ndarray
    valid: np.ndarray | None
    offsets: np.ndarray
    scale: float
    #: The cells that have no hole, and are not blank as borders and highlights are.
    usable: np.ndarray
    pieces: int

    def brightness(self, means: np.ndarray) -> np.ndarray:
        """Means of the planes, in the file's units."""
        return self.offsets.mean() + self.scale * means.astype(float)


def cells(planes: np.ndarray) -> np.ndarray:
    """The mean of each cell."""
    *outer, rows, columns = planes.shape
    lines = planes.reshape(*outer, rows // CELL, CELL, columns).mean(axis=-2)
    return lines.reshape(*outer, rows // CELL, columns // CELL, CELL).mean(axis=-1)


def brightness_ranges(brightness: np.ndarray) -> list[np.ndarray]:
    """The cells of each range of brightness. At both ends, few cells span many values."""
    count = min(max(len(brightness) // RANGE_CELLS, 1), MOST_RANGES)
    ends = len(brightness) * (1 - np.cos(np.pi * np.arange(1, count) / count)) / 2
    return np.split(np.argsort(brightness), ends.astype(int))


def _spread(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.ptp(np.quantile(known, (0.01, 0.99)))) if known.size else 0.0


def upright(crop: np.ndarray) -> np.ndarray:
    """The same for all flips and quarter turns of a crop, which the network would tell apart."""
    grey = crop.mean(axis=0, dtype=float)
    known = np.isfinite(grey)
    grey = np.where(known, grey - grey[known].mean(), 0) if known.any() else known
    down, across = (
        np.sum(grey.sum(axis=1 - axis) * np.linspace(-1, 1, grey.shape[axis])) for axis in (0, 1)
    )
    crop = crop[:, :: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
    return crop.swapaxes(1, 2) if (len(grey), abs(down)) < (grey.shape[1], abs(across)) else crop


def sheet_of(crops: Sequence[np.ndarray]) -> Sheet | None:
    """From the flattest pieces to the busiest. The crops are alike in size."""
    if not crops:
        return None
    crops = [upright(crop) for crop in crops]
    rows, columns = np.min([crop.shape[1:] for crop in crops], axis=0)
    height, width = (min(size // GRID * GRID, PIECE) for size in (rows, columns))
    if not height or not width:
        return None
    pieces = pieces_of(crops, height, width)
    spreads = np.array([_spread(piece[:, ::3, ::3].mean(axis=0, dtype=float)) for piece in pieces])
    varied = [pieces[k] for k in np.argsort(spreads) if spreads[k] > 0]
    if not (chosen := evenly(varied, MOST_PIXELS // (height * width))):
        return None
    values = np.concatenate(chosen, axis=1, dtype=float)
    steps = (values != np.roll(values, 1, axis=2)).any(axis=0)
    valid = np.asarray(np.isfinite(values).all(axis=0))
    lively = values[:, valid & steps & np.roll(steps, -1, axis=1)]
    if not lively.size:
        return None
    low, offsets, high = np.quantile(
        lively[:, :: 1 + lively.shape[1] // 20_000], (0.01, 0.5, 0.99), axis=1
    )
    if not (scale := float((high - low).max())):
        return None
    planes = (values - offsets[:, None, None]) / scale
    # Beside a hot pixel or a border of −9999, the network's own error would pass for noise.
    valid &= (np.abs(planes) < FAR).all(axis=0)
    planes = np.where(valid, planes, 0).astype(np.float32)
    usable = (cells(valid) == 1) & (cells(steps) > 0.25)
    return Sheet(planes, None if valid.all() else valid, offsets, scale, usable, len(chosen))
