"""NumPy's .npy and FITS."""

import io
import itertools
import pickle
import re
import tracemalloc
from pathlib import Path

import astropy
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import ReadOptions, check_writable, encode_image, open_image, read_image
from tests.files.helpers import noise, open_pillow, plain, rewritten, tool

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]


def npy_bytes(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def fits_bytes(*units, **options):
    fits.HDUList(list(units)).writeto(file := io.BytesIO(), **options)
    return file.getvalue()


def stored_fits(array, **cards):
    unit = fits.PrimaryHDU(array)
    unit.header.update(cards)
    return fits_bytes(unit)


def open_fits(data, **options):
    units = fits.open(io.BytesIO(data), **options)
    units.verify("exception")
    return units[0]


@pytest.mark.parametrize("dtype", [*TYPES, "f2", ">u2"])
def test_npy_keeps_its_type(dtype):
    array = noise((6, 7), dtype.lstrip(">")).astype(dtype)
    back = np.load(io.BytesIO(encode_image(read_image(npy_bytes(array)), "npy")))
    assert_array_equal(back, array.astype(dtype.lstrip(">")), strict=True)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axes", ["TZYXC", "CTYZX", "XYCTZ"])
def test_npy_windows_and_outputs_follow_the_axes(order, axes):
    canonical = noise((2, 3, 5, 6, 2))
    array = np.asarray(canonical.transpose(["TZYXC".index(name) for name in axes]), order=order)
    file, frames = npy_bytes(array), canonical.reshape(6, 5, 6, 2)
    with open_image(file, ReadOptions(axes=axes)) as source:
        for first, last in itertools.combinations(range(7), 2):
            window = slice(first, last), slice(1, 4), slice(2, 5)
            assert_array_equal(source.read(*window).pixels, frames[window])
    assert_array_equal(np.load(io.BytesIO(rewritten(file, "npy", ReadOptions(axes=axes)))), array)


@pytest.mark.parametrize(
    ("shape", "read", "hint"),
    [
        ((20, 30, 1), (1, 20, 30, 1), None),
        ((20, 30, 3), (1, 20, 30, 3), None),
        ((9, 20, 30), (9, 20, 30, 1), None),
        ((3, 20, 30), (3, 20, 30, 1), "--axes CYX"),
        ((20, 30, 8), (20, 30, 8, 1), "--axes YXC"),
    ],
)
def test_npy_axes_are_guessed_aloud(shape, read, hint):
    file = npy_bytes(noise(shape))
    with open_image(file) as source:
        assert source.header.shape == read
        assert [warning[-10:] for warning in source.warnings] == [hint] * bool(hint)
    assert rewritten(file, "npy") == file


@pytest.mark.parametrize("save", [npy_bytes, stored_fits])
def test_a_window_is_read_without_the_rest(save, tmp_path):
    array = noise((1500, 4000), "i4")
    (tmp_path / "a").write_bytes(save(array))
    with open_image(tmp_path / "a") as source:
        tracemalloc.start()
        window = source.read(slice(None), slice(100, 1400), slice(5, 25)).pixels[0, ..., 0]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        whole = source.read().pixels[0, ..., 0]
    assert peak < array.nbytes / 20
    assert_array_equal(whole, array if save is npy_bytes else array[::-1])
    assert_array_equal(window, whole[100:1400, 5:25])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}, 1]], object), "pickled"),
        (np.zeros((4, 4), complex), "complex"),
        (np.zeros(4), "no image"),
    ],
)
def test_npy_without_an_image_is_refused(array, cause, monkeypatch):
    file = npy_bytes(array)
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(InputError, match=cause):
        read_image(file)


@pytest.mark.parametrize("dtype", TYPES)
def test_fits_keeps_its_type_and_axes(dtype):
    array = noise((1, 2, 6, 7), dtype)
    image = read_image(stored_fits(array))
    assert_array_equal(image.pixels[..., 0], array[0, :, ::-1], strict=True)
    back = open_fits(encode_image(image, "fits")).data
    assert back.dtype.newbyteorder("=") == dtype
    assert_array_equal(back, array)


def test_fits_is_displayed_as_gdal_does(tmp_path):
    (tmp_path / "a.fits").write_bytes(file := stored_fits(array := noise((6, 7))))
    tool("gdal_translate", "-q", tmp_path / "a.fits", tmp_path / "a.png")
    assert_array_equal(read_image(file).pixels, read_image(tmp_path / "a.png").pixels)
    file = stored_fits(array, ROWORDER="TOP-DOWN")
    assert_array_equal(open_pillow(rewritten(file, "png")), array)
    assert_array_equal(open_fits(rewritten(file, "fits")).data, array)


def test_fits_keeps_its_header_but_for_what_is_untrue():
    unit = fits.PrimaryHDU(noise((6, 7), "u2"))
    kept = {"OBJECT": "M 13 / core", "CRVAL1": 250.4, "LONG": "x" * 200, "HIERARCH A B": 2}
    unit.header.update(kept | {"DATAMAX": 9, "HISTORY": "flat-fielded"})
    file = fits_bytes(unit, checksum=True)
    header = open_fits(rewritten(file, "fits")).header
    assert {key: header[key] for key in kept} == kept
    assert header["HISTORY"][0] == "flat-fielded"
    assert not {"CHECKSUM", "DATASUM", "DATAMAX"} & set(header)
    assert "FITS header" in check_writable(read_image(file).header, "tiff")[0]


