"""Where a GeoTIFF lies on the ground."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.frozen import frozen

from .ifd import DOUBLE, SHORT, Tag, find, without

_SCALE, TIEPOINTS, _MATRIX, _KEYS = 33550, 33922, 34264, 34735
CAMERA_MODEL = 50844
GEO_TAGS = frozenset({_SCALE, TIEPOINTS, _MATRIX, _KEYS, 34736, 34737, CAMERA_MODEL})
_MODEL_KEY, _RASTER_KEY, _GEOGRAPHIC_KEY, _PROJECTED_KEY = 1024, 1025, 2048, 3072
_MODEL_IS_PROJECTED, _MODEL_IS_GEOGRAPHIC, _PIXEL_IS_POINT, _USER_DEFINED = 1, 2, 2, 32767


@frozen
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


def has_keys(tags: Sequence[Tag]) -> bool:
    return bool(_keys(tags).keys() - {_RASTER_KEY})


def _corner_to_raster(tags: Sequence[Tag]) -> np.ndarray:
    shift = -0.5 if _keys(tags).get(_RASTER_KEY) == _PIXEL_IS_POINT else 0.0
    return np.array([[1, 0, shift], [0, 1, shift], [0, 0, 1]])


def _raster_to_ground(tags: Sequence[Tag]) -> np.ndarray | None:
    matrix, scale, ties = (
        tag.numbers if (tag := find(tags, code)) else [] for code in (_MATRIX, _SCALE, TIEPOINTS)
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


def placed(tags: tuple[Tag, ...], transform: Sequence[float]) -> tuple[Tag, ...]:
    """The tags with another `Geo.transform`."""
    if len(transform) != 6 or not all(abs(number) < 1e100 for number in transform):
        raise ValueError("its transform is not six finite numbers")
    to_ground = np.reshape(transform, (2, 3))[:, [1, 2, 0]]
    return _with_matrix(tags, to_ground @ np.linalg.inv(_corner_to_raster(tags)))


def in_system(tags: tuple[Tag, ...], epsg: int, projected: bool) -> tuple[Tag, ...]:
    """The tags with another coordinate system."""
    keys = {
        _MODEL_KEY: _MODEL_IS_PROJECTED if projected else _MODEL_IS_GEOGRAPHIC,
        _RASTER_KEY: _PIXEL_IS_POINT if _keys(tags).get(_RASTER_KEY) == _PIXEL_IS_POINT else 1,
        _PROJECTED_KEY if projected else _GEOGRAPHIC_KEY: epsg,
    }
    numbers = [number for key, value in keys.items() for number in (key, 0, 1, value)]
    return (*without(tags, _KEYS, 34736, 34737), Tag.of(_KEYS, SHORT, 1, 1, 0, len(keys), *numbers))


def _with_matrix(tags: tuple[Tag, ...], to_ground: np.ndarray) -> tuple[Tag, ...]:
    (width, skew_x, x), (skew_y, height, y) = to_ground
    rest = without(tags, _SCALE, TIEPOINTS, _MATRIX)
    if skew_x == skew_y == 0 and height < 0 < width:  # the form that every reader knows
        scale = Tag.of(_SCALE, DOUBLE, width, -height, 0)
        return (*rest, scale, Tag.of(TIEPOINTS, DOUBLE, 0, 0, 0, x, y, 0))
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    matrix[:2, [0, 1, 3]] = to_ground
    return (*rest, Tag.of(_MATRIX, DOUBLE, *matrix.flat))


def moved(tags: tuple[Tag, ...], new_to_old: np.ndarray) -> tuple[Tag, ...]:
    """The tags for a rearranged grid, given the affine map between the grids' pixel corners."""
    shift = _corner_to_raster(tags)
    raster_map = shift @ new_to_old @ np.linalg.inv(shift)
    if (to_ground := _raster_to_ground(tags)) is not None:
        return _with_matrix(tags, to_ground @ raster_map)
    if ties := find(tags, TIEPOINTS):
        points, old_to_new = np.reshape(ties.numbers, (-1, 6)), np.linalg.inv(raster_map)
        points[:, :2] = points[:, :2] @ old_to_new[:2, :2].T + old_to_new[:2, 2]
        return (*without(tags, TIEPOINTS), Tag.of(TIEPOINTS, DOUBLE, *points.flat))
    return tags
