"""Volumes in three dimensions."""

from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import adaptive_tv, denoise, diffuse, estimate_angles, sample
from aniso_cli.errors import OptionError
from benchmarks import solids
from benchmarks.common import noisy, psnr
from tests.support import rms

MODELS = {
    "eed": (diffuse, solids.membrane),
    "ced": (diffuse, solids.fibres),
    "perona-malik": (diffuse, solids.boxes),
    "ellipse": (adaptive_tv, solids.membrane),
}
each_model = pytest.mark.parametrize("model", MODELS)
restored = partial(denoise, axes="ZYX")


def steered(model, image, /, **options):
    return MODELS[model][0](image, axes="ZYX", **{"model": model, "volume": True} | options)


def best_of_peers(volume, clean, sigma):
    smooth = [gaussian_filter(volume, width) for width in (0.7, 1, 1.4)]
    flat = [denoise_tv_chambolle(volume, sigma * factor) for factor in (0.5, 0.7, 1)]
    return max(psnr(each, clean) for each in smooth + flat)


@pytest.mark.parametrize("draw", [solids.boxes, solids.membrane, solids.tissue])
def test_denoise_beats_slices_a_blur_and_plain_tv(draw):
    clean = draw(40, 5)
    volume = noisy(clean, 30)
    result = restored(volume)
    assert result.shares["cubes"] > 0.5
    assert psnr(result.image, clean) > psnr(restored(volume, neighbours=False).image, clean) + 1.5
    assert psnr(result.image, clean) > best_of_peers(volume, clean, 30) + 1


@pytest.mark.parametrize("spacing", [2, 5, 40])
def test_denoise_is_never_worse_than_its_slices(spacing):
    clean = solids.membrane(64, 5, spacing, 8)
    run = partial(restored, noisy(clean, 25))
    alone = psnr(run(neighbours=False).image, clean)
    assert psnr(run(spacing=spacing).image, clean) > alone - 0.02


def test_slices_that_the_file_calls_near_but_are_unrelated_go_one_by_one():
    clean = np.array([sample("polygons", size=64, seed=seed) for seed in range(8)])
    run = partial(restored, noisy(clean, 25))
    assert psnr(run().image, clean) > psnr(run(neighbours=False).image, clean) - 0.02


def test_noise_that_slices_share_is_not_taken_for_structure():
    clean = solids.tissue(40, 5)
    noise = gaussian_filter1d(noisy(np.zeros_like(clean), 1), 1.0, axis=0)
    run = partial(restored, clean + 20 * noise / noise.std())
    assert psnr(run().image, clean) > psnr(run(neighbours=False).image, clean) + 0.5


def test_a_movie_is_no_volume_unless_told():
    volume = noisy(solids.tissue(32, 5, slices=8), 25)
    assert "volume" not in denoise(volume, axes="TYX", choice="ellipse").parameters
    assert "cubes" in denoise(volume, axes="TYX", choice="ellipse", volume=True).shares
    assert "cubes" not in restored(volume, choice="ellipse", volume=False).shares


def test_the_parameters_repeat_a_run():
    volume = noisy(solids.tissue(32, 5, slices=12), 25)
    first = restored(volume, strength=1.3)
    assert np.array_equal(restored(volume, **first.parameters).image, first.image)


def test_a_flat_image_takes_the_choice_of_a_volume():
    image = noisy(sample("polygons", size=48), 25)
    both = (denoise(image, choice=text).image for text in ("ellipse", "ellipse,cubes:1:1"))
    assert np.array_equal(*both)


def test_holes_stay_and_do_not_spread():
    clean = solids.tissue(32, 5)
    volume = noisy(clean, 20)
    volume[10:14, 8:20, 8:20] = np.nan
    for result in (restored(volume), *(steered(model, volume) for model in MODELS)):
        assert np.array_equal(np.isnan(result.image), np.isnan(volume))
        assert rms((result.image - clean)[8:16, 6:22, 6:22]) < 9


@each_model
def test_a_model_gains_over_its_slices_a_blur_and_plain_tv(model):
    clean = MODELS[model][1](48, 5)
    volume = noisy(clean, 40)
    score = psnr(steered(model, volume).image, clean)
    assert score > psnr(steered(model, volume, volume=None).image, clean) + 1.5
    assert score > best_of_peers(volume, clean, 40) + 1


@each_model
def test_equal_slices_give_the_flat_result(model):
    image = noisy(sample("polygons", size=64), 25)
    flat = MODELS[model][0](image, model=model).image
    assert rms(steered(model, np.array([image] * 6)).image - flat) < 0.5


@pytest.mark.parametrize("model", [*MODELS, "denoise"])
def test_turning_the_axes_turns_the_result(model):
    volume = noisy(solids.boxes(32, 5), 30)
    run = restored if model == "denoise" else partial(steered, model)
    first = run(volume, **({"choice": "ellipse,cubes:1:1"} if model == "denoise" else {}))
    turned = run(volume.transpose(2, 0, 1)[::-1], **first.parameters).image
    assert rms(turned[::-1].transpose(1, 2, 0) - first.image) < 0.05 * rms(first.image - volume)
    assert first.image.mean() == pytest.approx(
        volume.mean(), abs=0.3 if model == "denoise" else 0.01
    )


def test_slices_far_apart_get_a_warning():
    with pytest.warns(UserWarning, match="better without --volume"):
        steered("eed", noisy(solids.boxes(24), 20), spacing=4)


@pytest.mark.parametrize(("command", "model"), [(diffuse, "rotated"), (adaptive_tv, "corners")])
def test_a_flat_model_refuses_a_volume(command, model):
    with pytest.raises(OptionError, match="--volume is for"):
        command(noisy(solids.boxes(16), 20), axes="ZYX", model=model, volume=True)


@pytest.mark.parametrize(
    ("angle", "elevation", "spacing"), [(30, 20, 1), (-70, -50, 1), (5, 35, 2)]
)
def test_fibres_are_found_within_two_degrees(angle, elevation, spacing):
    turn, rise = np.radians([angle, elevation])
    along = np.sin(rise), -np.sin(turn) * np.cos(rise), np.cos(turn) * np.cos(rise)
    volume = noisy(solids.fibres(48, 5, spacing, along=along), 25)
    found = estimate_angles(volume, axes="ZYX", volume=True, spacing=spacing)
    assert (found.angle, found.elevation) == pytest.approx((angle, elevation), abs=2)
    assert np.median(found.image, axis=(0, 1, 2)) == pytest.approx((angle, elevation), abs=2)


def test_one_slice_is_no_volume():
    with pytest.raises(ValueError, match="has only one frame"):
        denoise(noisy(np.zeros((32, 40)), 10), volume=True)


def test_every_snapshot_of_a_volume_is_the_whole_volume_at_its_time():
    volume = np.random.default_rng(0).normal(100, 20, (6, 24, 24)).astype(np.float32)
    given = {"model": "perona-malik", "volume": True, "scheme": "explicit", "tau": 0.1}
    given |= {"noise": 20, "contrast": 30, "nu": 0.001}
    found = diffuse(volume, time=3, snapshot_count=3, **given).snapshots
    expected = [diffuse(volume, time=time, **given).image for time in (1, 2, 3)]
    np.testing.assert_allclose(found, expected, atol=0.01)
