import math

import numpy as np
import pytest

from aniso_cli.engine.noise import Growth, Noise, noise_like, stabilise, unclip, unstabilise
from aniso_cli.engine.noise.model import Grain


def counted(gain, read_noise, typical):
    sigma = math.sqrt(gain * typical + read_noise**2)
    return Noise((sigma,), growth=Growth((gain,), (read_noise**2,)))


def photograph(clean, gain, read_noise):
    """Many exposures of each clean value, one value a row."""
    generator = np.random.default_rng(0)
    rates = np.broadcast_to(np.array(clean)[None, :, None] / gain, (1, len(clean), 100_000))
    return gain * generator.poisson(rates) + generator.normal(0, read_noise, rates.shape)


def test_simple_noise_needs_no_transform():
    planes = np.ones((2, 3, 3))
    for transform in (stabilise, unstabilise, unclip):
        assert transform(planes, Noise.white(5, 2)) is planes


def test_stabilised_noise_has_one_level():
    noise = counted(4, 5, typical=100)
    stable = stabilise(photograph([20, 100, 1000], 4, 5), noise)
    np.testing.assert_allclose(stable.std(axis=-1), noise.sigma, rtol=0.02)


@pytest.mark.parametrize(("gain", "read_noise"), [(20, 0), (20, 10), (1, 3)])
def test_the_inverse_is_unbiased(gain, read_noise):
    clean, noise = [0, 10, 40, 200], counted(gain, read_noise, typical=100)
    denoised = stabilise(photograph(clean, gain, read_noise), noise).mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(unstabilise(denoised, noise).ravel(), clean, atol=0.1 + 0.06 * gain)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_values_below_the_range_and_gaps_come_back(unit):
    noise = counted(4 * unit, 5 * unit, typical=100 * unit)
    planes = (np.array([[[-500, -20, np.nan, 300]]]) * unit).astype(np.float32)
    result = unstabilise(stabilise(planes, noise), noise)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, planes, atol=1.1 * unit)


@pytest.mark.parametrize("sigma", [10, 150])
@pytest.mark.parametrize("high", [255, math.inf])
def test_unclip_inverts_the_mean_of_clipped_noise(sigma, high):
    clean = np.array([0, 5, 60, 250, 255])[None, :, None]
    samples = np.clip(clean + np.random.default_rng(0).normal(0, sigma, 400_000), 0, high)
    result = unclip(samples.mean(axis=-1, keepdims=True), Noise((sigma,), clipped=(0, high)))
    np.testing.assert_allclose(result, clean, atol=0.01 * sigma)
    assert 0 <= result.min() <= result.max() <= high


def test_the_white_probe_is_seeded_signs():
    probe = noise_like((2, 50, 60), Noise.white(9, 2), seed=1)
    assert (probe.dtype, set(probe.ravel())) == (np.float32, {-1, 1})
    np.testing.assert_array_equal(probe, noise_like((2, 50, 60), Noise.white(9, 2), seed=1))


def test_the_probe_is_correlated_like_the_noise():
    probe = noise_like(
        (2, 300, 400), Noise((9, 9), grain=Grain(1.0, 2.0), band_correlation=0.6), seed=1
    )
    assert (probe.dtype, probe.shape) == (np.float32, (2, 300, 400))
    assert probe.var() == pytest.approx(1, abs=0.03)
    assert np.mean(probe[0] * probe[1]) == pytest.approx(0.6, abs=0.03)
    assert np.mean(probe[:, 1:] * probe[:, :-1]) == pytest.approx(math.exp(-1 / 4), abs=0.03)


def test_scaling_keeps_the_kind_of_noise():
    noise = counted(4, 5, typical=100)
    doubled, values = noise.scaled_to(2 * noise.sigma), np.array([[10.0, 300.0]])
    np.testing.assert_allclose(doubled.variance_at(values), 4 * noise.variance_at(values))
    assert Noise((3, 4), grain=Grain(1.0, 2.0)).scaled_to(7).sigma == pytest.approx(7)
    assert Noise.white(0, 3).scaled_to(7) == Noise.white(7, 3)
    assert Noise.white(7, 3).white_equivalent == 7
