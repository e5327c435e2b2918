"""Where a GeoTIFF lies on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .ifd import DOUBLE, Tag, find, without

_SCALE, _TIEPOINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
GEO_TAGS = frozenset({_SCALE, _TIEPOINTS, _MATRIX, _KEYS, 34736, 34737, 50844})
_MODEL_KEY, _RASTER_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY = 1024, 1025, 2048, 3072
_MODEL_IS_PROJECTED, _PIXEL_IS_POINT, _USER_DEFINED = 1, 2, 32767


@dataclass(frozen=True)
class Geo:
    """With t = `transform`, the pixel corner (column, row) lies, as in GDAL, at

    x = t[0] + column·t[1] + row·t[2],  y = t[3] + column·t[4] + row·t[5].
    """

    transform: tuple[float, ...]
    epsg: int | None


def _keys(tags: Sequence[Tag]) -> dict[int, int]:
    directory = find(tags, _KEYS)
    numbers = directory.numbers if directory else []
    return {
        numbers[start]: numbers[start + 3]
        for start in range(4, len(numbers) - 3, 4)
        if numbers[start + 1] == 0
    }


def _corner_to_raster(tags: Sequence[Tag]) -> np.ndarray:
    shift = -0.5 if _keys(tags).get(_RASTER_KEY) == _PIXEL_IS_POINT else 0.0
    return np.array([[1, 0, shift], [0, 1, shift], [0, 0, 1]])


def _raster_to_ground(tags: Sequence[Tag]) -> np.ndarray | None:
    matrix, scale, ties = (
        tag.numbers if (tag := find(tags, code)) else [] for code in (_MATRIX, _SCALE, _TIEPOINTS)
    )
    if len(scale) >= 2 and len(ties) >= 6:
        column, row, _, x, y, _ = ties[:6]
        return np.array(
            [[scale[0], 0, x - column * scale[0]], [0, -scale[1], y + row * scale[1]]], float
        )
    if len(matrix) == 16:
        return np.reshape(matrix, (4, 4))[:2, [0, 1, 3]]
    return None


def geo_of(tags: Sequence[Tag]) -> Geo | None:
    to_ground = _raster_to_ground(tags)
    if to_ground is None:
        return None
    transform = (to_ground @ _corner_to_raster(tags))[:, [2, 0, 1]]
    keys = _keys(tags)
    projected = _PROJECTED_KEY in keys or keys.get(_MODEL_KEY) == _MODEL_IS_PROJECTED
    code = keys.get(_PROJECTED_KEY if projected else _GEOGRAPHIC_KEY, 0)
    return Geo(tuple(transform.ravel().tolist()), code if 0 < code < _USER_DEFINED else None)


def moved(tags: tuple[Tag, ...], new_to_old: np.ndarray) -> tuple[Tag, ...]:
    """The tags for a rearranged grid, given the affine map between the grids' pixel corners."""
    shift = _corner_to_raster(tags)
    raster_map = shift @ new_to_old @ np.linalg.inv(shift)
    if (to_ground := _raster_to_ground(tags)) is not None:
        matrix = np.diag([0.0, 0.0, 0.0, 1.0])
        matrix[:2, [0, 1, 3]] = to_ground @ raster_map
        return (*without(tags, _SCALE, _TIEPOINTS, _MATRIX), Tag.of(_MATRIX, DOUBLE, *matrix.flat))
    if ties := find(tags, _TIEPOINTS):
        points, old_to_new = np.reshape(ties.numbers, (-1, 6)), np.linalg.inv(raster_map)
        points[:, :2] = points[:, :2] @ old_to_new[:2, :2].T + old_to_new[:2, 2]
        return (*without(tags, _TIEPOINTS), Tag.of(_TIEPOINTS, DOUBLE, *points.flat))
    return tags
