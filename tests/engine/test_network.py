"""The NumPy network against PyTorch and SciPy, and as a pass over planes."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import correlate
from skimage import data as bundled
from threadpoolctl import threadpool_info, threadpool_limits

from aniso_cli.engine.network import layers, passes, unet
from aniso_cli.engine.runtime.execution import executing
from tests.support import gain_over_blur, rms

CLEAN = np.moveaxis(bundled.astronaut()[40:240, 120:400], -1, 0).astype(np.float32)
NOISY = CLEAN + 20 * np.random.default_rng(0).standard_normal(CLEAN.shape, np.float32)


@pytest.mark.parametrize("plane", [unet.WHITE, unet.COLOURED, unet.UNKNOWN])
def test_equals_pytorch(plane):
    stored = np.load(Path(__file__).with_name("network_outputs.npz"))
    image, told = stored["image"], stored["told"][plane]
    expected = stored["restored"][plane] - np.moveaxis(image, -1, 0)
    assert rms(expected) > 0.05
    np.testing.assert_allclose(unet.correction(image, told), expected, atol=2e-5)
    meter = np.moveaxis(unet.meter(image, told), -1, 0)
    np.testing.assert_allclose(meter, stored["meter"][plane], atol=2e-5)


def test_the_weights_are_small_plain_and_credited():
    folder = files("aniso_cli.engine.network")
    assert len(folder.joinpath("weights.npz").read_bytes()) < 4e6
    with np.load(folder / "weights.npz", allow_pickle=False) as stored:
        assert {stored[name].dtype.kind for name in stored} == {"f"}
    credits = folder.joinpath("CREDITS.md").read_text("utf-8")
    for line in folder.joinpath("sources.tsv").read_text("utf-8").splitlines()[1:]:
        name, *_, path = line.split("\t")
        assert (Path(path).name if "flowers/" in name else name.split("/")[0]) in credits


@pytest.mark.parametrize("shape", [(1, 1), (7, 10), (37, 141)])
def test_winograd_equals_a_plain_correlation(shape):
    rng = np.random.default_rng(0)
    source, target = layers.Features(*shape, 5), layers.Features(*shape, 4)
    source.values[:] = rng.normal(size=source.values.shape)
    weight = rng.normal(size=(4, 5, 3, 3)).astype(np.float32)
    layers.convolve(source, layers.transformed_taps(weight), target)
    padded = np.pad(np.moveaxis(source.values, -1, 0), [(0, 0), (1, 1), (1, 1)])
    expected = np.concatenate([correlate(padded, taps, "valid") for taps in weight])
    np.testing.assert_allclose(np.moveaxis(target.values, -1, 0), expected, atol=5e-4)


@pytest.mark.parametrize("bands", [1, 3])
def test_beats_a_blur_in_any_units(bands):
    clean, noisy = CLEAN[:bands], NOISY[:bands]
    change = passes.correction(noisy, None, 20.0, white=True)
    assert gain_over_blur(*(np.moveaxis(x, 0, -1) for x in (noisy + change, noisy, clean))) > 2
    scaled = passes.correction(noisy / 64 + 5, None, 20 / 64, white=True)
    assert rms(64 * scaled - change) < 0.01


def test_equal_bytes_at_any_thread_count_and_blas_is_left_as_it_was():
    results = []
    for count in (1, 3):
        with executing(threads=count), threadpool_limits(count):
            before = threadpool_info()
            results.append(passes.correction(NOISY, None, 20.0, white=True))
            assert threadpool_info() == before
    np.testing.assert_array_equal(*results)


def test_a_tile_agrees_with_its_image_beyond_the_reach():
    top, left, reach = 13, 27, passes.REACH
    whole = passes.correction(NOISY, None, 20.0, white=True)[:, top:, left:]
    tile = passes.correction(NOISY[:, top:, left:], None, 20.0, white=True, origin=(top, left))
    assert np.abs(tile - whole)[:, reach:, reach:].max() < 20 / 10


def test_what_a_hole_holds_takes_no_part():
    valid = np.ones(NOISY.shape[1:], bool)
    valid[50:70, 60:65] = valid[::19, ::23] = False
    plain, spoilt = (
        passes.correction(np.where(valid, NOISY, np.float32(fill)), valid, 20.0, white=True)
        for fill in (0, 1e6)
    )
    np.testing.assert_array_equal(plain, spoilt)
