"""`diffuse` from its plan on: results, invariances, refusals."""

import pickle
import re
import tracemalloc

import numpy as np
import pytest

from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.scenes import scene
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import InputError, OptionError
from aniso_cli.methods.diffuse import MODELS, plan
from aniso_cli.options import Settings
from tests.support import gain_over_blur

every_model = pytest.mark.parametrize("model", MODELS)
both_schemes = pytest.mark.parametrize("scheme", ["fast", "explicit"])


def with_noise(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)


CLEAN = scene("rectangles", 64).image[None]
NOISY = with_noise(CLEAN, 50)


def planned(planes=NOISY, noise=50, model="rotated", **options):
    return plan(Survey([planes], noise), Settings(model=model, **options))


def diffused(planes=NOISY, noise=50, **options):
    return planned(planes, noise, **options).apply(planes).planes


def error(first, second):
    return np.sqrt(np.nanmean(np.square(first - second, dtype=float)))


@every_model
def test_defaults_denoise_on_both_backends_and_repeat(model):
    first = pickle.loads(pickle.dumps(planned(model=model)))
    result = first.apply(NOISY).planes
    assert error(result, CLEAN) < (20 if model == "ced" else 13)
    assert gain_over_blur(result[0], NOISY[0], CLEAN[0]) > 1
    np.testing.assert_array_equal(diffused(**first.settings.values()), result)
    with executing(backend="numpy"):
        assert error(first.apply(NOISY).planes, result) < 0.05


@pytest.mark.parametrize(
    ("model", "name"), [("rotated", "rectangles"), ("sheared", "parallelograms")]
)
def test_steering_keeps_corners_better(model, name):
    drawn = scene(name)
    rows, columns = np.indices(drawn.image.shape)
    corners = np.concatenate([shape.corners for shape in drawn.shapes])
    near = np.any([np.hypot(columns - x, rows - y) <= 5 for x, y in corners], axis=0)
    noisy = with_noise(drawn.image[None], 100)
    steered, *others = (
        error(diffused(noisy, 100, model=each)[0, near], drawn.image[near])
        for each in (model, "eed", "perona-malik")
    )
    assert steered < 0.92 * min(others)


@every_model
def test_fast_follows_explicit(model):
    options = {"model": model, "sigma": 1.5, "time": 30}
    assert error(diffused(**options), diffused(**options, scheme="explicit")) < 1.5


def test_one_explicit_step_filters_by_nu_whatever_its_length():
    stripes = np.tile(np.float32([1, -1]), (1, 16, 8))
    for tau in (0.05, 0.1):
        result = diffused(stripes, 1, model="eed", scheme="explicit", time=tau, tau=tau, nu=0.25)
        np.testing.assert_allclose(result[..., 4:-4], 0.75 * stripes[..., 4:-4], atol=1e-6)


@both_schemes
def test_tv_lowers_a_band_at_the_rate_of_its_flow(scheme):
    """A flux of 1 leaves through each side, in the file's units whatever the noise."""
    band = np.zeros((1, 24, 60), np.float32)
    band[..., 20:40] = 200
    options = {"epsilon": 0.0316, "tau": 0.1, "nu": 0.001, "angles": 0.0, "time": 100}
    result = diffused(band, 7, model="tv", scheme=scheme, **options)
    assert result[..., 16:44].mean() == pytest.approx((4000 - 2 * 100 * 16 / 20) / 28, abs=0.3)


@every_model
@both_schemes
def test_mean_is_kept_around_missing_pixels(model, scheme):
    planes = np.concatenate([NOISY, NOISY[:, ::-1]]).astype(np.float64)
    planes[:, 3:36:4, 3:60:4] = planes[:, 42:55, 20:41] = np.nan
    result = diffused(planes, model=model, scheme=scheme)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(planes))
    np.testing.assert_allclose(np.nanmean(result, (1, 2)), np.nanmean(planes, (1, 2)), atol=1e-4)
    assert error(result[:1], CLEAN) < 0.7 * error(planes[:1], CLEAN)


