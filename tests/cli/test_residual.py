"""Evidence without a clean image: the residual, its measures, and the warnings."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data as bundled

from aniso_cli import __version__, add_noise
from tests.support import rms

PHOTOGRAPH = bundled.astronaut()[30:190, 130:290]


@pytest.fixture
def noisy(aniso):
    Image.fromarray(image := add_noise(PHOTOGRAPH, noise=10)).save("noisy.png")
    return image


@pytest.mark.parametrize("command", ["denoise", "tvqp", "gwl"])
def test_the_result_and_the_residual_add_up_to_the_input(aniso, noisy, command):
    [record] = aniso(f"{command} noisy.png -o out.png --residual rest.tif --json").records
    residual = tifffile.imread("rest.tif")
    np.testing.assert_array_equal(np.array(Image.open("out.png")) + residual, noisy)
    assert record["removed"] == pytest.approx(rms(residual))
    assert (record["version"], record["warnings"]) == (__version__, [])


def test_a_png_shows_it_around_middle_grey(aniso, noisy):
    aniso("denoise noisy.png --residual rest.npy")
    [record] = aniso("denoise noisy.png --residual rest.png --dtype uint8 --json").records
    expected = np.clip(128 + 32 * np.load("rest.npy") / record["noise"], 0, 255)
    assert np.abs(np.array(Image.open("rest.png")) - expected).mean() < 1.5


def test_a_stack_s_missing_pixels_have_no_residual(aniso):
    stack = np.random.default_rng(0).normal(100, 5, (3, 64, 64)).astype(np.float32)
    stack[1, 10:20, 10:20] = np.nan
    tifffile.imwrite("stack.tif", stack, photometric="minisblack")
    [record] = aniso("tvqp stack.tif -o out.tif --residual rest.tif --json").records
    residual = tifffile.imread("rest.tif")
    np.testing.assert_array_equal(residual, stack - tifffile.imread("out.tif"))
    assert record["removed"] == pytest.approx(rms(residual))


@pytest.mark.usefixtures("noisy")
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("adaptive-tv --strength 6", "see --residual, or give a lower --strength"),
        ("tvqp --weight 60", "see --residual, or give a lower --weight"),
        ("denoise --strength 0.05", "nearly nothing changed; if noise is left, give a higher"),
    ],
)
def test_too_much_or_too_little_is_told(aniso, line, words):
    [record] = aniso(f"{line} noisy.png --json").records
    [warning] = record["warnings"]
    assert words in warning


def test_faint_noise_that_went_beside_bone_is_not_called_nothing(aniso):
    radii = np.hypot(*np.indices((160, 160)) - 80)
    clean = np.select([radii < 20, radii < 60, radii < 66], [1040.0, 1030, 5000], 0)
    tifffile.imwrite("slice.tif", add_noise(clean, noise=3))
    [record] = aniso("denoise slice.tif --json").records
    assert record["removed"] > 2.5
    assert not any("nothing" in line for line in record["warnings"])


@pytest.mark.usefixtures("noisy")
def test_the_residual_cannot_replace_the_input(aniso):
    assert "overwrite" in aniso("denoise noisy.png -o out.png --residual noisy.png", 2).err[-1]
    assert "must end in" in aniso("denoise noisy.png --residual rest.jpg", 2).err[-1]
