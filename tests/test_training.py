"""The trainer's data, which needs no PyTorch, and the trainer itself where that is installed."""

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


def test_a_resumed_run_equals_an_unbroken_one(photographs, monkeypatch):
    pytest.importorskip("torch")
    from training import loop, restorer

    monkeypatch.setattr(loop, "CHECKPOINT_STEPS", 1)
    monkeypatch.setattr(restorer, "STAGES", ((0.0, 2, 32),))
    whole, batch = restorer.train(photographs, loop.Run(3, photographs / "whole")), restorer.batch
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(restorer, "batch", lambda a, step, *b: 1 / (2 - step) and batch(a, step, *b))
        restorer.train(photographs, loop.Run(3, photographs / "broken"))
    resumed = restorer.train(photographs, loop.Run(3, photographs / "broken"))
    for name, layer in whole.items():
        np.testing.assert_array_equal(resumed[name], layer)
