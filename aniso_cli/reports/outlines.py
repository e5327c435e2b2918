"""Found rectangles as JSON, CSV and GeoJSON."""

import json
from collections.abc import Sequence
from typing import Any

from aniso_cli.errors import OptionError
from aniso_cli.reports.tables import Row, csv_report, plain

SUFFIXES = (".json", ".csv", ".geojson")
COLUMNS = ("frame", "centre_x", "centre_y", "width", "height", "angle", "score")
CORNER_COLUMNS = tuple(f"{axis}{corner}" for corner in range(1, 5) for axis in "xy")
WGS84 = 4326
# GeoJSON without a system means longitude and latitude. GDAL reads these names as systems that
# are tied to no place on Earth.
PIXELS = 'LOCAL_CS["Image columns and rows",UNIT["pixel",1],AXIS["x",EAST],AXIS["y",SOUTH]]'
UNKNOWN = 'LOCAL_CS["Unnamed system of the image",UNIT["unknown",1]]'


def outlines(
    rectangles: Sequence[Row],
    suffix: str,
    transform: Sequence[float] | None = None,
    epsg: int | None = None,
) -> bytes:
    """A file's content. Only GeoJSON uses `transform`, GDAL's geotransform, and `epsg`."""
    records, kind = plain(list(rectangles)), suffix.lower()
    if kind == ".json":
        return _json({}, "rectangles", records)
    if kind == ".csv":
        header = ",".join(COLUMNS + CORNER_COLUMNS) + "\n"
        return csv_report(map(_row, records)) if records else header.encode()
    if kind == ".geojson":
        features = [_feature(record, transform) for record in records]
        return _json({"type": "FeatureCollection"} | _system(transform, epsg), "features", features)
    raise OptionError(f"rectangles cannot be written as {suffix}; use {', '.join(SUFFIXES)}")


def _json(head: dict[str, Any], name: str, items: list[Any]) -> bytes:
    """An object that ends in a list, with one item to a line."""
    opening = json.dumps(head | {name: []}).removesuffix("]}")
    lines = ",".join("\n  " + json.dumps(item, allow_nan=False) for item in items)
    return f"{opening}{lines}\n]}}\n".encode()


def _measures(record: Row) -> dict[str, Any]:
    values = record.get("frame", 0), *record["centre"], *record["size"]
    return dict(zip(COLUMNS, (*values, record["angle"], record["score"]), strict=True))


def _row(record: Row) -> dict[str, Any]:
    coordinates = (value for corner in record["corners"] for value in corner)
    return _measures(record) | dict(zip(CORNER_COLUMNS, coordinates, strict=True))


def _system(transform: Sequence[float] | None, epsg: int | None) -> dict[str, Any]:
    """The `crs` member of GeoJSON 2008; RFC 7946 knows nothing but WGS 84."""
    if transform is None:
        name = PIXELS
    elif epsg == WGS84:
        return {}
    else:
        name = UNKNOWN if epsg is None else f"urn:ogc:def:crs:EPSG::{epsg}"
    return {"crs": {"type": "name", "properties": {"name": name}}}


def _feature(record: Row, transform: Sequence[float] | None) -> dict[str, Any]:
    ring = [_placed(column, row, transform) for column, row in record["corners"]]
    (ax, ay), (bx, by), (cx, cy), _ = ring
    if (bx - ax) * (cy - by) < (by - ay) * (cx - bx):
        ring.reverse()  # Outer rings run counter-clockwise.
    geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
    return {"type": "Feature", "properties": _measures(record), "geometry": geometry}


def _placed(column: float, row: float, transform: Sequence[float] | None) -> tuple[float, float]:
    if transform is None:
        return column, row
    # The transform counts from the first pixel's corner, and rectangles from its centre.
    x, x_column, x_row, y, y_column, y_row = map(float, transform)
    column, row = column + 0.5, row + 0.5
    return x + column * x_column + row * x_row, y + column * y_column + row * y_row
