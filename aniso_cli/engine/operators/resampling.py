"""Linear maps between grids, one axis at a time."""

import math

import numpy as np

from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands

#: A linear map between rows: result[i] = Σ_k weights[i, k] · rows[sources[i, k]].
Stage = tuple[np.ndarray, np.ndarray]
_COMBINE = Kernel("operators/resampling.c", "combine_rows")
_BILINEAR = Kernel("operators/resampling.c", "bilinear")
_TURN = Kernel("operators/resampling.c", "turn")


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
    over_bands(_COMBINE, rows, count * columns * max(taps // 8, 1), planes, *stage, out)
    return out


def resampled(planes: np.ndarray, down: Stage, across: Stage) -> np.ndarray:
    """The columns are combined on the smaller of the two grids."""
    planes = np.ascontiguousarray(planes, np.float32)
    if len(down[0]) < planes.shape[1]:
        return turned(combine_rows(turned(combine_rows(planes, down)), across))
    return combine_rows(turned(combine_rows(turned(planes), across)), down)


def bilinear(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Contiguous float32 planes at these places. Their borders go on."""
    if not compiled():
        from scipy.ndimage import map_coordinates

        return np.array(
            [map_coordinates(p, [rows, columns], order=1, mode="nearest") for p in planes]
        )
    out = np.empty((len(planes), rows.size), np.float32)
    _BILINEAR(planes, *(np.asarray(each, float).ravel() for each in (rows, columns)), out)
    return out.reshape(-1, *rows.shape)


def turned(field: np.ndarray) -> np.ndarray:
    """A contiguous transpose of the last two axes. NumPy's misses the cache at every value."""
    if not compiled() or field.dtype != np.float32:
        return np.ascontiguousarray(field.swapaxes(-1, -2))
    *outer, rows, columns = field.shape
    planes = np.ascontiguousarray(field).reshape(-1, rows, columns)
    out = np.empty((len(planes), columns, rows), np.float32)
    over_bands(_TURN, columns, len(planes) * rows, planes, out)
    return out.reshape(*outer, columns, rows)
