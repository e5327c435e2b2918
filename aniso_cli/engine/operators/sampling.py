"""Pieces of an image's crops, and an even sample of them."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

Piece = TypeVar("Piece")


def pieces_of(crops: Sequence[np.ndarray], height: int, width: int) -> list[np.ndarray]:
    """Views of that size, which about cover each (bands, rows, columns)."""
    rows, columns = np.min([crop.shape[1:] for crop in crops], axis=0)
    return [
        crop[:, top : top + height, left : left + width]
        for crop in crops
        for top in np.linspace(0, rows - height, round(rows / height), dtype=int)
        for left in np.linspace(0, columns - width, round(columns / width), dtype=int)
    ]


def evenly(pieces: Sequence[Piece], most: int) -> list[Piece]:
    """The middle one of each of so many equal runs."""
    count = min(len(pieces), most)
    return [pieces[(2 * k + 1) * len(pieces) // (2 * count)] for k in range(count)]


def in_blocks(values: np.ndarray, side: int) -> np.ndarray:
    """(..., rows, columns, side²) of whole blocks, with what is left over shared by both ends."""
    *outer, rows, columns = values.shape
    (rows, top), (columns, left) = divmod(rows, side), divmod(columns, side)
    whole = values[..., top // 2 :, left // 2 :][..., : rows * side, : columns * side]
    blocks = whole.reshape(*outer, rows, side, columns, side).swapaxes(-2, -3)
    return blocks.reshape(*outer, rows, columns, side * side)


def has_few_values(crops: Sequence[np.ndarray]) -> bool:
    """As a block code or a mask has, which noise or compression would not leave so."""
    return all(len(np.unique(band)) < 16 for band in np.hstack([c[:, ::2, ::2] for c in crops]))


def has_labels(crops: Sequence[np.ndarray]) -> bool:
    """Constant areas of unrelated values. Rounding leaves steps between adjacent values."""
    lines = np.vstack([crop[band, ::4] for crop in crops for band in range(len(crop))])
    ranks = np.searchsorted(np.unique(lines), lines)
    steps = np.abs(np.diff(ranks)) * np.isfinite(np.diff(lines))
    edges, in_a_row = steps[steps > 0], np.count_nonzero(steps[:, 1:] * steps[:, :-1])
    return bool(in_a_row < edges.size / 4 and np.median(edges) > 4)


def places_of(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, several times as fast as np.nonzero finds them in two dimensions."""
    return np.divmod(np.flatnonzero(mask), mask.shape[1])
