"""The trainer's data, which needs no PyTorch, and the trainer itself where that is installed."""

from functools import partial

import numpy as np
import pytest
from PIL import Image
from skimage import data as bundled

from tests.support import rms
from training import simulator, truth


@pytest.fixture
def photographs(tmp_path, monkeypatch):
    for painter in simulator.DRAWN:
        monkeypatch.setitem(simulator.DRAWN, painter, 2)
    Image.fromarray(bundled.chelsea()).save(tmp_path / "cat.png")
    return tmp_path


def test_a_picture_depends_on_its_seed_alone_and_its_description_is_true(photographs):
    first, second = (simulator.Simulator(photographs, simulator.READER) for _ in range(2))
    second.picture(np.random.default_rng(999), 64)
    ratios = []
    for seed in range(120):
        shot, known = first.picture(np.random.default_rng(seed), 64)
        again, _ = second.picture(np.random.default_rng(seed), 64)
        np.testing.assert_array_equal(again.noisy, shot.noisy)
        if (error := rms(shot.noisy - shot.wanted)) > 1e-6 and known is None:
            ratios.append(rms(truth.truth(shot, known).level) / error)
    assert np.quantile(ratios, (0.1, 0.9)) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("side", [6, 32])
def test_the_fast_block_has_the_gradients_of_pytorch(side):
    torch = pytest.importorskip("torch")
    from training.blocks import block, plain_block

    torch.manual_seed(0)
    shapes = (3, 24, side, side), (32, 24, 3, 3), (24, 16, 3, 3)
    inputs, errors = [torch.randn(s, requires_grad=True) for s in shapes], torch.randn(shapes[0])
    fast, plain = (f(*inputs) for f in (block, plain_block))
    assert type(fast.grad_fn) is not type(plain.grad_fn)
    found, expected = ((y, *torch.autograd.grad(y, inputs, errors)) for y in (fast, plain))
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours - theirs).norm() < 1e-4 * theirs.norm()


@pytest.mark.parametrize("network", ["restorer", "white"])
def test_a_resumed_run_equals_an_unbroken_one(network, photographs, monkeypatch):
    pytest.importorskip("torch")
    from training import loop, restorer

    monkeypatch.setattr(loop, "CHECKPOINT_STEPS", 1)
    monkeypatch.setattr(restorer, "STAGES", ((0.0, 2, 32),))
    train = partial(restorer.train, restorer.DESIGNS[network], photographs)
    whole, batch = train(loop.Run(3, photographs / "whole")), restorer.batch
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(restorer, "batch", lambda a, step, *b: 1 / (2 - step) and batch(a, step, *b))
        train(loop.Run(3, photographs / "broken"))
    resumed = train(loop.Run(3, photographs / "broken"))
    for name, layer in whole.items():
        np.testing.assert_array_equal(resumed[name], layer)
