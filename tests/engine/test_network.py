"""The network against PyTorch and SciPy, and as a pass over planes."""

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


@pytest.fixture(params=["compiled", "numpy"])
def either_backend(request):
    with executing(backend=request.param):
        yield


@pytest.mark.parametrize("kind", [unet.WHITE, unet.COLOURED, unet.UNKNOWN])
def test_equals_pytorch(kind, either_backend):
    stored = np.load(Path(__file__).with_name("network_outputs.npz"))
    image, level = np.moveaxis(stored["image"], -1, 0), stored["told"][kind][..., kind]
    if kind == unet.UNKNOWN:
        level = level * unet.blind_level(image)
    expected = stored["restored"][kind] - image
    assert rms(expected) > 0.05
    np.testing.assert_allclose(unet.correction(image, level, kind), expected, atol=2e-5)
    meter = np.moveaxis(unet.meter(image, level, kind), -1, 0)
    np.testing.assert_allclose(meter, stored["meter"][kind], atol=2e-5)


def test_grey_goes_as_three_equal_bands():
    grey, colour = NOISY[:1], NOISY[[0, 0, 0]]
    expected = passes.correction(colour, None, 20.0, white=True).mean(axis=0, keepdims=True)
    np.testing.assert_allclose(passes.correction(grey, None, 20.0, white=True), expected, atol=0.01)
    np.testing.assert_allclose(passes.measure(grey, None), passes.measure(colour, None), atol=0.01)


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
def test_winograd_equals_a_plain_correlation(shape, either_backend):
    rng = np.random.default_rng(0)
    source, target = layers.Features(*shape, 16), layers.Features(*shape, 8)
    source.values[:], target.values[:] = rng.normal(size=source.values.shape), 0
    source.clear_border()
    weight = rng.normal(size=(8, 16, 3, 3)).astype(np.float32)
    layers.convolve(source, layers.Layer(weight.transpose(2, 3, 1, 0)), target)
    padded = np.pad(np.moveaxis(source.values, -1, 0), [(0, 0), (1, 1), (1, 1)])
    expected = np.concatenate([correlate(padded, taps, "valid") for taps in weight])
    np.testing.assert_allclose(np.moveaxis(target.values, -1, 0), expected, atol=5e-4)
    assert np.count_nonzero(target.padded) == target.values.size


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
