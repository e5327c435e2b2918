"""Patterns that are not random: a warning unasked, and their removal on request."""

import numpy as np
import pytest
from PIL import Image
from scipy.stats import rice
from skimage import data as pictures

from aniso_cli import denoise, sample, tvqp
from aniso_cli.engine.remedies.rician import Rician
from benchmarks import patterns
from benchmarks.common import noisy, psnr

SCENE = sample("polygons").astype(float)
QUICK = {"choice": "ellipse"}


@pytest.mark.parametrize("name", patterns.PERIODIC)
def test_a_periodic_pattern_is_named_and_goes_on_request(name):
    image = noisy(SCENE + 40 * patterns.PERIODIC[name], 60)
    if name != "a long ripple":  # which stands too little above the picture's own spectrum
        with pytest.warns(UserWarning, match="--stripes periodic removes it"):
            denoise(image, choice="input")
    result = denoise(image, stripes="periodic", **QUICK)
    assert "periodic pattern" in result.kinds
    assert psnr(result.image, SCENE) > psnr(denoise(noisy(SCENE, 60), **QUICK).image, SCENE) - 1.5


@pytest.mark.parametrize("name", patterns.RINGS)
def test_rings_are_named_and_go_on_request(name):
    pattern = 50 * patterns.RINGS[name]
    if name != "wide rings":  # which hardly show in the finest slopes
        with pytest.warns(UserWarning, match="--stripes rings removes it"):
            denoise(noisy(SCENE + pattern, 50), choice="input")
    assert abs(patterns.staying(pattern, SCENE, 50, stripes="rings", **QUICK)) < 0.2


@pytest.mark.parametrize("stripes", ["periodic", "rings"])
@pytest.mark.filterwarnings("ignore:--stripes periodic finds no")
def test_a_picture_without_the_pattern_loses_little(stripes):
    clean = patterns.head()
    image = noisy(clean, 25)
    plain, asked = (psnr(tvqp(image, stripes=each).image, clean) for each in (None, stripes))
    assert asked > plain - 1.5


@pytest.mark.parametrize("stripes", ["periodic", "rings"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (2, 40, 40, 2)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_shape_with_holes_is_taken(stripes, shape):
    image = noisy(np.zeros(shape), 10)
    image[..., :1, 1:3] = np.nan
    assert np.array_equal(np.isnan(tvqp(image, stripes=stripes).image), np.isnan(image))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["camera", "coins", "moon"])
def test_photographs_are_told_of_no_pattern(name):
    denoise(noisy(getattr(pictures, name)()[:256, :256], 15), **QUICK)


def test_the_rician_mean_is_inverted():
    signals = np.array([0.5, 1, 2, 4, 9, 30])
    assert Rician(7).signal(7 * rice.mean(signals)) == pytest.approx(7 * signals, rel=0.01)


@pytest.mark.parametrize("told", [None, 50])
def test_rician_tissue_reads_true(told):
    clean = patterns.head()
    image = patterns.magnitude(clean, 50)
    with pytest.warns(UserWarning, match="--law rician"):
        assert "photons" not in denoise(image, choice="input").kinds
    result = denoise(image, law="rician", noise=told, **QUICK)
    assert (result.kinds, result.noise) == (["rician"], pytest.approx(50, rel=0.08))
    for tissue in (50, 200):
        assert result.image[clean == tissue].mean() == pytest.approx(tissue, rel=0.15)
    assert np.array_equal(denoise(image, **result.parameters).image, result.image)


@pytest.mark.filterwarnings("ignore:.*specks are replaced")
@pytest.mark.parametrize("dust", [0.002, 0.01, 0.03])
def test_dust_goes_from_a_page_and_its_dots_stay(dust):
    clean, dusty, dots = patterns.page(dust)
    result = denoise(dusty).image
    assert (result != clean)[dusty != clean].mean() < 0.25
    assert not result[dots].any()
    assert set(np.unique(result)) == {0, 255}


def test_a_dither_is_no_dust():
    dithered = np.asarray(Image.fromarray(pictures.camera()).convert("1")) * np.uint8(255)
    assert np.array_equal(denoise(dithered).image, dithered)


def test_a_sky_of_few_levels_is_told_of_a_finer_type():
    sky = noisy(120 + 7 * np.indices((128, 128))[0] / 127, 3)
    with pytest.warns(UserWarning, match="may show bands; give a finer --dtype"):
        denoise(sky.round().astype(np.uint8), **QUICK)


@pytest.mark.parametrize("told", [None, 10])
def test_zeros_beyond_the_field_of_view_are_no_rician_noise(told):
    clean, inside = patterns.head(), np.hypot(patterns.ROWS - 128, patterns.COLUMNS - 128) < 128
    image = patterns.magnitude(clean, 10) * inside
    result = denoise(image, law="rician", noise=told, keep_grain=0.2, **QUICK)
    assert result.noise == pytest.approx(10, rel=0.1)
    assert result.image[inside & (clean == 0)].mean() < 5


def test_a_pattern_need_not_meet_itself_where_the_image_wraps():
    image = noisy(15 * patterns.ripple()[:128, :128], 3)
    assert np.abs(tvqp(image, stripes="periodic", wrap="both").image).max() < 3


@pytest.mark.parametrize("noise", [0, 10])
@pytest.mark.parametrize("period", [5.2, 11.6])
@pytest.mark.parametrize("directions", [2, 3])
@pytest.mark.filterwarnings("ignore:a pattern that repeats", "ignore:.*shows no noise")
def test_a_lattice_is_not_taken_for_grain(directions, period, noise):
    y, x = np.indices((160, 160)) * 2 * np.pi / period
    angles = 0.2 + np.pi * np.arange(directions) / directions
    lattice = 128 + sum(35 * np.cos(x * np.cos(a) + y * np.sin(a)) for a in angles)
    result = denoise(noisy(lattice, noise))
    assert result.noise == pytest.approx(noise, abs=2)
    assert np.std(result.image - lattice) < 0.5 * noise + 0.1
