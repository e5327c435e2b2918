"""Files beside an image, with GDAL as the judge of what they mean."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.files import check_writable, read_image
from tests.files.helpers import GEO_TAGS, noise, pillow_bytes, tool
from tests.files.readers import CHANGE, COPY, gdal_holes, gdal_info, gdal_pixels, warnings_of

WORLD = "2\n0.5\n0.25\n-3\n500001\n3999998.5\n"
BARE = "-co", "PROFILE=BASELINE"  # makes GDAL put all that it knows beside a TIFF


def names():
    return sorted(path.name for path in Path().iterdir())


def place(path):
    report = gdal_info(path)
    return report.get("geoTransform"), report.get("coordinateSystem", {}).get("wkt")


@pytest.mark.parametrize(
    ("source", "world", "output"),
    [("a.tif", "a.tfw", "b.tif"), ("a.png", "a.pgw", "b.png"), ("a.jpg", "a.WLD", "b.tif"),
     ("a.tif", "a.tifw", "b.jpg"), ("a.png", "a.pgw", "b.pgm")],
)  # fmt: skip
def test_a_world_file_places_the_output(aniso, source, world, output):
    kind = {"tif": "TIFF", "png": "PNG", "jpg": "JPEG"}[source[2:]]
    Path(source).write_bytes(pillow_bytes(noise((5, 6)), kind))
    Path(world).write_text(WORLD)
    assert not warnings_of(aniso(f"{CHANGE} {source} -o {output}"))
    assert (
        place(output)[0] == place(source)[0] == list(read_image(Path(source)).header.geo.transform)
    )


def test_the_order_is_aux_xml_then_tags_then_world_file(aniso):
    tifffile.imwrite("a.tif", noise((5, 6)), extratags=GEO_TAGS)
    transform = "<PAMDataset><GeoTransform>7, 1, 0, 9, 0, -1</GeoTransform></PAMDataset>"
    for name, content, east in [("a.tfw", WORLD, 500_000), ("a.tif.aux.xml", transform, 7)]:
        Path(name).write_text(content)
        aniso(f"{CHANGE} a.tif -o b.tif")
        assert place("b.tif") == place("a.tif") and place("b.tif")[0][0] == east


@pytest.mark.parametrize("system", ["EPSG:32631", "EPSG:4326", "+proj=laea +lat_0=47 +lon_0=8"])
@pytest.mark.parametrize(("source", "output"), [("a.tif", "b.png"), ("a.png", "b.tif")])
def test_aux_xml_keeps_place_holes_and_quantities(aniso, system, source, output):
    heights = noise((9, 8), "u2")
    heights[2:4] = 65535
    tifffile.imwrite("plain.tif", heights)
    line = "-a_ullr 3 9 7 5 -a_nodata 65535 -a_scale 0.5 -a_offset 4 -stats -mo site=a&b"
    options = line.split()
    tool("gdal_translate", "-a_srs", system, *options, "plain.tif", "a.png")
    Path("plain.tif").rename("a.tif")
    band = 'band="1">', 'band="1"><NoDataValue>65535</NoDataValue>'  # a PNG has it inside
    Path("a.tif.aux.xml").write_text(Path("a.png.aux.xml").read_text().replace(*band))
    assert not warnings_of(aniso(f"{CHANGE} {source} -o {output} --dtype uint8"))
    assert place(output) == place(source)
    assert_array_equal(gdal_holes(output), heights == 65535)
    before, after = (
        gdal_pixels(f, "-b", 1, "-unscale", "-ot", "Float32") for f in (source, output)
    )
    assert_allclose(after[4:], before[4:], atol=130)
    assert "STATISTICS" not in str(report := gdal_info(output))
    assert report["metadata"][""]["site"] == "a&b"


def test_a_tiff_knows_its_place_without_its_sidecars(aniso):
    tifffile.imwrite("geo.tif", noise((5, 6)), extratags=GEO_TAGS)
    tool("gdal_translate", "geo.tif", "a.png")
    aniso(f"{CHANGE} a.png -o b.tif")
    Path("b.tif.aux.xml").unlink()
    assert place("b.tif") == place("geo.tif")


def test_each_band_may_have_its_own_nodata(aniso):
    Path("a.png").write_bytes(pillow_bytes(noise((9, 8, 3), top=9), "PNG"))
    band = '<PAMRasterBand band="{0}"><NoDataValue>{0}</NoDataValue></PAMRasterBand>'
    Path("a.png.aux.xml").write_text(f"<PAMDataset>{''.join(map(band.format, '123'))}</PAMDataset>")
    assert not warnings_of(aniso(f"{CHANGE} a.png -o b.tif"))
    for number in (1, 3):
        assert_array_equal(gdal_holes("b.tif", number), gdal_holes("a.png", number))


@pytest.mark.parametrize("output", ["b.tif", "b.png", "b.jpg"])
def test_a_mask_file_keeps_its_holes(aniso, output):
    valid = noise((9, 8)) > 90
    tifffile.imwrite(
        "both.tif", np.stack([noise((9, 8)), valid * np.uint8(255)]), planarconfig=2, metadata=None
    )
    external = ["--config", "GDAL_TIFF_INTERNAL_MASK", "NO"]
    tool("gdal_translate", *external, "-b", 1, "-mask", 2, "both.tif", "a.tif")
    assert "a.tif.msk" in names()
    assert not warnings_of(aniso(f"{CHANGE} a.tif -o {output}"))
    assert_array_equal(gdal_holes(output), ~valid)


@pytest.mark.parametrize("option", ["RPB=YES", "RPCTXT=YES"])
def test_a_camera_model_goes_along(aniso, option):
    tifffile.imwrite("rpc.tif", noise((5, 6)), extratags=[(50844, "d", 92, np.arange(1.0, 93))])
    tool("gdal_translate", *BARE, "-co", option, "rpc.tif", "a.tif")
    aniso(f"{CHANGE} a.tif -o out/b.tif")
    assert gdal_info("out/b.tif")["metadata"]["RPC"] == gdal_info("a.tif")["metadata"]["RPC"]
    header = read_image(Path("a.tif")).header
    assert "RP" in check_writable(header, "tiff", to_file=False)[0]


def test_external_overviews_move_inside(aniso):
    tifffile.imwrite("a.tif", noise((50, 61)))
    tool("gdaladdo", "-ro", "a.tif", 2, 4)
    aniso(f"{CHANGE} a.tif -o b.tif")
    before, after = (gdal_info(name) for name in ("a.tif", "b.tif"))
    assert after["bands"][0]["overviews"] == before["bands"][0]["overviews"]
    assert after["files"] == ["b.tif"]


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_old_sidecars_go_with_the_old_file(aniso, suffix):
    tifffile.imwrite("a.tif", noise((50, 60)))
    line = "-a_ullr 3 9 7 5 -a_srs EPSG:4326 -mask 1 --config GDAL_TIFF_INTERNAL_MASK NO"
    options = line.split()
    options += [*BARE, "-co", "TFW=YES"] if suffix == "tif" else ["-co", "WORLDFILE=YES"]
    tool("gdal_translate", *options, "a.tif", f"b.{suffix}")
    tool("gdaladdo", "-ro", f"b.{suffix}", 2)
    assert len(names()) > 5
    aniso(f"{CHANGE} a.tif -o b.{suffix}")
    assert names() == ["a.tif", f"b.{suffix}"]


def test_what_may_be_another_files_is_left_alone(aniso):
    for name in ("a.png", "a.tif", "b.tif", "roads.tif"):
        Path(name).write_bytes(pillow_bytes(noise((5, 6)), "PNG"))
    others = {"a.wld": WORLD, "a.prj": "own", "roads.prj": "theirs", "roads.shp": ""}
    for name, content in others.items():
        Path(name).write_text(content)
    assert not warnings_of(aniso(f"{COPY} a.png -o a.tif"))
    aniso(f"{COPY} b.tif -o a.tif")
    assert "roads.prj" in warnings_of(aniso(f"{COPY} a.png -o roads.tif"))[0]
    assert {name: Path(name).read_text() for name in others} == others
    Path("b.tif").rename("b.tif.ovr")
    assert "sidecar" in aniso(f"{COPY} b.tif.ovr -o b.tif", 1).err[0]


def test_a_refused_run_leaves_the_old_sidecars(aniso):
    tifffile.imwrite("a.tif", noise((5, 6), "f4"))
    for name in ("b.png", "b.pgw", "b.png.aux.xml"):
        Path(name).touch()
    aniso(f"{COPY} a.tif -o b.png", 1)
    assert len(names()) == 4


@pytest.mark.parametrize("name", ["a.tfw", "a.tif.aux.xml", "a.tif.msk", "a.tif.ovr"])
def test_a_damaged_sidecar_is_named(aniso, name):
    tifffile.imwrite("a.tif", noise((5, 6)))
    Path(name).write_text("1 2 three")
    [warning] = warnings_of(aniso(f"{COPY} a.tif -o b.tif"))
    assert warning.startswith(f"{name} is not used")
