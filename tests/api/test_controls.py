"""The controls that every restoring command has."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data as pictures

from aniso_cli import compare, denoise, estimate_angles, sample, tvqp
from benchmarks.common import noisy, psnr
from tests.support import function, rms

COMMANDS = ["denoise", "tvqp", "adaptive-tv", "diffuse", "gwl"]
each_command = pytest.mark.parametrize("command", COMMANDS)
PHOTO = pictures.astronaut()[30:190, 140:300].astype(np.float32)
GREY = pictures.camera()[60:380, 120:440].astype(np.float32)


def brightness(image):
    return image @ [0.299, 0.587, 0.114]


def colour(image):
    return image - brightness(image)[..., None]


@each_command
def test_colour_strength_takes_stains_and_leaves_the_brightness(command):
    clean = np.dstack([sample("polygons", size=160)] * 3) * [1, 0.8, 0.5]
    stains = colour(gaussian_filter(noisy(0 * clean, 30, 1), (3, 3, 0)))
    image, restore = noisy(clean + stains, 10), function(command)
    plain, strong, none = (restore(image, colour_strength=k).image for k in (None, 3, 0))
    assert rms(colour(strong - clean)) < 0.85 * rms(colour(plain - clean))
    assert np.abs(brightness(strong - plain)).max() < 1e-3
    assert np.abs(colour(none - image)).max() < 1e-3


@each_command
def test_keep_grain_puts_back_its_share_of_the_brightness_noise(command):
    image, restore = noisy(PHOTO, 15), function(command)
    plain, grainy = (restore(image, keep_grain=share).image for share in (None, 0.3))
    assert np.abs(brightness(grainy - plain) - 0.3 * brightness(image - plain)).max() < 1e-3
    assert np.abs(colour(grainy - plain)).max() < 1e-3


def test_grain_brings_no_specks_back():
    image = noisy(GREY[:128, :128], 5)
    image[5::17, 7::19] = 3000
    assert tvqp(image, specks=True, keep_grain=1).image.max() < 300


@each_command
def test_a_region_is_that_part_of_the_whole_run(command):
    image, restore = noisy(GREY, 15), function(command)
    part = restore(image, region=(210, 13, 70, 41))
    assert np.abs(part.image - restore(image).image[13:54, 210:280]).max() < 2
    assert part.parameters["region"] == "210,13,70,41"


@pytest.mark.parametrize(
    "region", ["1,2,3", (0, 0, 0, 5), (-1, 0, 5, 5), (0.5, 0, 5, 5), "9,0,9,9"]
)
def test_a_wrong_region_is_refused(region):
    with pytest.raises(ValueError, match="--region"):
        tvqp(np.zeros((16, 16)), region=region)


@each_command
@pytest.mark.parametrize("wrap", ["rows", "columns", "both"])
def test_the_join_of_a_wrapped_image_is_like_any_other_place(command, wrap):
    clean = np.roll(sample("polygons", size=96), (40, 48), (0, 1))
    image, restore = noisy(clean, 30), function(command)
    shift = 48 * (wrap != "columns"), 48 * (wrap != "rows")
    first = restore(image, wrap=wrap)
    rolled = restore(np.roll(image, shift, (0, 1)), **first.parameters).image
    unwrapped = restore(image, **first.parameters | {"wrap": None}).image
    assert rms(np.roll(first.image, shift, (0, 1)) - rolled) < 0.3 * rms(first.image - unwrapped)


@each_command
def test_a_mask_lets_fill_paint_out_a_scratch(command):
    clean = GREY[:128, :128]
    scratch = np.abs(np.subtract(*np.indices(clean.shape)) - 9) < 2
    image, restore = np.where(scratch, 255, noisy(clean, 8)), function(command)
    left, filled = (restore(image, mask=scratch, fill=fill) for fill in (None, True))
    assert np.array_equal(left.image[scratch], image[scratch])
    assert left.pixels["masked"] == filled.pixels["filled"] == scratch.sum()
    assert psnr(filled.image, clean, scratch) > 24


def test_a_masked_patch_that_is_too_large_to_fill_is_named():
    mask = np.pad(np.ones((50, 50)), 20)
    with pytest.warns(UserWarning, match="give a larger --fill-radius"):
        tvqp(noisy(mask, 0.1), mask=mask, fill=True)


def test_a_data_array_goes_by_its_names_and_comes_back():
    xarray = pytest.importorskip("xarray")
    image = noisy(PHOTO[:48, :64], 15)
    coords = {"x": 10.0 + np.arange(64), "band": list("rgb")}
    named = xarray.DataArray(image, coords, ("y", "x", "band"), "light", {"unit": "lx"})
    turned = named.transpose("band", "x", "y")
    expected = denoise(image, region=(8, 0, 32, 40)).image
    part = named[:40, 8:40].copy(data=expected).transpose("band", "x", "y")
    xarray.testing.assert_identical(denoise(turned, region=(8, 0, 32, 40)).image, part)
    angles = estimate_angles(turned).image
    assert (angles.dims, angles.x[0]) == (("x", "y"), 10)
    assert np.array_equal(angles.T, estimate_angles(image).image)


@pytest.mark.parametrize("dims", [("member", "level", "y", "x"), ("time", "height", "lat", "lon")])
def test_further_dimensions_of_a_data_array_are_frames(dims):
    xarray = pytest.importorskip("xarray")
    frames = noisy(GREY[:96, :48].reshape(2, 2, 24, 48), 15)
    named = xarray.DataArray(frames, dims=dims)
    result = tvqp(named).image
    assert np.array_equal(result, tvqp(frames, axes="TIYX").image)
    xarray.testing.assert_equal(compare(named, result).image, result - named)
