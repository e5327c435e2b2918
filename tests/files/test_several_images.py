"""Files with several images: OME series, pages of different sizes, and slides."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.files.tiff import read
from tests.files.helpers import GEO_TAGS, noise, tiff_bytes, tool
from tests.files.readers import CHANGE, COPY, gdal_info, ome_model, warnings_of
from tests.support import environment

SERIES = {"a": ("ZYX", (5, 12, 14)), "b": ("ZYX", (5, 12, 14)), "c": ("CYX", (2, 20, 9))}


def series_file(name, levels=(1, 4, 16)):
    """Flat images, each with its own noise."""
    arrays = [
        100 + s * noise(shape, "f4") for s, (_, shape) in zip(levels, SERIES.values(), strict=True)
    ]
    options = [
        {"metadata": {"Name": key, "axes": axes, "PhysicalSizeX": 0.5 + k}}
        for k, (key, (axes, _)) in enumerate(SERIES.items())
    ]
    Path(name).write_bytes(tiff_bytes(*arrays, options=options, ome=True))
    return arrays


def all_series(file):
    with tifffile.TiffFile(file) as tiff:
        return [series.asarray() for series in tiff.series]


def test_each_series_is_restored_and_scored_on_its_own(aniso):
    arrays, _ = series_file("in.tif"), series_file("clean.tif", (0, 0, 0))
    line = "diffuse in.tif -o out.tif --reference clean.tif --json --backend numpy"
    [record] = aniso(line).records
    assert [image["noise"] for image in record["images"]] == pytest.approx([1, 4, 16], rel=0.3)
    assert (record["output"], record["psnr"]) == ("out.tif", record["images"][2]["psnr"])
    for before, after in zip(arrays, all_series("out.tif"), strict=True):
        assert after.shape == before.shape and after.std() < 0.7 * before.std()
    assert aniso("compare clean.tif out.tif --json").records[0]["psnr"] == record["psnr"]
    assert sorted(path.name for path in Path().iterdir()) == ["clean.tif", "in.tif", "out.tif"]
    images = ome_model("out.tif").images
    found = [(i.name, i.pixels.physical_size_x, i.pixels.size_z, i.pixels.size_c) for i in images]
    assert found == [("a", 0.5, 5, 1), ("b", 1.5, 5, 1), ("c", 2.5, 1, 2)]


def test_series_pass_through_a_pipe(aniso):
    arrays = series_file("in.tif")
    command = [sys.executable, "-m", "aniso_cli", *COPY.split(), "-", "-o", "-"]
    piped = Path("in.tif").read_bytes()
    done = subprocess.run(command, input=piped, capture_output=True, env=environment(), check=True)
    for before, after in zip(arrays, all_series(io.BytesIO(done.stdout)), strict=True):
        assert_array_equal(after, before)


def test_masks_do_not_shift_later_series(aniso):
    arrays = [np.full((3, 6, 7), level, "f4") for level in (10, 20)]
    arrays[0][1, 2, 3] = np.nan
    kind = {"metadata": {"axes": "ZYX"}, "photometric": "minisblack"}
    Path("in.tif").write_bytes(tiff_bytes(*arrays, ome=True, **kind))
    aniso(f"{COPY} in.tif -o out.tif --dtype uint8")
    assert_array_equal(all_series("out.tif"), np.nan_to_num(arrays))
    aniso(f"{COPY} out.tif -o again.tif")
    with tifffile.TiffFile("again.tif") as again, tifffile.TiffFile("out.tif") as out:
        assert again.ome_metadata == out.ome_metadata
        for new, old in zip(again.pages, out.pages, strict=True):  # all but the note of the run
            assert (new.is_mask, new.tags.keys()) == (old.is_mask, old.tags.keys())
            assert_array_equal(new.asarray(), old.asarray())


def test_pages_of_different_sizes_and_types_are_all_restored(aniso):
    pages = [noise((8, 9)), noise((8, 9)), noise((5, 7, 3), "u2"), noise((8, 9))]
    options = [{"resolution": (k + 1, k + 1), "resolutionunit": 3} for k in range(4)]
    Path("in.tif").write_bytes(tiff_bytes(*pages, options=options, metadata=None))
    Path("in.tfw").write_text("2 0 0 -2 1 -1")
    assert not warnings_of(aniso(f"{CHANGE} in.tif -o out.tif"))
    with tifffile.TiffFile("out.tif") as tiff:
        assert [page.resolution[0] for page in tiff.pages] == [1, 2, 3, 4]
        changes = [p.asarray() - old.astype(int) for p, old in zip(tiff.pages, pages, strict=True)]
    assert all(2 < change.std() < 8 for change in changes)
    assert not np.array_equal(changes[0], changes[3])
    assert Path("out.tfw").exists() and gdal_info("out.tif")["geoTransform"][1] == 2
    [warning] = warnings_of(aniso(f"{COPY} in.tif -o first.gif"))[-1:]
    assert "only the first of its 3 images" in warning


def test_the_named_arrays_of_tifffile_stay_apart(aniso):
    arrays = noise((5, 8, 9)), noise((2, 6, 8, 9)), noise((7, 7))
    options = [{"metadata": {"axes": axes}} for axes in ("ZYX", "TZYX", "YX")]
    Path("in.tif").write_bytes(tiff_bytes(*arrays, options=options))
    assert not warnings_of(aniso(f"{COPY} in.tif -o out.tif"))
    with tifffile.TiffFile("out.tif") as tiff:
        assert [series.axes for series in tiff.series] == ["ZYX", "TZYX", "YX"]
        for series, array in zip(tiff.series, arrays, strict=True):
            assert_array_equal(series.asarray(), array)


def test_a_failing_image_is_named_and_leaves_nothing(aniso):
    Path("in.tif").write_bytes(tiff_bytes(noise((4, 6)), noise((5, 7), "u2")))
    assert "image 2 of 2" in aniso(f"{COPY} in.tif -o out.tif --compression jpeg", 1).err[0]
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_the_pages_are_listed_once_for_all_images(aniso, monkeypatch):
    Path("in.tif").write_bytes(tiff_bytes(*(noise((4, 4 + k)) for k in range(9))))
    calls, original = [], read.list_images
    monkeypatch.setattr(read, "list_images", lambda pages: calls.append(1) or original(pages))
    aniso(f"{COPY} in.tif -o out.tif")
    assert len(calls) == 2  # the first finds that there are several


def test_a_slide_has_its_levels_renewed_and_its_label_untouched(aniso):
    base, label = noise((128, 192, 3)), noise((30, 30, 3))
    start = "Aperio Image Library v12\r\n"
    options = [
        {"tile": (32, 32), "description": start + "192x128 (32x32) JPEG/RGB Q=70|MPP = 0.25"},
        {"description": start + "192x128 -> 24x16 - |MPP = 0.25"},
        {"tile": (32, 32), "description": start + "192x128 -> 96x64"},
        {"subfiletype": 1, "description": start + "label 30x30", "compression": "lzw"},
    ]
    pages = base, base[::8, ::8], base[::2, ::2], label
    Path("in.svs").write_bytes(tiff_bytes(*pages, options=options, metadata=None))
    assert not warnings_of(aniso(f"{CHANGE} in.svs -o out.tif"))
    with tifffile.TiffFile("out.tif") as tiff:
        assert [series.name for series in tiff.series] == ["Baseline", "Thumbnail", "Label"]
        assert tiff.pages[0].description.endswith("192x128 (32x32)|MPP = 0.25")
        full, thumbnail, half, copy = (page.asarray() for page in tiff.pages)
    assert_array_equal(copy, label)
    assert_allclose(half, full.reshape(64, 2, 96, 2, 3).mean(axis=(1, 3)), atol=0.5)
    assert_allclose(thumbnail, full.reshape(16, 8, 24, 8, 3).mean(axis=(1, 3)), atol=1)
    tool("tiffinfo", "-D", "out.tif")
    assert "label" in warnings_of(aniso(f"{COPY} in.svs -o out.png"))[-1]


def test_each_page_keeps_its_own_place(aniso):
    shifted = [GEO_TAGS[0], (33922, "d", 6, (0, 0, 0, 7.0, 9.0, 0)), GEO_TAGS[2]]
    options = [{"extratags": GEO_TAGS}, {"extratags": shifted}]
    Path("in.tif").write_bytes(tiff_bytes(*noise((2, 5, 6)), options=options, metadata=None))
    aniso(f"{CHANGE} in.tif -o out.tif")
    assert [gdal_info(f"GTIFF_DIR:{k}:out.tif")["geoTransform"][0] for k in "12"] == [500_000, 7]
