import numpy as np
import pytest

from aniso_cli import add_noise, gwl, sample
from aniso_cli.engine.noise.steps import step_noise
from tests.support import rms

ROWS, COLUMNS = np.indices((200, 200))
FLOOR = 1000 + 8.0 * ROWS + 1.5 * COLUMNS


def test_the_terraces_of_a_depth_sensor_are_smoothed():
    sensed = 2e5 / np.round(2e5 / FLOOR)
    result = gwl(sensed)
    assert result.noise == pytest.approx(0.6 * np.exp(np.log(FLOOR**2 / 2e5).mean()), rel=0.1)
    assert rms(result.image - FLOOR) < 0.6 * rms(sensed - FLOOR)


@pytest.mark.parametrize(
    "image",
    [FLOOR, FLOOR.round(-1), sample("polygons", size=700), add_noise(FLOOR, noise=5).round()],
)
def test_even_or_random_steps_are_no_noise(image):
    assert step_noise([image[None]]) is None