@pytest.mark.parametrize(("scale", "zero"), [(0.25, -100), (0.001, 1e6)])
def test_scaled_fits_gives_physical_values(scale, zero):
    array = np.array([[-32768, -5], [7, 32767]], "i2")
    file = stored_fits(array, BSCALE=scale, BZERO=zero, BLANK=7)
    wanted = np.where(array == 7, np.nan, array * scale + zero)
    assert_allclose(open_fits(rewritten(file, "fits")).data, wanted, rtol=0, atol=scale / 8)


def test_blank_is_missing_and_stays_blank():
    file = stored_fits(np.array([[-32768, 5]], "i2"), BZERO=32768, BLANK=-32768)
    assert_array_equal(read_image(file).values().ravel(), [np.nan, 32773])
    unit = open_fits(rewritten(file, "fits"), do_not_scale_image_data=True)
    assert (unit.header["BLANK"], unit.header["BZERO"]) == (-32768, 32768)
    assert unit.data.tolist() == [[-32768, 5]]


def test_the_nodata_of_floats_becomes_nan():
    image = plain(np.array([-9999, 1], "f4").reshape(1, 1, 2, 1), nodata=(-9999.0,))
    assert_array_equal(open_fits(encode_image(image, "fits")).data, [[np.nan, 1]])


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_the_first_image_of_several_is_used_with_a_warning(kind):
    array, primary = noise((6, 7), "u2"), fits.PrimaryHDU()
    primary.header["TELESCOP"] = "Hale"
    file = fits_bytes(primary, kind(array, name="SCI"), fits.ImageHDU(array // 2))
    unit = open_fits(rewritten(file, "fits"))
    assert_array_equal(unit.data, array)
    assert (unit.header["TELESCOP"], unit.header["EXTNAME"]) == ("Hale", "SCI")
    with open_image(file) as source:
        assert "1 other" in str(source.warnings + check_writable(source.header, "fits"))


def test_three_planes_are_colours_unless_they_are_named():
    array = noise((3, 6, 7))
    result = open_pillow(rewritten(stored_fits(array), "png"))
    assert_array_equal(result, array.transpose(1, 2, 0)[::-1])
    assert_array_equal(
        open_fits(rewritten(rewritten(stored_fits(array), "png"), "fits")).data, array
    )
    assert read_image(stored_fits(array, CTYPE3="FREQ")).header.shape == (3, 6, 7, 1)


def extension(primary, own):
    first, second = fits.PrimaryHDU(), fits.ImageHDU(noise((6, 7), "i2"))
    first.header.update(primary)
    second.header.update(own)
    return open_fits(rewritten(fits_bytes(first, second), "fits")).header


def test_an_extension_overrides_the_primary_header_or_declines_it():
    gain, other = "HIERARCH ESO DET CHIP GAIN", "HIERARCH ESO TEL ID"
    header = extension({gain: 1.0, other: 4, "LONG": "a" * 99}, {gain: 2.5, "LONG": "b"})
    assert (header[gain], header.count(gain), header[other], header["LONG"]) == (2.5, 1, 4, "b")
    assert "FILTER" not in extension({"FILTER": "R"}, {"INHERIT": False})


@pytest.mark.parametrize("number", [b"+3.276800000000E+004", b"         3.27680D+04"])
def test_fits_numbers_in_every_spelling(number):
    values = noise((6, 7), "u2")
    file = re.sub(rb"BZERO   = .{20}", b"BZERO   = " + number, stored_fits(values))
    assert_array_equal(open_fits(rewritten(file, "fits")).data, values)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["dist_lookup.fits.gz", "tab-time-last-axis.fits"])
def test_the_tables_of_the_world_coordinates_go_along(name):
    path = Path(astropy.__file__).parent / "wcs/tests/data" / name

    def place(units):
        header = next(unit for unit in units if unit.data is not None).header
        system = WCS(header, units)
        return system.all_pix2world([[0.25] * system.naxis], 0)

    assert_array_equal(
        place(fits.open(io.BytesIO(rewritten(path, "fits")))), place(fits.open(path))
    )


@pytest.mark.parametrize("save", [npy_bytes, stored_fits])
def test_axes_are_taken_without_a_warning(save):
    with open_image(save(noise((3, 6, 7))), ReadOptions(axes="ZYX")) as source:
        assert (source.header.stack, source.warnings) == ((("Z", 3),), [])


def test_the_fits_unit_goes_when_values_are_rescaled():
    image = read_image(stored_fits(noise((6, 7), "u2"), BUNIT="adu"))
    for dtype, kept in (("u1", False), ("f4", True)):
        result = image.with_values(image.values(), image.header.converted(dtype))
        assert ("BUNIT" in open_fits(encode_image(result, "fits")).header) == kept
