import math
import pickle

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data as photographs

from aniso_cli.engine.noise import Noise, estimate_noise, reading
from aniso_cli.engine.noise.laws import law_of
from aniso_cli.engine.remedies.photons import photons_for
from aniso_cli.options import Settings
from aniso_cli.pipeline.diagnosis import levelled
from benchmarks.noise import compressed

Y, X = np.mgrid[:256, :256]
BOXES = np.where(np.abs(X + Y / 3 - 170) < 60, 200.0, 50.0)[None] + 40 * (
    np.abs(Y - X / 3 - 80) < 50
)
WAVES = 128 + 100 * (np.sin(X / 15) * np.cos(Y / 11))[None]
WEAVE = 20 + 200.0 * ((X // 3 + Y // 3) % 2)[None]
CAMERA = photographs.camera()[None, ::2, ::2].astype(float)
COFFEE = np.moveaxis(photographs.coffee()[:256, 150:406], -1, 0).astype(float)


def normal(shape, grain=0.0):
    field = gaussian_filter(np.random.default_rng(0).standard_normal(shape), (0, grain, grain))
    return field / field.std() if grain else field


def noisy(clean, sigma, grain=0.0):
    return clean + sigma * normal(clean.shape, grain)


def as_bytes(image):
    return np.clip(image.round(), 0, 255)


def finest_share(grain):
    field = normal((1, 256, 256), grain)
    return 1 - field.reshape(128, 2, 128, 2).mean(axis=(1, 3)).var() / field.var()


def is_white(noise):
    return noise == Noise(noise.bands[:1] * len(noise.bands), clipped=noise.clipped)


@pytest.mark.parametrize("scene", [BOXES, WAVES], ids=["boxes", "waves"])
@pytest.mark.parametrize("sigma", [5, 50, 150])
@pytest.mark.parametrize("store", [np.asarray, as_bytes])
def test_white_noise_on_drawings(scene, sigma, store):
    noise = estimate_noise([store(noisy(scene, sigma))])
    assert noise.sigma == pytest.approx(sigma, rel=0.03)
    assert is_white(noise)


@pytest.mark.parametrize("store", [np.asarray, as_bytes])
def test_white_noise_on_photographs(data, store):
    for path in sorted([*data.glob("set12/*.png"), *data.glob("urban/*.png")]):
        with Image.open(path) as image:
            clean = np.moveaxis(np.atleast_3d(np.array(image, float)), -1, 0)
        noise = estimate_noise([store(noisy(clean, 15))])
        assert noise.sigma == pytest.approx(15, rel=0.07), path.name
        assert is_white(noise), path.name


@pytest.mark.parametrize("scene", [BOXES, WAVES, WEAVE], ids=["boxes", "waves", "weave"])
def test_drawings_have_no_noise(scene):
    assert estimate_noise([scene.astype(np.float32)]) == Noise.white(0, 1)


@pytest.mark.parametrize("name", ["brick", "grass", "gravel"])
@pytest.mark.parametrize("sigma", [15, 22, 25])
def test_texture_is_not_grain(name, sigma):
    noise = estimate_noise([noisy(getattr(photographs, name)()[None], sigma)])
    assert is_white(noise)
    assert noise.sigma < 1.1 * sigma


def test_a_fine_weave_is_not_noise():
    assert estimate_noise([noisy(WEAVE, 5)]).sigma == pytest.approx(5, rel=0.05)


def test_clip_levels_are_found_only_where_noise_piles_up():
    image = noisy(CAMERA, 30)
    assert estimate_noise([as_bytes(image)]).clipped == (0, 255)
    assert estimate_noise([np.maximum(image, 0)]).clipped == (0, math.inf)
    assert not estimate_noise([image.round()]).is_clipped


def test_black_and_white_print_with_clipped_noise():
    page = 255.0 * (normal((1, 256, 256), grain=4) > 0)
    assert estimate_noise([as_bytes(noisy(page, 5))]).sigma == pytest.approx(5, rel=0.05)


@pytest.mark.parametrize("fill", [0, 128, -9999, np.nan])
def test_borders_are_left_out(fill):
    image = np.pad(as_bytes(noisy(CAMERA, 20)), ((0, 0), (203, 90), (101, 9)), constant_values=fill)
    noise = estimate_noise([image])
    assert noise.sigma == pytest.approx(20, rel=0.04)
    assert is_white(noise)


@pytest.mark.parametrize(("share", "value"), [(0.3, np.nan), (0.02, np.inf), (0.002, 1e6)])
def test_scattered_gaps_and_hot_pixels(share, value):
    image = noisy(BOXES, 10)
    image[np.random.default_rng(1).random(image.shape) < share] = value
    assert estimate_noise([image]).sigma == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("grain", [0.6, 1.0, 1.5])
def test_blurred_noise(grain):
    noise = estimate_noise([noisy(CAMERA, 15, grain)])
    assert noise.sigma == pytest.approx(15, rel=0.08)
    assert noise.octaves[0, 0] == pytest.approx(finest_share(grain), abs=0.05)
    assert noise.white_equivalent > 1.1 * noise.sigma


def test_compressed_colour_noise():
    clean = np.repeat(BOXES * 0.7 + 30, 3, axis=0)
    image = compressed(noisy(clean, 15), 80)
    error = (image - clean).reshape(3, -1)
    noise = estimate_noise([image])
    assert noise.sigma == pytest.approx(error.std(), rel=0.15)
    assert noise.band_correlation == pytest.approx(np.corrcoef(error)[0, 1], abs=0.15)


@pytest.mark.parametrize("grain", [0.0, 0.8])
def test_growing_noise(grain):
    image = CAMERA + np.sqrt(4 * CAMERA + 50) * normal(CAMERA.shape, grain)
    noise, values = estimate_noise([image]), np.array([30.0, 200.0])
    law = photons_for(noise, image.mean(axis=(1, 2)))
    assert law_of(noise) == "photon"
    np.testing.assert_allclose(law.gains * (values - law.zeros), 4 * values + 50, rtol=0.2)
    assert noise.octaves[0, 0] == pytest.approx(finest_share(grain), abs=0.05)


def test_sparse_photon_counts_are_neither_clean_nor_clipped():
    rates = 0.1 + 30 * np.exp(-((X - 128) ** 2 + (Y - 128) ** 2) / 1500)[None]
    found = levelled([np.random.default_rng(0).poisson(rates).astype(float)], [], Settings())
    assert found.remedies[-1].gains[0] == pytest.approx(1, rel=0.15)
    assert not found.noise.is_clipped


def test_the_level_follows_the_place_and_a_tile_agrees_with_its_image():
    true = np.linspace(5, 40, 256) * np.ones((256, 1))
    image = noisy(COFFEE, true).astype(np.float32)
    noise = estimate_noise([image])
    whole = noise.levels(image)
    assert np.abs(np.log(noise.sigma * whole / true)).mean() < 0.08
    tile, inner = noise.levels(image[:, 37:, 21:], (37, 21)), np.s_[reading.REACH :]
    np.testing.assert_allclose(tile[inner, inner], whole[37:, 21:][inner, inner], rtol=0.01)


def test_bands():
    levels = np.array([10, 15, 25])
    unequal = estimate_noise([noisy(COFFEE, levels[:, None, None])])
    np.testing.assert_allclose(unequal.bands, levels, rtol=0.05)
    assert estimate_noise([np.repeat(noisy(CAMERA, 20), 3, axis=0)]).band_correlation == 1

    image = noisy(COFFEE, 20)
    image[1], image[2] = np.nan, 7
    assert estimate_noise([image]).bands == (pytest.approx(20, rel=0.04), 0, 0)


@pytest.mark.parametrize("share", [0.2, 0.28, 0.4])
def test_white_noise_that_the_colours_partly_share(share):
    *own, common = normal((4, 256, 256))
    noise = estimate_noise(
        [COFFEE + 20 * ((1 - share) ** 0.5 * np.array(own) + share**0.5 * common)]
    )
    assert noise.band_correlation == pytest.approx(share, abs=0.04)
    assert noise.sigma == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize("shape", [(64, 1, 30, 40), (1, 200, 40, 40), (1, 1, 1, 4000)])
def test_small_frames_many_bands_and_single_rows(shape):
    noise = estimate_noise(list(np.random.default_rng(0).standard_normal(shape)))
    assert noise.sigma == pytest.approx(1, rel=0.05)
    assert is_white(noise)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 50), (3, 2, 2), (2, 40, 40)])
