"""The network against PyTorch and SciPy, and as a pass over planes."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import correlate
from skimage import data as bundled
from threadpoolctl import threadpool_info, threadpool_limits

from aniso_cli.engine.network import layers, passes, reader, unet
from aniso_cli.engine.network.cells import Cells, Yardstick
from aniso_cli.engine.network.grid import block_grid
from aniso_cli.engine.network.told import hints, white_shares
from aniso_cli.engine.runtime.execution import executing
from benchmarks.real import as_jpeg
from tests.support import gain_over_blur, rms

CLEAN = np.moveaxis(bundled.astronaut()[40:240, 120:400], -1, 0).astype(np.float32)
NOISY = CLEAN + 20 * np.random.default_rng(0).standard_normal(CLEAN.shape, np.float32)


@pytest.fixture(params=["compiled", "numpy"])
def either_backend(request):
    with executing(backend=request.param):
        yield


STORED = Path(__file__).with_name("network_outputs.npz")
WHITE = hints(white_shares(3), 1, 0)


@pytest.mark.parametrize("network", ["restorer", "white"])
def test_a_restorer_equals_pytorch(network, either_backend):
    stored = np.load(STORED)
    expected = stored[network] - stored["image"]
    assert rms(expected) > 0.05
    found = unet.correction(network, stored["image"], stored["level"], stored["hints"])
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_the_reader_equals_pytorch():
    stored = np.load(STORED)
    cells = Cells.of(stored["image"][None], np.ones((1, 32, 48), bool))
    levels, _, traits = reader.read(Yardstick.of(cells).features(cells), {})
    np.testing.assert_allclose(np.log(levels + reader.FLOOR), stored["logs"], atol=1e-4)
    np.testing.assert_allclose(list(traits.values()), stored["traits"], atol=1e-4)


def test_grey_goes_as_three_equal_bands():
    grey, colour, told = NOISY[:1], NOISY[[0, 0, 0]], hints(white_shares(1), 1, 0)
    expected = passes.correction(colour, None, 20.0, told).mean(axis=0, keepdims=True)
    np.testing.assert_allclose(passes.correction(grey, None, 20.0, told), expected, atol=0.01)


def test_nothing_changes_where_there_is_no_noise():
    level = np.where(np.arange(NOISY.shape[2]) < 100, np.float32(20), 0) * np.ones_like(NOISY[0])
    change = passes.correction(NOISY, None, level, WHITE)
    assert rms(change[..., :100]) > 15
    assert not change[..., 100:].any()


@pytest.mark.parametrize("cut", [(0, 0), (3, 6), (7, 1)])
def test_the_blocks_of_a_cropped_jpeg_are_found(cut):
    grey = as_jpeg(bundled.camera(), 50).astype(float)[cut[0] :, cut[1] :]
    expected = tuple(-np.array(cut) % 8)
    assert block_grid([grey], [(0, 0)]) == expected
    assert block_grid([grey[101:, 50:]], [(101, 50)]) == expected
    assert block_grid([NOISY[0, cut[0] :, cut[1] :]], [(0, 0)]) == (0, 0)


def test_the_weights_are_small_plain_and_credited():
    folder = files("aniso_cli.engine.network")
    paths = [path for path in folder.iterdir() if path.name.endswith(".npz")]
    assert sum(len(path.read_bytes()) for path in paths) < 8e6
    for path in paths:
        with np.load(path, allow_pickle=False) as stored:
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


def test_gates_scale_the_values_and_level_off_together(either_backend):
    rng = np.random.default_rng(0)
    source, target = layers.Features(9, 30, 8), layers.Features(9, 30, 48)
    source.values[:] = rng.normal(size=source.values.shape)
    source.clear_border()
    weight = rng.normal(0, 0.2, (96, 8, 3, 3)).astype(np.float32)
    layers.convolve(source, layers.Layer(weight.transpose(2, 3, 1, 0)), target, activate=True)
    padded = np.pad(np.moveaxis(source.values, -1, 0), [(0, 0), (1, 1), (1, 1)])
    values, gates = np.split(np.concatenate([correlate(padded, w, "valid") for w in weight]), 2)
    expected = values * (1 + gates / np.sqrt(1 + np.mean(gates**2, axis=0)))
    np.testing.assert_allclose(np.moveaxis(target.values, -1, 0), expected, atol=5e-4)


@pytest.mark.parametrize("white", [1, 0.8])
@pytest.mark.parametrize("bands", [1, 3])
def test_beats_a_blur_in_any_units(bands, white):
    clean, noisy = CLEAN[:bands], NOISY[:bands]
    told = hints(white_shares(bands), white, 0)
    change = passes.correction(noisy, None, 20.0, told)
    assert gain_over_blur(*(np.moveaxis(x, 0, -1) for x in (noisy + change, noisy, clean))) > 2
    scaled = passes.correction(noisy / 64 + 5, None, 20 / 64, told)
    assert rms(64 * scaled - change) < 0.01


def test_equal_bytes_at_any_thread_count_and_blas_is_left_as_it_was():
    results = []
    for count in (1, 3):
        with executing(threads=count), threadpool_limits(count):
            before = threadpool_info()
            results.append(passes.correction(NOISY, None, 20.0, WHITE))
            assert threadpool_info() == before
    np.testing.assert_array_equal(*results)


def test_a_tile_agrees_with_its_image_beyond_the_reach():
    top, left, reach = 13, 27, passes.REACH
    whole = passes.correction(NOISY, None, 20.0, WHITE)[:, top:, left:]
    tile = passes.correction(NOISY[:, top:, left:], None, 20.0, WHITE, origin=(top, left))
    assert np.abs(tile - whole)[:, reach:, reach:].max() < 20 / 10


def test_what_a_hole_holds_takes_no_part():
    valid = np.ones(NOISY.shape[1:], bool)
    valid[50:70, 60:65] = valid[::19, ::23] = False
    plain, spoilt = (
        passes.correction(np.where(valid, NOISY, np.float32(fill)), valid, 20.0, WHITE)
        for fill in (0, 1e6)
    )
    np.testing.assert_array_equal(plain, spoilt)
