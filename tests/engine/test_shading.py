"""`gwl` as a method: what it restores, and the promises that every method keeps."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from aniso_cli.engine.frame import rms
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.scenes import scene
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.methods.gwl import plan
from aniso_cli.options import Settings

FAST, TGV = Settings(model="gwl"), Settings(model="tgv")
EXPLICIT = Settings(model="gwl", scheme="explicit")
# The sign of Δu amplifies rounding, so only short explicit runs can be compared closely.
BRIEF = EXPLICIT | Settings(time=0.05)
variants = pytest.mark.parametrize("given", [FAST, BRIEF, TGV], ids=["fast", "explicit", "tgv"])


def noisy(clean, sigma=10.0, seed=0):
    noise = sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + noise).astype(np.float32)


def planned(planes, given, sigma=10.0):
    return plan(Survey([planes], Noise.white(sigma, len(planes))), given)


def restored(planes, given=FAST, sigma=10.0):
    return planned(planes, given, sigma).apply(planes).planes


def surfaces(size, bands=1):
    return np.stack([scene(name, size).image for name in ("saddle", "arctan", "saddle")[:bands]])


def with_gaps(planes):
    missing = np.random.default_rng(5).random(planes.shape[1:]) < 0.03
    missing[10:16, 20:30] = True
    return np.where(missing, np.nan, planes)


@pytest.mark.parametrize(("given", "margin"), [(FAST, 6), (EXPLICIT, 1), (TGV, 1)])
@pytest.mark.parametrize("name", ["saddle", "arctan"])
def test_beats_tuned_tv_on_shaded_surfaces(name, given, margin):
    clean = scene(name, 128).image
    image = noisy(clean)
    tv = min(rms(denoise_tv_chambolle(image, w, eps=2e-5) - clean) for w in (9, 12, 15))
    assert 20 * np.log10(tv / rms(restored(image[None], given)[0] - clean)) > margin


def test_keeps_an_edge_as_low_as_the_noise_between_two_ramps():
    y, x = np.mgrid[:128, :128]
    clean = 0.8 * x + 0.3 * y + 10 * (x >= 64)
    profile = restored(noisy(clean)[None])[0].mean(axis=0)
    assert profile[65] - profile[62] - 3 * 0.8 > 7.5


@pytest.mark.parametrize(("given", "limit"), [(FAST, 0.5), (EXPLICIT, 3), (TGV, 0.01)])
def test_clean_plane_passes_and_clean_step_stays_sharp(given, limit):
    y, x = np.mgrid[:48, :48].astype(np.float32)
    plane, step = 0.7 * x - 0.4 * y, np.where(x < 24, 60, 180).astype(np.float32)
    assert np.abs(restored(plane[None], given) - plane).max() < limit
    assert np.diff(restored(step[None], given)[0])[:, 23].min() > 110


def test_clean_harmonic_surface_passes_up_to_its_borders():
    y, x = np.mgrid[-1:1:128j, -1:1:128j]
    clean = (128 + 100 * (x * x - y * y) + 25 * x * y).astype(np.float32)[None]
    assert np.abs(restored(clean) - clean).max() < 1


@variants
def test_kernel_matches_twin(given):
    planes = with_gaps(noisy(surfaces(40, bands=2)))
    ready = planned(planes, given)
    with executing(backend="numpy"):
        twin = ready.apply(planes).planes
    np.testing.assert_allclose(ready.apply(planes).planes, twin, atol=0.01)


@variants
def test_same_bytes_at_any_thread_count(given):
    planes = noisy(surfaces(400, bands=2))
    ready = planned(planes[:, :64, :64], given | Settings(tolerance=5.0))
    with executing(threads=1):
        alone = ready.apply(planes).planes
    with executing(threads=3):
        assert np.array_equal(ready.apply(planes).planes, alone)


@variants
def test_missing_pixels_take_no_part(given):
    planes = with_gaps(noisy(surfaces(48)))
    ready = planned(planes, given)
    frame = ready.basis.encode(planes)
    other = frame.holding(np.where(frame.valid, frame.planes, np.float32(50)))
    difference = ready.run(frame).planes - ready.run(other).planes
    assert np.abs(difference[:, frame.valid]).max() < 1e-3


@variants
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 5)])
def test_tiny_and_constant_images(given, shape):
    flat = np.full((1, *shape), 7, np.float32)
    assert np.isfinite(restored(noisy(flat), given)).all()
    assert restored(flat, given) == pytest.approx(flat)


@variants
def test_nothing_to_do_returns_the_input(given):
    planes = noisy(surfaces(32, bands=3))
    for nothing in (Settings(weight=0.0), Settings(strength=0.0)):
        assert np.array_equal(restored(planes, given | nothing), planes)
    assert np.array_equal(restored(planes, given, sigma=0.0), planes)


@variants
@pytest.mark.parametrize("weight", [1e-30, 1e30])
@pytest.mark.parametrize("contrast", [None, 1e-30, 1e30])
def test_extreme_options_stay_finite(given, weight, contrast):
    planes = noisy(surfaces(16))
    planes[0, 3, 3] = -3e38
    assert np.isfinite(restored(planes, given | Settings(weight=weight, contrast=contrast))).all()


@pytest.mark.parametrize("given", [FAST, EXPLICIT, TGV], ids=["fast", "explicit", "tgv"])
def test_more_strength_moves_further(given):
    planes = noisy(surfaces(32))
    strengths = 0.01, 0.3, 1, 3
    moved = [rms(restored(planes, given | Settings(strength=s)) - planes) for s in strengths]
    assert np.all(np.diff(moved) > 0)


@variants
def test_scale_and_offset_do_not_matter_and_settings_repeat(given):
    planes = noisy(surfaces(48))
    ready = planned(planes, given)
    result = ready.apply(planes).planes
    assert (restored(257 * planes + 1000, given, 2570) - 1000) / 257 == pytest.approx(
        result, abs=0.1
    )
    assert np.array_equal(restored(planes, ready.settings), result)


@pytest.mark.parametrize("given", [FAST, BRIEF], ids=["fast", "explicit"])
def test_commutes_with_a_quarter_turn(given):
    planes = with_gaps(noisy(surfaces(48)))[:, :41]
    ready = planned(planes, given)
    turned = ready.apply(np.rot90(planes, axes=(1, 2))).planes
    np.testing.assert_allclose(np.rot90(turned, -1, (1, 2)), ready.apply(planes).planes, atol=0.02)


def test_fast_is_continuous_so_that_probes_of_any_size_agree():
    planes = noisy(surfaces(128))
    ready, probe = planned(planes, FAST), noisy(0 * planes, 1, seed=1)
    base = ready.apply(planes).planes
    responses = [(ready.apply(planes + e * probe).planes - base) / e for e in (0.003, 0.03, 1)]
    divergences = [np.mean(response * probe) for response in responses]
    assert max(map(rms, responses)) < 1
    assert divergences == pytest.approx([divergences[-1]] * 3, rel=0.5)


@pytest.mark.parametrize("given", [FAST, TGV], ids=["fast", "tgv"])
def test_a_tile_with_its_reach_matches_the_whole(given):
    planes = noisy(surfaces(256), 40)[:, 40:120]
    ready = planned(planes, given, 40)
    tile = ready.apply(planes[..., : 80 + ready.needs.reach]).planes
    assert np.abs(tile[..., :80] - ready.apply(planes).planes[..., :80]).max() < 1


@variants
@pytest.mark.parametrize("bands", [1, 3])
def test_declared_memory_is_enough(given, bands):
    planes = with_gaps(noisy(surfaces(300, bands)))
    ready = planned(planes[:, :64, :64], given | Settings(tolerance=50.0))
    ready = replace(ready, gains=(1.0, 1.1, 1.2)[:bands])
    ready.apply(planes[:, :8, :8])
    tracemalloc.start()
    ready.apply(planes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= planes[0].size * (ready.needs.pixel_bytes + bands * ready.needs.sample_bytes)


@pytest.mark.parametrize("tau", [0.01, 0.25])
def test_explicit_is_stable_beside_very_high_edges(tau):
    clean = surfaces(32)
    result = restored(noisy(clean, 0.01), EXPLICIT | Settings(tau=tau), 0.01)
    assert np.abs(result - clean).max() < 0.05


def test_explicit_defaults_are_the_papers_and_a_long_step_is_refused():
    planes = noisy(surfaces(16))
    used = planned(planes, EXPLICIT).settings
    assert (used.weight, used.contrast, used.tau, used.time) == (100, 1, 0.01, 100)
    with pytest.raises(OptionError, match="oscillating"):
        planned(planes, EXPLICIT | Settings(tau=1.0))
