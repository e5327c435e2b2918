import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from aniso_cli.engine.noise import Noise, estimate_noise
from aniso_cli.engine.noise.clipping import unclip
from aniso_cli.engine.noise.probe import noise_like
from aniso_cli.engine.remedies.photons import Photons


def counted(gain, read_noise, typical):
    level = math.sqrt(gain * typical + read_noise**2)
    return Photons(*np.array([[-(read_noise**2) / gain], [gain], [level]]))


def photograph(clean, gain, read_noise):
    """Many exposures of each clean value, one value a row."""
    generator = np.random.default_rng(0)
    rates = np.broadcast_to(np.array(clean)[None, :, None] / gain, (1, len(clean), 100_000))
    return gain * generator.poisson(rates) + generator.normal(0, read_noise, rates.shape)


def test_noise_that_is_not_clipped_needs_no_correction():
    planes = np.ones((2, 3, 3))
    assert unclip(planes, Noise.white(5, 2)) is planes


def test_evened_noise_has_one_level():
    law = counted(4, 5, typical=100)
    even = law.evened(photograph([20, 100, 1000], 4, 5))
    np.testing.assert_allclose(even.std(axis=-1), law.levels[0], rtol=0.02)


@pytest.mark.parametrize(("gain", "read_noise"), [(20, 0), (20, 10), (1, 3)])
def test_the_inverse_is_unbiased(gain, read_noise):
    clean, law = [0, 10, 40, 200], counted(gain, read_noise, typical=100)
    denoised = law.evened(photograph(clean, gain, read_noise)).mean(axis=-1, keepdims=True)
    np.testing.assert_allclose(law.unevened(denoised).ravel(), clean, atol=0.1 + 0.06 * gain)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_values_below_the_range_and_gaps_come_back(unit):
    law = counted(4 * unit, 5 * unit, typical=100 * unit)
    planes = (np.array([[[-500, -20, np.nan, 300]]]) * unit).astype(np.float32)
    result = law.unevened(law.evened(planes))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, planes, atol=1.1 * unit)


@pytest.mark.parametrize("level", [0.3, 2])
def test_unclip_follows_the_level_at_each_place(level):
    clean = np.array([0, 5, 60, 250, 255])[None, :, None]
    samples = np.clip(clean + np.random.default_rng(0).normal(0, 20 * level, 400_000), 0, 255)
    noise, levels = Noise((20,), clipped=(0, 255)), np.full((5, 1), level)
    result = unclip(samples.mean(axis=-1, keepdims=True), noise, levels)
    np.testing.assert_allclose(result, clean, atol=0.2 * level)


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


def grainy():
    field = gaussian_filter(np.random.default_rng(0).normal(0, 30, (1, 256, 256)), (0, 1, 1))
    return estimate_noise([field + np.arange(256) // 64 * 50])


def test_the_probe_is_correlated_like_the_noise():
    probe = noise_like((2, 300, 400), replace(grainy(), bands=(9, 9), band_correlation=0.6), seed=1)
    assert (probe.dtype, probe.shape) == (np.float32, (2, 300, 400))
    assert probe.var() == pytest.approx(1, abs=0.03)
    assert np.mean(probe[0] * probe[1]) == pytest.approx(0.6, abs=0.03)
    assert np.mean(probe[:, 1:] * probe[:, :-1]) == pytest.approx(math.exp(-1 / 4), abs=0.03)


def test_a_level_that_is_told_keeps_the_kind_of_noise_until_it_is_far_higher():
    noise = grainy()
    factors = np.geomspace(0.3, 10, 120)
    told = [noise.told(factor * noise.sigma) for factor in factors]
    np.testing.assert_allclose([each.sigma for each in told], factors * noise.sigma)
    graininess = np.array([each.graininess for each in told])
    assert (graininess[factors < 2] == 1).all()
    assert np.abs(np.diff(graininess)).max() < 0.05
    assert told[-1] == Noise.white(told[-1].sigma, 1)
    assert Noise.white(0, 3).told(7) == Noise.white(7, 3)
    assert Noise.white(7, 3).white_equivalent == 7
