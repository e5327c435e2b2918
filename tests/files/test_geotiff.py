"""Holes, quantities, tiles and overviews, as GDAL reads them."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.files import read_image
from aniso_cli.pipeline import sinks
from tests.files.helpers import GEO_TAGS, noise, tiff_bytes, tool
from tests.files.readers import (
    CHANGE,
    COPY,
    cog_faults,
    gdal_holes,
    gdal_info,
    gdal_pixels,
    warnings_of,
)

HOLES = np.zeros((40, 50), bool)
HOLES[3:20, 7:35] = True


def made(array, *options, **tiff):
    """in.tif, as GDAL writes it."""
    tifffile.imwrite("source.tif", array, extratags=GEO_TAGS, **tiff)
    tool("gdal_translate", *" ".join(options).split(), "source.tif", "in.tif")


@pytest.mark.parametrize(
    "layout", ["LERC", "LERC_ZSTD -co TILED=YES", "LERC_DEFLATE -co BLOCKYSIZE=7"]
)
def test_the_holes_of_lerc_stay_missing(aniso, layout):
    made(np.where(HOLES, np.nan, noise(HOLES.shape, "f4")), "-co COMPRESS=" + layout)
    aniso(f"{COPY} in.tif -o out.tif")
    assert_array_equal(np.isnan(gdal_pixels("out.tif")), HOLES)
    assert_array_equal(gdal_pixels("out.tif"), gdal_pixels("in.tif"))


def test_the_alpha_of_lerc_is_its_mask(aniso):
    samples = np.dstack([noise((40, 50, 3)), np.uint8(255) * ~HOLES])
    made(samples, "-co COMPRESS=LERC", photometric="rgb", extrasamples=[2])
    aniso(f"{COPY} in.tif -o out.tif")
    assert_array_equal(gdal_holes("out.tif"), HOLES)
    assert_array_equal(gdal_pixels("out.tif")[~HOLES], samples[~HOLES])


@pytest.mark.parametrize("tags", [[], [(42113, "s", 0, "-9")]])
def test_integers_that_lerc_leaves_out_are_missing(tags):
    heights = np.abs(noise(HOLES.shape, "i2") // 2)
    strips = iter([imagecodecs.lerc_encode(heights, masks=~HOLES)])
    file = tiff_bytes(strips, shape=HOLES.shape, dtype="i2", compression="lerc", extratags=tags)
    assert_array_equal(read_image(file).values()[0, ..., 0], np.where(HOLES, np.nan, heights))


def test_lerc_may_mask_each_band_apart():
    values, valid = noise((3, 40, 50), "f4"), np.stack([~HOLES, HOLES, HOLES | True])
    strips = iter([imagecodecs.lerc_encode(values, masks=valid, planar=True)])
    file = tiff_bytes(strips, shape=(40, 50, 3), dtype="f4", compression="lerc", photometric="rgb")
    assert_array_equal(read_image(file).pixels[0], np.dstack(np.where(valid, values, np.nan)))


@pytest.mark.parametrize(("level", "options"), [(0, ""), (65535, "--dtype uint8")])
def test_a_colour_that_marks_holes_marks_the_same_afterwards(aniso, level, options):
    samples = np.abs(level - noise((40, 50, 3), "u2", top=2).astype(int)).astype("u2")
    samples[HOLES] = level
    made(samples, photometric="rgb")
    tool("gdal_translate", "-mo", f"NODATA_VALUES={level} {level} {level}", "in.tif", "a.tif")
    aniso(f"{CHANGE} a.tif -o out.tif {options}")
    holes = gdal_holes("a.tif")
    assert_array_equal(gdal_holes("out.tif"), holes)
    colour = np.array(gdal_info("out.tif")["metadata"][""]["NODATA_VALUES"].split(), int)
    assert_array_equal((gdal_pixels("out.tif") == colour).all(axis=-1), holes)


@pytest.mark.parametrize("dtype", ["uint8", "uint32", "float32"])
@pytest.mark.parametrize("scale", ["-a_scale 0.01 -a_offset -53", "-a_offset -25496"])
def test_a_quantity_stays_the_same_in_another_type(aniso, scale, dtype):
    made(np.full((5, 6), 25700, "u2"), scale)
    aniso(f"{COPY} in.tif -o out.tif --dtype {dtype}")
    assert_allclose(gdal_pixels("out.tif", "-unscale", "-ot", "Float64"), 204, rtol=1e-6)


def test_statistics_go_and_other_items_stay(aniso):
    made(noise((5, 6)), "-stats -mo site=Zürich&Co")
    assert "STATISTICS_MEAN" in str(gdal_info("in.tif"))
    aniso(f"{CHANGE} in.tif -o out.tif")
    assert "STATISTICS" not in str(report := gdal_info("out.tif"))
    assert report["metadata"][""]["site"] == "Zürich&Co"


def layout_of(path):
    report = gdal_info(path)
    bands = [(b["block"], b.get("overviews"), b.get("mask")) for b in report["bands"]]
    return bands, report["geoTransform"], report["metadata"]["IMAGE_STRUCTURE"].get("LAYOUT")


def smooth(shape):
    rows, columns = np.mgrid[: shape[0], : shape[1]]
    waves = [127 + 100 * np.sin(rows / 9 + k) * np.cos(columns / 7) for k in range(3)]
    return np.dstack(waves).astype("u1")


@pytest.mark.parametrize("compression", ["deflate", "jpeg"])
def test_a_cog_comes_out_as_one_also_in_windows(aniso, monkeypatch, compression):
    samples = np.dstack([smooth((601, 530)), np.full((601, 530), 255, "u1")])
    samples[:200, :100, 3] = 0  # which GDAL turns into a mask
    made(samples, "-of COG -co COMPRESS=JPEG -co BLOCKSIZE=128", photometric="rgb")
    assert not warnings_of(aniso(f"{COPY} in.tif -o out.tif --compression {compression}"))
    assert cog_faults("out.tif") == ""
    assert layout_of("out.tif") == layout_of("in.tif")
    assert layout_of("out.tif")[2] == "COG"
    assert_array_equal(gdal_holes("out.tif"), samples[..., 3] == 0)
    smallest = gdal_pixels("out.tif", "-ovr", 2).astype(int)
    mean = "-ovr", "NONE", "-r", "average", "-outsize", *smallest.shape[1::-1]
    assert np.median(np.abs(smallest - gdal_pixels("out.tif", *mean))) <= 3
    monkeypatch.setattr(sinks, "MOST_GATHERED_BYTES", 0)
    aniso(f"{COPY} in.tif -o windows.tif --compression {compression}")
    assert Path("windows.tif").read_bytes() == Path("out.tif").read_bytes()


def test_the_validator_refuses_what_tifffile_writes(aniso):
    """The reason for a writer of our own."""
    pages, kinds = (noise((600, 600)), noise((300, 300))), [{}, {"subfiletype": 1}]
    Path("in.tif").write_bytes(tiff_bytes(*pages, options=kinds, tile=(128, 128), metadata=None))
    assert "offset" in cog_faults("in.tif")
    aniso(f"{COPY} in.tif -o out.tif")
    assert cog_faults("out.tif") == ""


def test_overviews_are_means_of_the_new_pixels_without_the_holes(aniso):
    heights = noise((811, 803), "f4")
    heights[:400, :77] = heights[5::9, ::4] = -9999
    made(heights, "-a_nodata -9999 -co TILED=YES")
    tool("gdaladdo", "in.tif", 2)
    aniso(f"{CHANGE} in.tif -o out.tif")
    size = ["-ovr", "NONE", "-r", "average", "-outsize", "402", "406"]
    assert_allclose(gdal_pixels("out.tif", "-ovr", 0), gdal_pixels("out.tif", *size), atol=1e-3)


def test_the_overview_of_a_map_has_only_its_values(aniso):
    made(smooth((64, 64))[..., 0], "-co TILED=YES")
    tool("gdaladdo", "in.tif", 2)
    aniso("estimate-angles in.tif -o out.tif --backend numpy")
    assert np.isin(gdal_pixels("out.tif", "-ovr", 0), gdal_pixels("out.tif")).all()


@pytest.mark.parametrize("compression", ["none", "deflate", "lzw", "zstd", "jpeg"])
@pytest.mark.parametrize("layout", [{}, {"tile": (16, 32), "planarconfig": "separate"}], ids=str)
def test_each_compression_is_read_by_gdal(aniso, compression, layout):
    samples = smooth((700, 150) if not layout else (41, 50))
    stored = np.moveaxis(samples, -1, 0) if layout else samples
    tifffile.imwrite("in.tif", stored, photometric="rgb", metadata=None, **layout)
    aniso(f"{COPY} in.tif -o out.tif --compression {compression}")
    named = gdal_info("out.tif")["metadata"]["IMAGE_STRUCTURE"].get("COMPRESSION", "none")
    assert named.lower().endswith(compression)
    result = gdal_pixels("out.tif", "-co", "INTERLEAVE=PIXEL").astype(int)
    assert np.abs(result - samples).mean() <= (compression == "jpeg") * 2


def test_a_compression_that_cannot_apply_is_refused_or_named(aniso):
    tifffile.imwrite("in.tif", noise((5, 6), "u2"))
    assert "8-bit" in aniso(f"{COPY} in.tif -o out.tif --compression jpeg", 1).err[0]
    assert not Path("out.tif").exists()
    assert "no effect" in warnings_of(aniso(f"{COPY} in.tif -o out.png --compression lzw"))[0]
    aniso("sample stripes --size 32 -o scene.tif --compression lzw")
    assert "LZW" in tool("tiffinfo", "scene.tif")
