import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.resampling import bilinear


@pytest.mark.parametrize("shape", [(2, 90, 131), (3, 1, 40), (1, 5, 2)])
@pytest.mark.parametrize(
    "sigma", [(0.5, 0.5), (3, 1), (5, 5), (20, 35), (2, 12), (0, 6), (1, 2, 2)]
)
def test_equals_scipy(shape, sigma):
    field = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    field[..., shape[-1] // 3 :] += 10
    expected = gaussian_filter(field, sigma, axes=range(-len(sigma), 0))
    np.testing.assert_allclose(gaussian(field, sigma), expected, atol=3e-3)


@pytest.mark.parametrize(("top", "left"), [(0, 7), (13, 30)])
def test_a_tile_is_smoothed_on_the_grid_of_its_image(top, left):
    field = np.random.default_rng(0).normal(size=(150, 171)).astype(np.float32) ** 4
    tile = gaussian(field[top:, left:], 10.0, (-top / 2, -left / 2))
    np.testing.assert_allclose(tile[-60:, -60:], gaussian(field, 10.0)[-60:, -60:], rtol=1e-6)


@pytest.mark.parametrize("shape", [(2, 9, 13), (1, 1, 4)])
def test_bilinear_samples_equal_scipy_inside_and_beyond_the_border(shape):
    rng = np.random.default_rng(0)
    planes, places = rng.normal(size=shape).astype(np.float32), rng.uniform(-3, 16, (2, 7, 40))
    expected = [map_coordinates(plane, places, order=1, mode="nearest") for plane in planes]
    np.testing.assert_allclose(bilinear(planes, *places), expected, atol=1e-6)
