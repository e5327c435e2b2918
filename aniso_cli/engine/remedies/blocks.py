"""Quick measures of an image, which most of the evidence starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from aniso_cli.engine.noise.spectra import COSINES, FINE, ORDER, SIZE

_BASIS = np.kron(COSINES, COSINES)[1:].T.astype(np.float32)
_COARSE = ~FINE / np.sqrt(ORDER)
_WEIGHTS = np.array([_COARSE / _COARSE.sum(), FINE / FINE.sum()], np.float32).T
# The median of a squared normal variable.
MEDIAN_SQUARE = 0.455


def roughness_of(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Each band's typical difference between neighbours that differ; about σ for white noise.

    Salt and pepper, however dense, have no part in it.
    """
    every = 1 + sum(crop[0].size for crop in crops) // 10_000
    found = np.zeros(len(crops[0]))
    for band in range(len(found)):
        lines = [line for crop in crops for line in (crop[band, ::every], crop[band].T[::every])]
        pairs = np.hstack(
            [[line[:, 1:].ravel(), line[:, :-1].ravel()] for line in lines], dtype=float
        )
        pairs = pairs[:, np.abs(pairs[0] - pairs[1]) > 0]
        if pairs.size:
            inner = ((pairs > pairs.min()) & (pairs < pairs.max())).all(axis=0)
            steps = np.abs(pairs[0] - pairs[1])
            found[band] = np.median(steps[inner]) if inner.mean() > 0.05 else 0.02 * steps.max()
    return found


def middle_neighbours(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second lowest and the second highest of the four, so that a pair of specks shows."""
    padded = np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(1, 1)] * 2, "reflect")
    pairs = (
        (padded[..., :-2, 1:-1], padded[..., 2:, 1:-1]),
        (padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]),
    )
    upper = np.fmin(*(np.fmax(*pair) for pair in pairs))
    lower = np.fmax(*(np.fmin(*pair) for pair in pairs))
    return np.fmin(lower, upper), np.fmax(lower, upper)


def in_blocks(values: np.ndarray, side: int) -> np.ndarray:
    """(..., rows, columns, side²) of whole blocks, with what is left over shared by both ends."""
    *outer, rows, columns = values.shape
    (rows, top), (columns, left) = divmod(rows, side), divmod(columns, side)
    whole = values[..., top // 2 :, left // 2 :][..., : rows * side, : columns * side]
    blocks = whole.reshape(*outer, rows, side, columns, side).swapaxes(-2, -3)
    return blocks.reshape(*outer, rows, columns, side * side)


@dataclass(frozen=True)
class Blocks:
    """Blocks of SIZE × SIZE pixels, as (..., rows, columns). NaN at gaps and where constant."""

    means: np.ndarray
    #: The mean energies of the cosine coefficients, both σ² for white noise.
    coarse: np.ndarray
    fine: np.ndarray
    #: The share of the pixels at the lowest or the highest value.
    cut: np.ndarray
    #: σ² again, from the median coefficient, which the few of a weave do not move.
    middle: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, unit: float, ends: tuple[float, float]) -> Self:
        """The energies are in `unit`²."""
        pixels = in_blocks(values, SIZE)
        first = pixels[..., :1]
        with np.errstate(over="ignore"):
            relative = np.clip((pixels - first) / unit, -1e15, 1e15).astype(np.float32)
        squares = np.square(relative.reshape(-1, SIZE**2) @ _BASIS)
        energies, half = squares @ _WEIGHTS, squares.shape[1] // 2
        middle = np.partition(squares, half)[:, half].reshape(pixels.shape[:-1]) / MEDIAN_SQUARE
        coarse, fine = energies.T.reshape(2, *pixels.shape[:-1]).astype(float)
        means = first[..., 0] + unit * relative.mean(axis=-1).astype(float)
        cut = np.mean((pixels == ends[0]) | (pixels == ends[1]), axis=-1)
        return cls(
            *(np.where(fine > 0, each, np.nan) for each in (means, coarse, fine, cut, middle))
        )


def typical_levels(crops: Sequence[np.ndarray]) -> tuple[float, float]:
    """The deviations that the coarse and the fine energy of a typical block stand for."""
    unit = float(roughness_of(crops).max()) or 1.0
    blocks = [Blocks.of(crop, unit, (np.nan, np.nan)) for crop in crops]
    table = np.hstack([[each.coarse.ravel(), each.fine.ravel()] for each in blocks])
    table = table[:, np.isfinite(table[0])]
    coarse, fine = unit * np.sqrt(np.median(table, axis=1)) if table.size else (0, 0)
    return float(coarse), float(fine)


def ends_of(crops: Sequence[np.ndarray]) -> tuple[float, float]:
    """The lowest and the highest value; NaN if there is none."""
    low = np.fmin.reduce([np.fmin.reduce(crop, axis=None) for crop in crops])
    return float(low), float(np.fmax.reduce([np.fmax.reduce(crop, axis=None) for crop in crops]))


def quantum_of(crops: Sequence[np.ndarray]) -> float:
    """The least step between two values."""
    steps = np.abs(np.diff(np.concatenate([crop[:, ::16].ravel() for crop in crops], dtype=float)))
    return float(np.min(steps, where=steps > 0, initial=np.inf))
