import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
from numpy.testing import assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import IMAGE_SUFFIXES, encode_image, open_image, read_image

REFUSED = {"multipage.tiff"}  # it holds two images
KEPT = ("icc", "xmp", "comment", "resolution", "durations", "plays", "imagej", "layout")


def valid_files(folder):
    paths = [path for path in sorted(folder.iterdir()) if path.suffix in IMAGE_SUFFIXES]
    assert paths
    return [path for path in paths if path.name not in REFUSED]


@pytest.mark.parametrize(
    "folder",
    ["aerial", "depth", "microscopy"]
    + [f"formats/{name}" for name in ("generated", "geotiff", "jpeg", "other", "pngsuite", "tiff")],
)
def test_real_files_come_back_the_same(data, folder, capfd):
    for path in valid_files(data / folder):
        with open_image(path) as source:
            image = source.read()
        values, header = image.values(), image.header
        for format in {source.format, "tiff"}:
            result = read_image(encode_image(image.with_values(values, header), format))
            if format == "jpeg":
                assert np.abs(result.values() - values).mean() < 1.5, path
            else:
                assert np.array_equal(result.values(), values, equal_nan=True), path
                assert np.array_equal(result.alpha, image.alpha), path
            for name in ("shape", "dtype", "peak", "stack", "colour", "nodata", "geo"):
                assert getattr(result.header, name) == getattr(header, name), path
            before, after = header.metadata, result.header.metadata
            if format == source.format:
                assert all(getattr(before, name) == getattr(after, name) for name in KEPT), path
                assert (before.exif, set(before.tiff_tags)) == (after.exif, set(after.tiff_tags))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "name",
    [
        "exif/Landscape_6.jpg",
        "tiff/g4_orientation_6.tif",
        "tiff/hopper4I.tif",
        "tiff/miniswhite-1c-1b.tiff",
        "tiff/palette-1c-4b.tiff",
        "tiff/tiff_strip_cmyk_jpeg.tif",
        "tiff/tiff_strip_ycbcr_jpeg_2x2_sampling.tif",
        "other/hopper_rle8.bmp",
    ],
)
def test_real_files_look_as_pillow_shows_them(data, name):
    image = read_image(data / "formats" / name)
    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[image.header.colour]
    with PIL.Image.open(data / "formats" / name) as picture:
        expected = np.atleast_3d(PIL.ImageOps.exif_transpose(picture).convert(mode))
    assert_array_equal(np.abs(image.values()[0] * 255 / image.header.peak - expected) < 2, True)


def test_the_corrupt_files_of_pngsuite_are_refused(data, capfd):
    paths = list((data / "formats" / "pngsuite").rglob("x*.png"))
    assert len(paths) == 14
    for path in paths:
        with pytest.raises(InputError):
            read_image(path)
    assert capfd.readouterr() == ("", "")
