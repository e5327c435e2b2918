import numpy as np
import pytest

from aniso_cli import add_noise, denoise, gwl, sample
from aniso_cli.engine.noise import estimate_noise
from aniso_cli.engine.survey import Survey
from tests.support import rms

ROWS, COLUMNS = np.indices((200, 200))
FLOOR = 1000 + 8.0 * ROWS + 1.5 * COLUMNS


def test_the_terraces_of_a_depth_sensor_are_smoothed():
    sensed = 2e5 / np.round(2e5 / FLOOR)
    result = gwl(sensed)
    assert result.noise == pytest.approx(rms(sensed - FLOOR), rel=0.1)
    assert rms(result.image - FLOOR) < 0.6 * rms(sensed - FLOOR)
    assert rms(denoise(sensed).image - FLOOR) < 0.4 * rms(sensed - FLOOR)


@pytest.mark.parametrize(
    ("down", "across", "baseline"), [(4, 1, 2e5), (8, 3, 3.5e5), (1, 4, 2e5), (2, 5, 3.5e5)]
)
def test_gwl_takes_the_terraces_and_keeps_a_box_on_them(down, across, baseline):
    box = (np.abs(ROWS - 100) < 30) & (np.abs(COLUMNS - 100) < 30)
    depth = 1000.0 + down * ROWS + across * COLUMNS - 200 * box
    sensed = baseline / np.round(baseline / depth)
    assert rms(gwl(sensed).image - depth) < 0.35 * rms(sensed - depth)


def test_random_noise_has_no_terraces():
    noisy = add_noise(sample("polygons"), noise=3).round()
    assert Survey([noisy[None]]).terraced < 0.02


@pytest.mark.parametrize("image", [FLOOR, sample("polygons", size=700)])
def test_planes_and_true_steps_are_no_noise(image):
    assert estimate_noise([image[None]]).sigma == 0


def test_faint_noise_on_a_steep_surface_is_measured():
    for sigma in (0.05, 5):
        noisy = add_noise(FLOOR, noise=sigma)
        assert estimate_noise([noisy[None]]).sigma == pytest.approx(sigma, rel=0.05)
