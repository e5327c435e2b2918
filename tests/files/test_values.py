import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import Image, encode_image, read_image
from tests.files.helpers import noise, plain


def row(values, dtype, **fields):
    return plain(np.array(values, dtype).reshape(1, 1, -1, 1), **fields)


def stored(image, values, header=None):
    values = np.array(values, image.values().dtype).reshape(image.pixels.shape)
    return image.with_values(values, header or image.header).pixels.ravel().tolist()


def converted(image, dtype):
    return image.with_values(image.values(), image.header.converted(dtype))


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "f2", "f4", "u4", "i4", "f8"])
def test_values_go_there_and_back(dtype):
    image = pickle.loads(pickle.dumps(plain(noise((2, 3, 4, 2), dtype))))
    values = image.values()
    assert values.dtype == ("f8" if dtype in ("u4", "i4", "f8") else "f4")
    assert not np.shares_memory(values, image.pixels)
    result = read_image(encode_image(image.with_values(values, image.header), "tiff"))
    assert_array_equal(result.pixels, image.pixels, strict=True)


def test_integers_are_rounded_and_clipped_but_floats_are_not():
    assert stored(row([0] * 4, "u1"), [-3, 1.6, 254.4, 300]) == [0, 2, 254, 255]
    assert stored(row([0], "u2", peak=4095.0), [5000]) == [4095]
    assert stored(row([0, 0], "f4"), [-3.5, 1e6]) == [-3.5, 1e6]
    low, high = stored(row([0, 0], "i8"), [-1e30, 1e30])
    assert low == -(2**63) and high > 2**62


def test_nan_and_inf_are_missing_and_stay_as_they_were():
    image = row([1, np.nan, np.inf, -np.inf], "f4")
    assert np.isnan(image.values()).ravel().tolist() == [False, True, True, True]
    assert_array_equal(stored(image, [2, 2, 2, 2]), [2, np.nan, np.inf, -np.inf])


def test_valid_samples_never_become_nodata():
    image = row([0, 9, 9, 9, 9, 9], "u1", nodata=(0.0, 100.0, 254.0, 255.0))
    assert stored(image, [50, -4, 99.7, 100.2, 254, 900]) == [0, 1, 99, 101, 253, 253]
    (value,) = stored(row([1], "f4", nodata=(-9999.0,)), [-9999])
    assert value != -9999 and value == pytest.approx(-9999)


def test_a_ramp_stays_a_ramp_between_unsigned_types():
    levels = np.arange(256)
    assert_array_equal(converted(row(levels * 257, "u2"), "u1").pixels.ravel(), levels)
    assert_array_equal(converted(row(levels, "u1"), "u2").pixels.ravel(), levels * 257)
    assert converted(row([0, 4095], "u2", peak=4095.0), "u1").pixels.ravel().tolist() == [0, 255]


def test_other_conversions_keep_the_units():
    assert converted(row([7, 60000], "u2"), "f4").pixels.ravel().tolist() == [7, 60000]
    assert converted(row([-2, 7.6, 300], "f4"), "u1").pixels.ravel().tolist() == [0, 8, 255]


@pytest.mark.parametrize(
    ("image", "dtype"),
    [
        (row([-9999, 0, 5], "i2", nodata=(-9999.0,)), "u1"),
        (row([65535, 65500, 5], "u2", nodata=(65535.0,)), "u1"),
        (row([np.nan, 0, 5], "f4", nodata=(np.nan,)), "u2"),
        (row([np.inf, 0, 5], "f4"), "u1"),
        (row([-1e300, 0, 5], "f8", nodata=(-1e300,)), "f4"),
    ],
)
def test_exactly_the_missing_stay_missing_in_another_type(image, dtype):
    result = read_image(encode_image(converted(image, dtype), "tiff"))
    assert np.isnan(result.values()).ravel().tolist() == [True, False, False]


def test_faint_alpha_survives_fewer_bits():
    image = row([9, 9, 9], "u2", has_alpha=True)
    image = Image(image.header, image.pixels, np.array([[[0, 3, 65535]]], "u2"))
    assert converted(image, "u1").alpha.ravel().tolist() == [0, 1, 255]


def test_a_map_is_missing_where_no_band_is_known():
    image = plain(np.array([[[[0, 0], [0, 5], [5, 5]]]], "u1"), nodata=(0.0,))
    result = image.with_values(np.full((1, 1, 3, 1), -12.5), image.header.for_map(1))
    assert_array_equal(result.pixels.ravel(), np.float32([np.nan, -12.5, -12.5]), strict=True)


def test_lab_is_not_retyped():
    with pytest.raises(InputError, match="--dtype"):
        plain(noise((1, 2, 2, 3)), colour="lab").header.converted("f4")
