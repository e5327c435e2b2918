"""The trainer's data, which needs no PyTorch, and the trainer itself where that is installed."""

import numpy as np
import pytest
from PIL import Image
from skimage import data as bundled

from training import batches


@pytest.fixture
def photographs(tmp_path, monkeypatch):
    monkeypatch.setattr(batches, "DRAWN_SCENES", 6)
    Image.fromarray(bundled.chelsea()).save(tmp_path / "cat.png")
    return tmp_path


def test_a_batch_depends_on_its_step_alone_and_is_told_the_truth(photographs):
    first, second = (batches.Batches(photographs, seed=0) for _ in range(2))
    second.at(3, 4, 64)
    noisy, wanted, told = first.at(7, 120, 64)
    np.testing.assert_array_equal(second.at(7, 120, 64)[0], noisy)
    true, said = np.sqrt(np.mean((noisy - wanted) ** 2, axis=(1, 2, 3))), told.mean(axis=(1, 2))
    for plane in (0, 1):
        ratios = (said[:, plane] / (true + 1e-9))[said[:, plane] > 0.005]
        assert np.median(ratios) == pytest.approx(1, abs=0.1)


def test_a_resumed_run_equals_an_unbroken_one(photographs, monkeypatch):
    pytest.importorskip("torch")
    from training import train

    monkeypatch.setattr(train, "CHECKPOINT_STEPS", 1)
    whole = train.train(photographs, photographs / "whole", steps=3).arrays()
    at = batches.Batches.at
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(batches.Batches, "at", lambda self, s, *a: 1 / (2 - s) and at(self, s, *a))
        train.train(photographs, photographs / "broken", steps=3)
    resumed = train.train(photographs, photographs / "broken", steps=3).arrays()
    for name, layer in whole.items():
        np.testing.assert_array_equal(resumed[name], layer)