@every_model
def test_nothing_leaks_through_a_missing_strip(model):
    planes = np.zeros((1, 20, 41), np.float32)
    planes[..., 20:] = 100
    planes[..., 20] = np.nan
    np.testing.assert_array_equal(diffused(planes, model=model, time=50), planes)


@every_model
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 9), (3, 9, 1), (1, 2, 2)])
def test_tiny_and_constant_images(model, shape):
    assert np.isfinite(diffused(with_noise(np.zeros(shape, "f4"), 50), model=model)).all()
    constant = np.full(shape, 7, np.float32)
    np.testing.assert_array_equal(diffused(constant, 0, model=model, time=50), constant)


@every_model
def test_strength_orders_the_results_from_the_input_on(model):
    moved = [error(diffused(model=model, strength=s), NOISY) for s in (0, 0.01, 0.3, 1, 3)]
    assert moved[0] == 0
    assert (np.diff(moved) > 0).all()
    np.testing.assert_array_equal(diffused(model=model, time=0), NOISY)
    np.testing.assert_array_equal(diffused(CLEAN, 0, model=model), CLEAN)


@every_model
def test_scale_offset_and_flips_do_not_matter(model):
    result = diffused(model=model)
    for scale in (1 / 255, 257):
        scaled = diffused(NOISY * scale + scale * 90, 50 * scale, model=model)
        assert error(scaled / scale - 90, result) < 0.15
    turn = np.fliplr if model == "sheared" else np.rot90
    assert error(diffused(turn(NOISY[0])[None].copy(), model=model)[0], turn(result[0])) < 0.15


def test_a_map_steers_like_its_number():
    guides = {"angles": np.full((64, 64), 20.0), "shear": np.full((64, 64), 0.5)}
    from_maps = planned(angles="map", shear="map").apply(NOISY, guides).planes
    np.testing.assert_allclose(from_maps, diffused(angles=20.0, shear=0.5), atol=1e-2)
    assert error(from_maps, diffused(angles=20.0)) > 1


@both_schemes
def test_snapshots_show_earlier_times_and_leave_the_result(scheme):
    outcome = planned(time=12, snapshot_count=4, scheme=scheme).apply(NOISY)
    np.testing.assert_array_equal(outcome.planes, diffused(time=12, scheme=scheme))
    np.testing.assert_array_equal(outcome.snapshots[-1], outcome.planes)
    for time, snapshot in zip((3, 6, 9, 12), outcome.snapshots, strict=True):
        assert error(snapshot, diffused(time=time, scheme=scheme)) < 0.7
    assert len(planned(time=0, snapshot_count=3).apply(NOISY).snapshots) == 3


@pytest.mark.parametrize("options", [{}, {"nu": 0.3}, {"model": "sheared", "shear": 2.0}])
def test_a_step_is_refused_above_the_limit_and_works_at_it(options):
    options = options | {"scheme": "explicit", "contrast": 1e6, "time": 100}
    with pytest.raises(OptionError, match="stable limit") as refusal:
        planned(tau=2.1, **options)
    limit = float(re.search(r"limit of ([\d.]+)", str(refusal.value))[1])
    assert diffused(tau=limit, **options).std() < NOISY.std()


def test_divergence_under_a_shear_map_is_reported():
    unstable = planned(model="sheared", shear="map", scheme="explicit", tau=1.0, contrast=1e6)
    with pytest.raises(InputError, match="diverged"):
        unstable.apply(NOISY, {"shear": np.full((64, 64), 3.0)})


@every_model
def test_reach_and_memory_are_true(model):
    planes = with_noise(scene("both", 400).image[None], 50)
    planes[:, 30:40, 30:40] = np.nan
    short = planned(model=model, strength=0.1, rho_x=8.0, rho_y=8.0)
    tile = short.apply(planes[:, :, : 100 + short.needs.reach].copy()).planes
    tracemalloc.start()
    with executing(threads=1):
        whole = short.apply(planes).planes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.nanmax(np.abs(tile - whole[..., : tile.shape[-1]])[..., :100]) < 1
    assert peak < planes.size * (short.needs.pixel_bytes + short.needs.sample_bytes)
