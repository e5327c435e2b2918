import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data as bundled
from skimage.io import imread

from aniso_cli import adaptive_tv, add_noise, denoise, sample
from aniso_cli.engine import patches
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.methods.denoise import risk
from tests.support import gain_over_blur, rms

AT_36_DB = 255 / 10 ** (36 / 20)
BRICK = bundled.brick()[:160, :160].astype(np.float32)


@pytest.mark.parametrize(
    ("clean", "noise", "model"),
    [
        (sample("polygons", size=170), 50, "corners"),
        (sample("arctan", size=170), 10, "gwl"),
        (np.tile(bundled.grass()[:8, :12], (20, 14)).astype(np.float32), 25, "repeats"),
    ],
)
def test_each_kind_of_image_gets_its_model(clean, noise, model):
    noisy = add_noise(clean, noise=noise)
    result = denoise(noisy)
    assert result.model == model
    assert sum(result.shares.values()) == pytest.approx(1, abs=0.01)
    assert rms(result.image - clean) < rms(adaptive_tv(noisy).image - clean)


def test_without_the_network_bricks_go_to_their_likes():
    noisy = add_noise(BRICK, noise=15)
    result = denoise(noisy, network=False)
    assert result.shares.get("patches", 0) + result.shares.get("repeats", 0) > 0.5
    assert rms(result.image - BRICK) < rms(adaptive_tv(noisy).image - BRICK)


def test_the_network_adds_to_the_papers_on_a_photograph():
    clean = bundled.astronaut()[20:276, 100:356, 1].astype(np.float32)
    noisy = add_noise(clean, noise=25)
    both, plain = (denoise(noisy, network=allowed) for allowed in (True, False))
    assert both.shares["network"] > 0.1
    assert rms(both.image - clean) < 0.99 * rms(plain.image - clean)


def test_a_mixed_picture_beats_each_of_its_parts():
    clean = np.hstack([sample("arctan", size=160), BRICK])
    noisy = add_noise(clean, noise=15)
    result = denoise(noisy)
    assert len(result.shares) > 1
    assert rms(result.image - clean) < min(
        rms(denoise(noisy, choice=m).image - clean) for m in result.shares
    )


@pytest.mark.parametrize("side, top", [(512, 10), (512, 445), (1100, 500)])
def test_a_small_subject_on_plain_ground_keeps_its_texture(side, top):
    clean, subject = np.full((side, side), 100.0), np.s_[top : top + 60, top : top + 60]
    clean[subject] = bundled.grass()[:60, :60] / 2 + 40
    image = add_noise(clean, noise=15, seed=1)
    chosen, network = (denoise(image, choice=each).image for each in (None, "network"))
    assert rms((chosen - clean)[subject]) < 1.05 * rms((network - clean)[subject])


def test_without_the_network_flat_ground_gets_no_worms():
    clean = sample("polygons", seed=21)
    ground = gaussian_filter(np.abs(clean - clean[0, 0]), 3) < 1e-3
    image = add_noise(clean, noise=150, seed=1)
    result = denoise(image, network=False).image
    assert rms((result - gaussian_filter(result, 2))[ground]) < 0.005 * 150


def test_a_long_row_is_tried_as_a_row():
    clean = 100 + 50 * np.sin(np.arange(20_000) / 40)[None]
    assert rms(denoise(add_noise(clean, noise=10, seed=1)).image - clean) < 3.5


def test_risk_finds_the_shares_that_the_truth_does():
    rng = np.random.default_rng(0)
    clean = np.tile(BRICK, (2, 2))[None] / 10
    frame, probe = Frame(clean + rng.normal(size=clean.shape)), rng.choice([-1.0, 1.0], clean.shape)
    trials = [
        risk.Trial(*(gaussian_filter(v, s) for v in (frame.planes, probe))) for s in (0.4, 2.0)
    ]
    step = trials[0].planes - trials[1].planes
    truth = ((clean - trials[1].planes) * step).sum() / (step * step).sum()
    shares = risk.Risk.of(trials, frame, probe, [1]).overall_shares()
    assert shares[0] == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("how", [patches.Search(), patches.Search(20, 2, 1)])
def test_patches_equal_their_twin_and_ignore_holes(how):
    noisy = np.stack([add_noise(BRICK[:61, :70], noise=10, seed=s) for s in (0, 1)]) / 10
    pilot, valid = gaussian_filter(noisy, 1, axes=(1, 2)), np.ones((61, 70), bool)
    valid[20:24, 30] = False
    frame = Frame(noisy, valid, origin=(3, 6))
    fused = patches.refine(frame, pilot, np.ones(2), how)
    with executing(backend="numpy"):
        assert rms(patches.refine(frame, pilot, np.ones(2), how) - fused) < 2e-3
    spoilt = patches.refine(
        frame.holding(np.where(valid, noisy, np.float32(1e4))), pilot, np.ones(2), how
    )
    np.testing.assert_array_equal(spoilt[:, valid], fused[:, valid])


def test_clipping_leaves_no_bias():
    clean = sample("rectangles", size=128).round().astype(np.uint8)
    result = denoise(add_noise(clean, noise=80)).image
    assert np.median(result[clean == clean.min()]) == pytest.approx(clean.min(), abs=3)


def test_photon_noise_and_correlated_noise():
    rng, clean = np.random.default_rng(0), sample("polygons")
    counts = rng.poisson((clean + 5) / 4).astype(np.float32) * 4 - 5
    assert gain_over_blur(denoise(counts).image, counts, clean) > 6
    grainy = clean + 60 * gaussian_filter(rng.standard_normal(clean.shape, np.float32), 0.8)
    assert gain_over_blur(denoise(grainy).image, grainy, clean) > 4


@pytest.mark.parametrize("name", ["camera", "brick", "grass", "gravel", "coins"])
def test_a_clean_photograph_comes_back(name):
    clean = getattr(bundled, name)()
    assert rms(denoise(clean).image.astype(float) - clean) < AT_36_DB


def test_the_grainiest_clean_photograph_comes_back(data):
    clean = imread(data / "set12" / "10.png")
    assert rms(denoise(clean).image.astype(float) - clean) < AT_36_DB


def test_texture_like_noise_is_no_worse_for_it():
    clean = bundled.grass()[:128, :128].astype(np.float32)
    noisy = add_noise(clean, noise=8)
    assert rms(denoise(noisy).image - clean) < rms(noisy - clean)


@pytest.mark.parametrize(
    "choice", ["sharpen", "gwl:nan", "gwl,gwl", "gwl:1:0", "gwl:1:1/1", "gwl:1:1:1"]
)
def test_a_wrong_choice_is_refused(choice):
    with pytest.raises(ValueError, match="MODEL:STRENGTH:SHARES"):
        denoise(BRICK, choice=choice)


def test_polygons_gain_by_a_blend_over_their_best_model():
    clean = sample("both", seed=7)
    noisy = add_noise(clean, noise=30)
    alone = min(rms(denoise(noisy, choice=model).image - clean) for model in ("corners", "network"))
    assert 20 * np.log10(alone / rms(denoise(noisy).image - clean)) > 0.6
