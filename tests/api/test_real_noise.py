"""Noise as sensors leave it, simulated and real, with no option."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from skimage import data as bundled
from skimage.io import imread

from aniso_cli import add_noise, denoise, estimate_angles
from aniso_cli.engine.remedies.bias import recentred
from aniso_cli.methods.denoise import network
from benchmarks.real import as_jpeg, gain, gains
from tests.support import function, gain_over_blur, rms
from training import cameras

CLEAN = bundled.coffee()[40:296, 160:416]
SHOT = np.rint(255 * cameras.developed(CLEAN / np.float32(255), np.random.default_rng(0), 3e-3))


def test_a_camera_s_noise_is_found_and_removed():
    result = denoise(SHOT)
    assert result.noise == pytest.approx(rms(SHOT - CLEAN), rel=0.25)
    assert result.model == "network"
    assert gain_over_blur(result.image, SHOT, CLEAN) > 2
    np.testing.assert_array_equal(denoise(SHOT, **result.parameters).image, result.image)
    assert rms(denoise(SHOT / 255 + 3).image * 255 - 765 - result.image) < 0.3


@pytest.mark.parametrize("command", ["tvqp", "adaptive-tv", "diffuse", "gwl"])
def test_every_command_finds_it(command):
    assert gain_over_blur(function(command)(SHOT).image, SHOT, CLEAN) > 0.5


@pytest.mark.parametrize("noisy", [SHOT, add_noise(CLEAN / 1.0, noise=20)], ids=["camera", "white"])
def test_without_the_network_it_touches_no_pixel(noisy, monkeypatch):
    monkeypatch.delattr(network, "restored")
    result = denoise(noisy, network=False)
    assert "network" not in result.shares
    assert gain_over_blur(result.image, noisy, CLEAN.astype(float)) > 1.5
    with pytest.raises(ValueError, match="--no-network forbids"):
        denoise(noisy, network=False, choice="network")


@pytest.mark.parametrize("bands", [2, 4, 7])
def test_any_number_of_bands_with_holes(bands):
    rng, clean = np.random.default_rng(0), CLEAN[:128, :128, np.arange(bands) % 3].astype(float)
    noisy = clean + 40 * gaussian_filter(rng.normal(size=clean.shape), 0.7, axes=(0, 1))
    holed = noisy.copy()
    holed[40:50, 40:60] = holed[::31, ::17, 0] = np.nan
    result = denoise(holed, axes="YXC")
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(holed))
    assert "network" in result.shares
    assert gain_over_blur(result.image, noisy, clean) > 1


@pytest.mark.parametrize("fill", [0, -9999, 1e6])
def test_borders_and_hot_pixels_do_not_hide_the_noise(fill):
    framed = np.pad(SHOT, [(150, 50), (90, 100), (0, 0)], constant_values=fill)
    framed[::23, ::29] = fill
    assert estimate_angles(framed).noise == pytest.approx(rms(SHOT - CLEAN), rel=0.3)


def test_the_median_undoes_the_darkening_by_a_tone_curve():
    light = 0.03 + 0.015 * np.random.default_rng(0).standard_normal((1, 200, 200))
    noisy = (255 * np.maximum(light, 0) ** (1 / 2.2)).astype(np.float32)
    mean, truth = np.full_like(noisy, noisy.mean()), 255 * 0.03 ** (1 / 2.2)
    assert abs(recentred(noisy, 1.0, mean).mean() - truth) < 0.25 * (truth - noisy.mean())


def test_a_level_that_is_given_takes_what_was_not_read():
    gravel = bundled.gravel()[:256, :256]
    assert denoise(gravel).removed < 0.009 * 255 < denoise(gravel, noise=8).removed


@pytest.mark.parametrize(
    ("name", "step", "least"),
    [
        *(("polyu", 3, 1.5), ("sidd", 3, 12), ("fmd", 2, 6), ("oct", 4, 6), ("compact", 2, 2.3)),
        *(("dark", 3, 5.5), ("kinect", 2, 1.2), ("ct", 2, 2.5), ("sky", 2, 10)),
    ],
)
def test_real_sensors(data, name, step, least):
    found = gains(name, step=step)
    assert np.mean(found) > least
    assert min(found) > 0


def lettering():
    page = Image.new("RGB", (256, 192), (250, 245, 225))
    draw = ImageDraw.Draw(page)
    draw.ellipse((20, 20, 150, 120), (210, 40, 40), "black", 3)
    draw.line((0, 190, 255, 40), (30, 60, 200), 4)
    draw.text((30, 135), "Harbour Road 17", "black", font_size=26)
    return np.array(page)


@pytest.mark.parametrize(("clean", "least"), [(CLEAN, 0.6), (lettering(), 1)], ids=["photo", "map"])
@pytest.mark.parametrize("history", ["once", "cropped", "twice"])
def test_a_jpeg_s_blocks_and_ringing_go(clean, least, history):
    spoilt = as_jpeg(as_jpeg(clean, 40) if history == "twice" else clean, 25)
    if history == "cropped":
        spoilt, clean = spoilt[3:, 5:], clean[3:, 5:]
    assert gain_over_blur(denoise(spoilt).image, spoilt / 1.0, clean / 1.0) > least / 2
    assert gain("", denoise(spoilt).image, spoilt, clean) > least


@pytest.mark.parametrize(
    "name", ["kodak/kodim05", "kodak/kodim14", "urban/img_061", "urban/img_079"]
)
def test_dense_clean_texture_comes_back(data, name):
    clean = imread(data / f"{name}.png")
    assert rms(denoise(clean).image - clean.astype(float)) < 2.55
