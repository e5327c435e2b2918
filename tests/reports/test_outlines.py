import csv
import io
import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from aniso_cli.errors import OptionError
from aniso_cli.reports.outlines import outlines

# It covers columns 10..29 and rows 5..14 exactly.
FOUND = {
    "corners": [[9.5, 14.5], [29.5, 14.5], [29.5, 4.5], [9.5, 4.5]],
    "centre": [19.5, 9.5],
    "size": [20.0, 10.0],
    "angle": 0.0,
    "score": 0.9,
    "frame": 2,
}
UTM = (500_000.0, 0.5, 0.0, 4_000_000.0, 0.0, -0.5)
DEGREES = (-115.25, 1e-4, 0.0, 36.125, 0.0, -1e-4)

needs_gdal = pytest.mark.skipif(not shutil.which("ogrinfo"), reason="GDAL is not installed")


def gdal(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def ogrinfo(folder, transform, epsg):
    """The coordinate system as GDAL reads it, and the ring."""
    path = folder / "found.geojson"
    path.write_bytes(outlines([FOUND], ".geojson", transform, epsg))
    text = gdal("ogrinfo", "-ro", "-al", path)
    ring = re.search(r"POLYGON \(\((.*)\)\)", text)[1]
    system = text.split("Layer SRS WKT:")[1].split("Data axis")[0].strip()
    return system, np.array([point.split() for point in ring.split(",")], float)


def test_json_holds_the_records():
    for found in ([], [FOUND, FOUND]):
        assert json.loads(outlines(found, ".JSON", UTM, 32611)) == {"rectangles": found}


def test_csv_has_plain_numbers_and_always_a_header():
    text = outlines([FOUND | {"angle": -12.5}], ".csv", None, None).decode()
    (row,) = csv.DictReader(io.StringIO(text))
    names = "frame", "centre_x", "height", "angle", "x2", "y3"
    assert [float(row[name]) for name in names] == [2, 19.5, 10, -12.5, 29.5, 4.5]
    assert outlines([], ".csv", None, None).decode() == text.splitlines(keepends=True)[0]


def test_other_suffixes_are_refused():
    with pytest.raises(OptionError, match="geojson"):
        outlines([FOUND], ".shp", None, None)


@pytest.mark.parametrize("transform", [None, UTM, (5, 1, 0.2, 7, -0.2, 1)])
def test_rings_are_closed_and_counter_clockwise(transform):
    (feature,) = json.loads(outlines([FOUND], ".geojson", transform, None))["features"]
    (ring,) = feature["geometry"]["coordinates"]
    assert len(ring) == 5
    assert ring[0] == ring[-1]
    x, y = (np.array(ring) - ring[0]).T
    assert (x[:-1] * y[1:] - x[1:] * y[:-1]).sum() > 0


@needs_gdal
@pytest.mark.parametrize(
    ("transform", "epsg"),
    [(UTM, 32611), (DEGREES, 4326), (DEGREES, 4269), ((4e6, 0.8, 0.6, 3e6, 0.6, -0.8), 3035)],
)
def test_gdal_burns_the_outline_onto_its_own_pixels(tmp_path, transform, epsg):
    system, _ = ogrinfo(tmp_path, transform, epsg)
    assert system.endswith(f'ID["EPSG",{epsg}]]')

    from tifffile import imread

    layout, raster = tmp_path / "blank.vrt", tmp_path / "blank.tif"
    layout.write_text(
        f'<VRTDataset rasterXSize="40" rasterYSize="20"><SRS>EPSG:{epsg}</SRS>'
        f"<GeoTransform>{','.join(map(str, transform))}</GeoTransform>"
        '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
    )
    gdal("gdal_translate", layout, raster)
    gdal("gdal_rasterize", "-burn", "1", tmp_path / "found.geojson", raster)
    expected = np.zeros((20, 40))
    expected[5:15, 10:30] = 1
    assert np.array_equal(imread(raster), expected)


@needs_gdal
@pytest.mark.parametrize(
    ("transform", "low", "high"),
    [(None, [9.5, 4.5], [29.5, 14.5]), (UTM, [500_005, 3_999_992.5], [500_015, 3_999_997.5])],
)
def test_coordinates_without_a_system_do_not_pass_for_longitudes(tmp_path, transform, low, high):
    system, ring = ogrinfo(tmp_path, transform, None)
    assert system.startswith("ENGCRS")
    assert [ring.min(axis=0).tolist(), ring.max(axis=0).tolist()] == [low, high]
