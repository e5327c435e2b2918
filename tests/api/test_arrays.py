import dataclasses
import inspect

import numpy as np
import pytest
import tifffile

import aniso_cli
from aniso_cli import add_noise, compare, diffuse, estimate_angles, sample, tvqp
from aniso_cli.cli.main import aniso
from aniso_cli.engine.scenes import scene
from aniso_cli.options import OPTIONS, SCENES
from aniso_cli.reports.records import Measures
from tests.support import function

NOISY = add_noise(sample("rectangles", size=32), noise=30)


@pytest.mark.parametrize("command", aniso.commands)
def test_functions_take_the_options_of_their_commands(command):
    keywords = set(inspect.signature(function(command)).parameters)
    options = {parameter.name for parameter in aniso.commands[command].params}
    assert keywords - {"image", "inputs"} <= options
    assert options & set(OPTIONS) <= keywords | ({"noise"} if command == "sample" else set())
    assert function(command).__name__ in aniso_cli.__all__


def test_axes():
    colour = np.dstack([NOISY, NOISY.T, NOISY[::-1]])
    planar = tvqp(colour.transpose(2, 0, 1), axes="CYX").image
    np.testing.assert_array_equal(planar.transpose(1, 2, 0), tvqp(colour).image)
    assert estimate_angles(colour, axes="YXT").image.shape == colour.shape
    assert estimate_angles(colour, model="double").image.shape == (32, 32, 2)


def test_a_stack_goes_frame_by_frame_with_one_setting():
    stack = np.stack([NOISY, NOISY.T * 0.5])
    result = tvqp(stack)
    np.testing.assert_allclose(result.image[1], tvqp(stack[1], **result.parameters).image, atol=0.2)


def test_masked_arrays_and_nodata():
    masked = np.ma.masked_array(NOISY.copy(), np.eye(32, dtype=bool))
    masked.data[masked.mask] = 1e6
    result = tvqp(masked).image
    np.testing.assert_array_equal(result.mask, masked.mask)
    assert result.max() < 300
    values = np.array([[4, 6] * 8] * 16, np.uint8)
    assert 5 not in tvqp(values, model="rof", weight=50, nodata=5).image


def test_snapshots_end_in_the_result():
    result = diffuse(NOISY, snapshot_count=3)
    assert result.snapshots.shape == (3, 32, 32)
    np.testing.assert_array_equal(result.snapshots[-1], result.image)


def test_scores():
    clean = np.arange(400, dtype=np.uint8).reshape(20, 20) // 2
    assert compare(clean, clean + 1).psnr == pytest.approx(48.13, abs=0.005)
    assert compare(clean / 255, (clean + 1) / 255).psnr == pytest.approx(48.13, abs=0.005)
    assert compare(clean, clean * np.uint16(257)).rmse < 1e-4
    result = tvqp(NOISY, reference=sample("rectangles", size=32))
    assert (
        result.psnr
        == compare(sample("rectangles", size=32), result.image).psnr
        > result.psnr_before
    )


@pytest.mark.parametrize(
    "options",
    [
        {"weight": -1},
        {"noise": np.nan},
        {"rounds": 1.5},
        {"model": "x"},
        {"rho": 5000},
        {"axes": "XYZ"},
        {"backend": "x"},
        {"angles": np.zeros((3, 3))},
        {"shear": "map.tif"},
    ],
)
def test_wrong_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        tvqp(NOISY, **options)


def test_an_option_without_effect_is_told():
    with pytest.warns(UserWarning, match="--rho has no effect"):
        tvqp(NOISY, model="rof", rho=3)


@pytest.mark.parametrize("name", SCENES)
def test_scenes_are_seeded_and_in_range(name):
    first, again, other = (sample(name, size=40, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    assert 0 <= first.min() < first.max() <= 255


def test_drawn_area_is_that_of_the_corners():
    drawn = scene("both", 128)
    [shape] = drawn.shapes
    area = abs(np.linalg.det(np.diff(shape.corners[:3], axis=0)))
    assert (drawn.image - 30).sum() / (shape.value - 30) == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, ">u2"])
def test_arrays_and_files_step_off_nodata_alike(aniso, dtype):
    values = np.array([[2, 8] * 8] * 16, dtype)
    result = tvqp(values, model="rof", weight=50, nodata=(6, 5)).image
    assert result.dtype == values.dtype
    assert np.unique(result).tolist() == [4]
    tifffile.imwrite("a.tif", values)
    aniso("tvqp a.tif --model rof --weight 50 --nodata 6 --nodata 5 -o b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), result)


def test_the_result_is_a_new_array():
    result = tvqp(NOISY, weight=0).image
    np.testing.assert_array_equal(result, NOISY)
    assert not np.shares_memory(result, NOISY)


def test_a_result_holds_all_that_a_run_measures():
    fields = {field.name for field in dataclasses.fields(aniso_cli.Result)}
    assert fields == {"image", "snapshots", *Measures.__annotations__}
