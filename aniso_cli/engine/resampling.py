"""Linear maps between grids, one axis at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from aniso_cli.engine.execution import compiled, over_bands
from aniso_cli.engine.transpose import turned

#: A linear map between rows: result[i] = Σ_k weights[i, k] · rows[sources[i, k]].
Stage = tuple[np.ndarray, np.ndarray]

_image_centre: ContextVar[tuple[float, float]] = ContextVar("image_centre", default=(0.0, 0.0))


def image_centre() -> tuple[float, float]:
    """The whole image's centre less the tile's, as (row, column).

    Coarse grids are laid out from there, so that they flip with the image and all tiles share them.
    A grid hardly shows in a result, but where no direction prevails that little decides.
    """
    return _image_centre.get()


@contextmanager
def within_image(centre: tuple[float, float]) -> Iterator[None]:
    token = _image_centre.set(centre)
    try:
        yield
    finally:
        _image_centre.reset(token)


def interpolation(positions: np.ndarray, size: int, spread: float = 1.0) -> Stage:
    """Means under a triangle of that half-width, of rows that go on beyond their ends."""
    reach = math.ceil(spread)
    near = np.floor(positions).astype(np.int64)[:, None] + np.arange(1 - reach, 1 + reach)
    weights = np.maximum(spread - np.abs(near - positions[:, None]), 0)
    return near.clip(0, size - 1), (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def combine_rows(planes: np.ndarray, stage: Stage, out: np.ndarray | None = None) -> np.ndarray:
    """For contiguous (planes, rows, columns)."""
    count, _, columns = planes.shape
    rows, taps = stage[0].shape
    if out is None:
        out = np.empty((count, rows, columns), np.float32)
    if not compiled():
        return np.einsum("ik,pikj->pij", stage[1], planes[:, stage[0]], out=out)
    from aniso_cli.engine import resampling_kernels as fused

    over_bands(fused.combine_rows, rows, count * columns * max(taps // 8, 1), planes, *stage, out)
    return out


def resampled(planes: np.ndarray, down: Stage, across: Stage) -> np.ndarray:
    """The columns are combined on the smaller of the two grids."""
    planes = np.ascontiguousarray(planes, np.float32)
    if len(down[0]) < planes.shape[1]:
        return turned(combine_rows(turned(combine_rows(planes, down)), across))
    return combine_rows(turned(combine_rows(turned(planes), across)), down)
