import numpy as np
import pytest

from aniso_cli import add_noise

GREY = np.full((300, 300), 100, np.float32)


@pytest.mark.parametrize(
    ("options", "deviation"),
    [
        ({"photons": 25}, 20),
        ({"looks": 4}, 50),
        ({"noise": 30, "looks": 6.25}, 50),
        ({"noise_right": 30}, 30 / 3**0.5),
    ],
)
def test_moments(options, deviation):
    noisy = add_noise(GREY, **options)
    assert (noisy.mean(), noisy.std()) == pytest.approx((100, deviation), rel=0.02)


def test_photons_by_band():
    noisy = add_noise(np.dstack([GREY] * 3), photons="400,25,1")
    assert noisy.std(axis=(0, 1)) == pytest.approx([5, 20, 100], rel=0.02)


@pytest.mark.parametrize(("name", "along"), [("row_stripes", 1), ("column_stripes", 0)])
def test_stripes(name, along):
    noisy = add_noise(GREY, **{name: 10})
    assert not np.ptp(noisy, axis=along).any()
    assert noisy.std() == pytest.approx(10, rel=0.15)


def test_specks():
    noisy = add_noise(GREY.astype(np.uint8), salt_pepper=0.1, hot_pixels=0.2, hot_height=50)
    shares = [np.mean(noisy == value) for value in (0, 255, 150, 100)]
    assert shares == pytest.approx([0.05, 0.05, 0.18, 0.72], abs=0.005)


def test_dead_pixels_lie_still_in_a_stack():
    first, second = add_noise(np.array([GREY] * 2), dead_pixels=0.1)
    assert (first == second).all()
    assert np.mean(first == 0) == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize(
    "options", [{}, {"photons": "1,2"}, {"photons": "many"}, {"photons": 0}, {"salt_pepper": 2}]
)
def test_wrong_arguments(options):
    with pytest.raises(ValueError, match="--"):
        add_noise(GREY, **options)
