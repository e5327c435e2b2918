"""Properties that every restoration has."""

import numpy as np
import pytest

import aniso_cli
from tests.support import RESTORATIONS, gain_over_blur, restore, rms

CLEAN = aniso_cli.sample("rectangles", size=96)
NOISY = aniso_cli.add_noise(CLEAN, noise=30)
pytestmark = pytest.mark.parametrize("method", RESTORATIONS, ids=lambda m: f"{m[0]}-{m[1]}")


def test_beats_a_blur(method):
    # `ced` follows flow, and does not stop at the edge of a flat shape.
    clean = aniso_cli.sample("stripes", size=96) if method[1] == "ced" else CLEAN
    noisy = aniso_cli.add_noise(clean, noise=30)
    assert gain_over_blur(restore(method, noisy).image, noisy, clean) > 1.5


def test_scale_and_offset_do_not_matter(method):
    expected = restore(method, NOISY).image
    for scale, offset in ((1 / 255, 0), (257, 0), (1e-12, 0), (1, 1e9)):
        result = restore(method, NOISY.astype(float) * scale + offset).image
        assert rms((result - offset) / scale - expected) < 0.3


def test_parameters_repeat_the_run(method):
    first = restore(method, NOISY, strength=1.2)
    np.testing.assert_array_equal(restore(method, NOISY, **first.parameters).image, first.image)


def test_strength_moves_away_from_the_input(method):
    distances = [rms(restore(method, NOISY, strength=s).image - NOISY) for s in (0, 0.5, 1, 2)]
    assert distances[0] == 0
    assert np.all(np.diff(distances) > 0)


def test_twin_agrees(method):
    small = NOISY[:48, :40]
    fused = restore(method, small)
    assert (
        rms(restore(method, small, **fused.parameters, backend="numpy").image - fused.image) < 0.3
    )


def test_threads_change_no_byte(method):
    image = aniso_cli.add_noise(aniso_cli.sample("polygons", size=460), noise=10)
    one, three = (restore(method, image, threads=count).image for count in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_flips_and_the_mean(method):
    result = restore(method, NOISY)
    assert result.image.mean() == pytest.approx(NOISY.mean(), abs=0.3)
    if method[0] == "denoise":
        # The network is not symmetric, so with it only the error has to be the same.
        for turn in np.fliplr, np.transpose:
            other = turn(restore(method, turn(NOISY), **result.parameters).image)
            assert rms(other - CLEAN) == pytest.approx(rms(result.image - CLEAN), rel=0.05)
        result = restore(method, NOISY, network=False)
    if method[1] not in ("rof", "tgv"):  # forward differences have a handedness
        flipped = restore(method, NOISY[:, ::-1], **result.parameters).image[:, ::-1]
        assert rms(flipped - result.image) < 0.5
    if method[1] != "sheared":
        turned = restore(method, NOISY.T, **result.parameters).image.T
        assert rms(turned - result.image) < 0.5


def test_missing_pixels_stay_and_spread_nowhere(method):
    holed = NOISY.copy()
    holed[10, 10], holed[50, 50], holed[70:80, 20:40] = np.nan, np.inf, -9999
    holed[:8, 80:] = -3.4e38
    result = restore(method, holed, nodata=-9999).image
    missing = ~np.isfinite(holed) | (holed <= -9999)
    np.testing.assert_array_equal(result[missing], holed[missing])
    assert rms((result - CLEAN)[~missing]) < 1.2 * rms(restore(method, NOISY).image - CLEAN)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 4, 3), (20, 20)])
def test_degenerate_images(method, shape):
    constant = np.full(shape, 7, np.uint8)
    np.testing.assert_array_equal(restore(method, constant).image, constant)
    random = np.random.default_rng(0).normal(size=shape)
    assert np.isfinite(restore(method, random).image).all()
    assert np.isfinite(restore(method, random, noise=1).image).all()
    assert np.isnan(restore(method, np.full(shape, np.nan)).image).all()


def test_integers_keep_their_units_and_never_wrap(method):
    step = np.where(np.arange(64) < 32, 1000, 3000).astype(np.uint16) * np.ones((64, 1), np.uint16)
    result = restore(method, aniso_cli.add_noise(step, noise=100)).image
    assert result.dtype == np.uint16
    assert rms(result.astype(float) - step) < 85
    diagonal = np.tri(40, dtype=np.uint8) * 255
    result = restore(method, diagonal, noise=20).image
    assert np.abs(result.astype(int) - diagonal).max() < 200