@pytest.mark.parametrize("value", [0, 1e20, np.nan])
def test_nothing_to_measure(shape, value):
    assert estimate_noise([np.full(shape, value, np.float32)]) == Noise.white(0, shape[0])


@pytest.mark.parametrize(
    "image",
    [
        as_bytes(noisy(COFFEE, 25)),
        noisy(CAMERA, 15, grain=1),
        noisy(CAMERA, np.sqrt(4 * CAMERA + 50)),
    ],
    ids=["clipped", "grainy", "growing"],
)
def test_units_and_orientation_do_not_matter(image):
    expected = estimate_noise([image])
    assert pickle.loads(pickle.dumps(expected)) == expected
    for scale, offset in [(1 / 255, 0), (257, -32768), (1e-20, 0), (1e20, 0)]:
        for turned in (np.rot90(image, axes=(1, 2)), image[:, ::-1]):
            noise = estimate_noise([(turned * scale + offset).astype(np.float32)])
            assert noise.sigma / scale == pytest.approx(expected.sigma, rel=1e-3)
            assert noise.octaves == pytest.approx(expected.octaves, rel=1e-3)
            assert law_of(noise) == law_of(expected)


def test_real_noise_agrees_with_the_change_between_frames(data):
    import tifffile

    frames = tifffile.imread(data / "microscopy/calcium_imaging_stack.tif")[:64].astype(float)
    temporal = np.diff(frames, axis=0).std() / math.sqrt(2)
    assert estimate_noise(list(frames[:, None])).sigma == pytest.approx(temporal, rel=0.12)
