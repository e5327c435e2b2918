"""Directions as numbers."""

import numpy as np
import pytest
import tifffile
from scipy.stats import circmean, circstd

from aniso_cli import sample
from benchmarks.common import noisy


def waves(degrees, height=60, period=12):
    rows, columns = np.indices((128, 128))
    across = columns * np.sin(np.radians(degrees)) + rows * np.cos(np.radians(degrees))
    return (128 + height * np.sin(2 * np.pi * across / period)).astype(np.float32)


def test_the_histogram_and_the_mean_are_those_of_the_maps(aniso):
    tifffile.imwrite("in.tif", noisy(np.array([waves(88), waves(-70)]), 25))
    [record] = aniso(
        "estimate-angles in.tif --model single -o a.tif --coherence-map c.tif --histogram h.csv "
        "--json"
    ).records
    angles, coherence = tifffile.imread("a.tif"), tifffile.imread("c.tif")
    table = np.loadtxt("h.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 0], range(-90, 90))
    assert table[:, 1:].sum(axis=0) == pytest.approx(coherence.sum(axis=(1, 2)), rel=1e-4)
    assert table[table[:, 1:].argmax(axis=0), 0] == pytest.approx([88, -70], abs=2)
    assert record["mean_angle"] == pytest.approx(circmean(angles, 90, -90), abs=0.5)
    assert record["angle_spread"] == pytest.approx(circstd(angles, 90, -90), abs=0.5)


def test_the_energy_is_the_squared_slope_in_the_units_of_the_file(aniso):
    tifffile.imwrite("in.tif", noisy(waves(30, 600, 40), 1))
    aniso("estimate-angles in.tif --model single --sigma 0.5 --rho 20 --energy-map e.tif")
    expected = (600 * 2 * np.pi / 40) ** 2 / 2
    assert tifffile.imread("e.tif")[64, 64] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("scene", ["waves", "rectangles", "polygons"])
def test_one_direction_is_told_of_the_model_that_fits(aniso, scene):
    tifffile.imwrite("in.tif", noisy(waves(20) if scene == "waves" else sample(scene), 25))
    said = "".join(aniso("estimate-angles in.tif -o a.tif").err)
    assert ("--model single fits better" in said) == (scene == "waves")
