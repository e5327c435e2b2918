import numpy as np
import pytest
from skimage import data as bundled

from aniso_cli import adaptive_tv, add_noise, sample, tvqp
from benchmarks.tv import speckled_movie
from tests.support import rms


def gain_over_tv(clean, noise, **options):
    noisy = add_noise(clean, noise=noise)
    plain = min(
        rms(tvqp(noisy, model="rof", weight=k * noise).image - clean)
        for k in np.arange(0.5, 1.7, 0.15)
    )
    return 20 * np.log10(plain / rms(adaptive_tv(noisy, **options).image - clean))


def test_ellipse_on_a_photograph():
    assert gain_over_tv(bundled.brick()[:160, :160].astype(np.float32), 25) > 0.9


def test_double_and_corners_on_polygons():
    assert gain_over_tv(sample("both", size=128), 100, model="double") > 1
    assert gain_over_tv(sample("polygons", size=170), 100, model="corners") > 2.5


def test_rounds_settle():
    noisy = add_noise(sample("polygons", size=85), noise=30)
    once, often = (adaptive_tv(noisy, rounds=rounds) for rounds in (1, 500))
    assert often.change < often.parameters["tolerance"] < once.change
    assert often.iterations < 20 * once.iterations


def test_colour_is_coupled():
    clean = bundled.astronaut()[60:220, 140:300].astype(np.float32)
    noisy = add_noise(clean, noise=25)
    apart = np.dstack([adaptive_tv(noisy[..., band]).image for band in range(3)])
    assert 20 * np.log10(rms(apart - clean) / rms(adaptive_tv(noisy).image - clean)) > 1


def test_spacetime_removes_speckles_unless_told_not_to():
    clean, film, speckles = speckled_movie(64, seed=0)
    plain = min(
        rms(tvqp(film, model="rof", volume=True, weight=w).image - clean) for w in (25, 40, 60)
    )
    cleared, kept = (
        adaptive_tv(film, model="spacetime", speckles=s).image - clean for s in (True, False)
    )
    assert 20 * np.log10(plain / rms(cleared)) > 2.5
    assert np.abs(cleared[speckles]).mean() < 25 < 100 < np.abs(kept[speckles]).mean()


@pytest.mark.parametrize(
    "run",
    [
        lambda v: adaptive_tv(v, model="spacetime", speckles=False, noise=1),
        lambda v: tvqp(v, model="rof", volume=True, weight=1),
    ],
)
def test_volumes(run):
    volume = np.random.default_rng(0).normal(size=(5, 7, 11)).astype(np.float32)
    result = run(volume)
    np.testing.assert_array_equal(run(np.asfortranarray(volume)).image, result.image)
    assert rms(run(volume.swapaxes(1, 2)).image.swapaxes(1, 2) - result.image) < 0.02
    assert rms(result.image) < 0.3
    dark = np.zeros((12, 9, 9), np.float32)
    dark[0] = 100
    assert run(dark).image[-1].max() < 1


def test_wide_spacing_decouples_the_frames():
    film = np.zeros((4, 16, 16), np.float32)
    film[1] = 10
    near, far = (
        tvqp(film, model="rof", volume=True, weight=2, spacing=s).image[1].mean() for s in (1, 20)
    )
    assert (near, far) == pytest.approx((10 - 4, 10 - 4 / 20), abs=0.05)


def test_spacetime_needs_frames():
    with pytest.raises(ValueError, match="only one frame"):
        adaptive_tv(np.zeros((8, 8)), model="spacetime")


@pytest.mark.parametrize("seed", range(2))
def test_a_tolerance_near_the_floor_of_float32_is_reached(seed):
    rows, columns = np.indices((48, 48))
    corner = 100.0 * ((columns > 10) & (rows > 20))
    image = corner + 10 * np.random.default_rng(seed).normal(size=corner.shape)
    assert adaptive_tv(image, weight=30, noise=10, tolerance=0.01).converged
