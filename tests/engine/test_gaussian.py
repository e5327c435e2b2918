import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from aniso_cli.engine.gaussian import gaussian


@pytest.mark.parametrize("shape", [(2, 90, 131), (3, 1, 40), (1, 5, 2)])
@pytest.mark.parametrize(
    "sigma", [(0.5, 0.5), (3, 1), (5, 5), (20, 35), (2, 12), (0, 6), (1, 2, 2)]
)
def test_equals_scipy(shape, sigma):
    field = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    field[..., shape[-1] // 3 :] += 10
    expected = gaussian_filter(field, sigma, axes=range(-len(sigma), 0))
    np.testing.assert_allclose(gaussian(field, sigma), expected, atol=3e-3)
