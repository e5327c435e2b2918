import tracemalloc
from itertools import product

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from aniso_cli.errors import InputError, OptionError
from aniso_cli.reports import metrics
from aniso_cli.reports.metrics import Tally, tally


def pair(shape):
    random = np.random.default_rng(0)
    clean = random.uniform(0, 30, shape).cumsum(axis=1) % 255
    return clean, clean + random.normal(0, 20, shape)


def score(reference, image, peak=255):
    return tally(reference, image, peak).score(peak)


@pytest.mark.parametrize("shape", [(11, 11, 1), (67, 45, 1), (50, 31, 5)])
def test_equals_scikit_image_across_strips(shape, monkeypatch):
    monkeypatch.setattr(metrics, "STRIP_PIXELS", 1)
    clean, noisy = pair(shape)
    found = score(clean, noisy)
    wang = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    assert found.ssim == pytest.approx(structural_similarity(clean, noisy, data_range=255, **wang))
    assert found.psnr == pytest.approx(peak_signal_noise_ratio(clean, noisy, data_range=255))
    assert found.warnings == ()


def test_tiles_add_up_to_the_frame():
    clean, noisy = pair((62, 50, 2))
    noisy[15:25, 18:23] = np.nan
    total = Tally()
    for top, left in product(range(0, 62, 20), range(0, 50, 20)):
        up, back = min(top, 5), min(left, 7)
        tile = np.s_[top - up : top + 25, left - back : left + 27]
        total += tally(clean[tile], noisy[tile], 255, np.s_[up : up + 20, back : back + 20])
    assert vars(total) == pytest.approx(vars(tally(clean, noisy, 255)))


def test_ssim_of_a_window_with_holes_follows_the_definition():
    clean, noisy = pair((11, 11, 1))
    clean[3, 4], noisy[6, 5:9] = np.inf, np.nan
    valid = np.isfinite(clean + noisy)[..., 0]
    bell = np.exp(-(np.arange(-5, 6) ** 2) / 4.5)
    weights = np.outer(bell, bell)[valid]
    both = np.stack([clean[valid, 0], noisy[valid, 0]])
    (a, b), cov = np.average(both, 1, weights), np.cov(both, aweights=weights, bias=True)
    luminance = (2 * a * b + 2.55**2) / (a * a + b * b + 2.55**2)
    found = score(clean, noisy)
    assert found.ssim == pytest.approx(
        luminance * (2 * cov[0, 1] + 7.65**2) / (cov.trace() + 7.65**2)
    )
    assert found.rmse == pytest.approx(np.sqrt(np.mean(np.diff(both, axis=0) ** 2)))


def test_units_and_a_large_offset_change_nothing():
    clean, noisy = pair((30, 30, 1))
    assert score(clean / 255, noisy / 255, 1).ssim == pytest.approx(score(clean, noisy).ssim)
    assert score(clean + 1e10, noisy + 1e10).ssim == pytest.approx(
        score(clean + 1e6, noisy + 1e6).ssim
    )


def test_one_level_apart_and_identical():
    grey = np.full((16, 16, 1), 7, np.uint8)
    assert score(grey, grey + 1).psnr == pytest.approx(48.13, abs=0.005)
    same = score(grey, grey)
    assert (same.psnr, same.ssim, same.rmse, same.identical) == (None, 1, 0, True)


def test_absent_figures_are_explained():
    small = score(*pair((5, 5, 1)))
    assert small.psnr > 0 and small.ssim is None and "11 × 11" in small.warnings[0]
    empty = score(np.ones((20, 20, 1)), np.full((20, 20, 1), np.nan))
    assert (empty.psnr, empty.rmse, empty.identical) == (None, None, False)
    assert "no pixel" in empty.warnings[0]


def test_refusals():
    with pytest.raises(InputError, match=r"4 × 6 × 3 .* 4 × 5 × 1"):
        tally(np.ones((4, 5, 1)), np.ones((4, 6, 3)), 1)
    for peak in (0, -1, np.nan, np.inf):
        with pytest.raises(OptionError, match="--peak"):
            score(*pair((4, 4, 1)), peak)


def test_memory_follows_the_strip_not_the_frame(monkeypatch):
    monkeypatch.setattr(metrics, "STRIP_PIXELS", 4096)
    clean, noisy = pair((4000, 100, 1))
    score(clean[:20], noisy[:20])
    tracemalloc.start()
    score(clean, noisy)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < clean.nbytes / 2
