import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, encode_image, open_image, read_image, write_windows
from aniso_cli.files.tiff import container
from tests.files.helpers import GEO_TAGS, noise, pillow_bytes, plain, tiff_bytes, tool


def windows(shape, side):
    frames, rows, columns = range(shape[0]), range(0, shape[1], side), range(0, shape[2], side)
    for frame, row, column in itertools.product(frames, rows, columns):
        yield slice(frame, frame + 1), slice(row, row + side), slice(column, column + side)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"rowsperstrip": 7, "byteorder": ">"},
        {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
        {"tile": (16, 32), "compression": "zlib", "bigtiff": True},
        {"tile": (16, 16), "planarconfig": "separate"},
        {"rowsperstrip": 9, "planarconfig": "separate", "compression": "zstd"},
    ],
    ids=str,
)
def test_windows_are_read_from_any_layout_and_thread(layout):
    array = noise((2, 45, 50, 3), "u2")
    stored = np.moveaxis(array, -1, 1) if "planarconfig" in layout else array
    with open_image(tiff_bytes(stored, photometric="rgb", **layout)) as source:
        assert source.streams
        parts = list(windows(array.shape, 19))
        with ThreadPoolExecutor(3) as pool:
            for part, image in zip(parts, pool.map(lambda w: source.read(*w), parts), strict=True):
                assert_array_equal(image.pixels, array[part], strict=True)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_windows_are_in_displayed_coordinates(orientation):
    file = tiff_bytes(noise((20, 35)), tile=(16, 16), extratags=[(274, "H", 1, orientation)])
    with open_image(file) as source:
        whole = source.read().pixels
        for part in windows(whole.shape, 13):
            assert_array_equal(source.read(*part).pixels, whole[part])


def test_a_png_gives_windows_but_does_not_stream():
    array = noise((20, 30))
    with open_image(pillow_bytes(array, "PNG")) as source:
        assert not source.streams and source.read_bytes >= array.nbytes
        assert_array_equal(source.read(rows=slice(-4, None)).pixels[0, ..., 0], array[-4:])


def test_absent_tiles_are_nodata():
    tiles = iter([np.ones((16, 16), "u1"), None])
    file = tiff_bytes(
        tiles, shape=(16, 32), dtype="u1", tile=(16, 16), extratags=[(42113, "s", 0, "9")]
    )
    assert np.isnan(read_image(file).values()[0, 0, :, 0]).tolist() == [False] * 16 + [True] * 16


def test_the_order_of_windows_leaves_no_trace(tmp_path):
    file = tiff_bytes(noise((2, 30, 41, 4)), photometric="rgb", extratags=GEO_TAGS)
    image = read_image(file)
    image = Image(image.header, image.pixels, image.alpha, image.alpha < 60)
    parts = list(windows(image.header.shape, 16))
    with write_windows(tmp_path / "a.tif", image.header) as sink:
        for index in np.random.default_rng(0).permutation(len(parts)):
            sink.write(image.window(*parts[index]), *(span.start for span in parts[index]))
    assert (tmp_path / "a.tif").read_bytes() == encode_image(image, "tiff")
    result = read_image(tmp_path / "a.tif")
    assert result.header.geo == image.header.geo
    assert_array_equal(result.values(), image.values())


def test_an_unfinished_image_is_not_written(tmp_path):
    image = plain(noise((1, 4, 4, 1)))
    with (
        pytest.raises(ValueError, match="never"),
        write_windows(tmp_path / "a.tif", image.header) as sink,
    ):
        sink.write(image.window(slice(None), slice(2), slice(None)), 0, 0, 0)
    with pytest.raises(InputError, match=r"\.tif"), write_windows(tmp_path / "a.png", image.header):
        pass
    assert not list(tmp_path.iterdir())


def test_one_huge_strip_is_copied_in_bounded_memory(tmp_path):
    shape = (1, 6000, 6000, 1)
    array = np.broadcast_to(noise(6000), shape[1:3])
    tifffile.imwrite(tmp_path / "in.tif", array, rowsperstrip=6000)
    with open_image(tmp_path / "in.tif") as source:
        tracemalloc.start()
        try:
            with write_windows(tmp_path / "out.tif", Header.plain(shape, "u1")) as sink:
                for part in windows(shape, 1500):
                    sink.write(source.read(*part), *(span.start for span in part))
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < source.read_bytes + 2 * 1500**2 < array.size / 2
    assert np.array_equal(tifffile.imread(tmp_path / "out.tif"), array)


def test_large_images_become_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(container, "CLASSIC_LIMIT", 100)
    pixels, path = noise((2, 9, 8, 3), "f4"), tmp_path / "a.tif"
    path.write_bytes(encode_image(plain(pixels), "tiff"))
    with tifffile.TiffFile(path) as tiff:
        assert tiff.is_bigtiff
        assert_array_equal(tiff.asarray(), pixels)
    assert tool("tiffinfo", "-D", path).count("Image Width: 8") == 2
