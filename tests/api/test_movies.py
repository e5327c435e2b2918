import warnings

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter
from skimage import data as pictures
from skimage.io import imread

from aniso_cli import denoise, sample
from aniso_cli.engine.movies import motion
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.pipeline import memory
from benchmarks.common import noisy, psnr
from benchmarks.films import crossed, panned, turning
from tests.support import rms

FRAMES, SIDE = 7, 112
PHOTO = pictures.astronaut().astype(np.float32)[20:300, 130:410]
GREY = PHOTO.mean(axis=2)
STILL = np.array([GREY[:SIDE, :SIDE]] * FRAMES)
# Named, so that the tests spend no time on choosing.
CHOICE = "network:1:0.7,corners:1:0.3"


def restored(film, **options):
    return denoise(film, axes="TYXC"[: film.ndim], **{"choice": CHOICE} | options)


def gains(clean, film=None, **options):
    """Of each frame, in dB over the same command frame by frame."""
    film = noisy(clean, 25) if film is None else film
    both = (restored(film, neighbours=asked, **options).image for asked in (None, False))
    return np.array([psnr(a, c) - psnr(b, c) for a, b, c in zip(*both, clean, strict=True)])


@pytest.mark.parametrize(
    ("clean", "least"),
    [
        (panned(GREY, (1, 3), FRAMES, SIDE), 2.5),
        (panned(PHOTO, (1, 3), FRAMES, SIDE), 2.5),
        (panned(GREY, (0.6, -1.3), FRAMES, SIDE), 1.5),
        (turning(GREY, 0.7, FRAMES, SIDE), 1.5),
        (crossed(GREY, pictures.camera()[120:, 220:], FRAMES, SIDE), 1.5),
    ],
    ids=["pan", "colour", "fractional", "turn", "object"],
)
def test_motion_is_followed(clean, least):
    each = gains(clean)
    assert each.mean() > least
    assert each.min() > 0.5


def test_real_bursts(data):
    film, clean = (
        np.array([imread(path) for path in sorted((data / "real/fmd_burst" / kind).glob("Wide*"))])
        for kind in ("noisy", "clean")
    )
    assert gains(clean, film, choice=None).mean() > 2


@pytest.mark.parametrize("photons", [4, 15])
def test_a_burst_of_a_dim_specimen_that_bleaches(photons):
    rng = np.random.default_rng(0)
    threads = np.exp(-np.square(gaussian_filter(rng.normal(size=(192, 192)), 5) / 0.008))
    clean = (photons * threads + 0.3) * 0.88 ** np.arange(4)[:, None, None]
    film = (8 * rng.poisson(clean) + rng.normal(100, 3, clean.shape)).astype(np.float32)
    with warnings.catch_warnings(action="ignore"):  # of the picture that single frames lose
        assert gains(8 * clean + 100, film).min() > 2


def test_no_frame_loses_at_a_cut():
    others = pictures.camera()[100:, 200:], pictures.coins()
    shots = [panned(p.astype(float), (1, 3), n, SIDE) for p, n in zip(others, (1, 3), strict=True)]
    each = gains(np.concatenate([panned(GREY, (1, 3), 3, SIDE), *shots]))
    assert abs(each[3]) < 0.02
    assert np.delete(each, 3).min() > 1


def test_unrelated_pages_go_one_by_one():
    pages = noisy(np.array([np.rot90(GREY[50:, 50:][:SIDE, :SIDE], k) for k in range(4)]), 25)
    result = restored(pages)
    assert result.frames_averaged is None
    assert np.array_equal(result.image, restored(pages, neighbours=False).image)


def test_sharp_edges_are_not_blurred_by_fractional_shifts():
    clean = sample("moving", size=SIDE)[:FRAMES]
    assert gains(clean, noisy(clean, 5), choice="corners").min() > -0.1


def test_a_flash_keeps_its_height_and_its_frame():
    film = noisy(STILL, 25)
    flash = np.s_[20:30, 10:20]
    before = restored(film).image
    film[3][flash] += 60
    heights = [frame[flash].mean() / 60 for frame in restored(film).image - before]
    assert heights.pop(3) > 0.9
    assert np.abs(heights).max() < 0.05


def test_flicker_keeps_its_curve_and_still_gains():
    clean = STILL * np.float32([1, 0.9, 1.05, 0.8, 0.95, 0.7, 0.75])[:, None, None]
    means = restored(noisy(clean, 25)).image.mean(axis=(1, 2))
    assert means == pytest.approx(clean.mean(axis=(1, 2)), rel=0.01)
    assert gains(clean).min() > 2


def test_noise_that_repeats_is_named_and_not_counted_as_averaged():
    film = noisy(STILL + noisy(0 * STILL[0], 18, seed=1), 18)
    with pytest.warns(UserWarning, match=r"[45]\d% of the noise repeats"):
        assert restored(film).frames_averaged < 2.2
        assert gains(STILL, film).min() > 0


def test_a_frozen_frame_is_no_new_exposure():
    film = noisy(np.concatenate([STILL, STILL]), 25)
    film[-4:] = film[-5]
    assert gains(np.concatenate([STILL, STILL]), film).min() > -0.05


def test_holes_stay_and_spread_nowhere():
    clean = panned(GREY, (1, 3), FRAMES, SIDE)
    film = noisy(clean, 25)
    film[2, 30:50, 40:70] = film[:, 80:84, 20:24] = np.nan
    assert np.array_equal(np.isnan(restored(film).image), np.isnan(film))
    assert gains(clean, film).min() > 1.5


def test_scaling_and_time_reversal_commute():
    film = noisy(panned(GREY, (0.5, 2), 5, 64), 25)
    plain = restored(film, noise=25).image
    assert rms(restored(film[::-1] / 255, noise=25 / 255).image[::-1] * 255 - plain) < 0.5


def test_the_compiled_warp_is_the_plain_one_and_shifts_exactly():
    rng = np.random.default_rng(0)
    planes, flow = (rng.normal(0, 3, (2, 20, 31)).astype(np.float32) for _ in range(2))
    with executing(backend="numpy"):
        plain = motion.warped(planes, flow)
    assert motion.warped(planes, flow) == pytest.approx(plain, abs=1e-3)
    flow[0], flow[1] = 2, -3
    assert np.array_equal(motion.warped(planes, flow)[:, :-2, 3:], planes[:, 2:, :-3])


def test_the_command_says_so_and_runs_of_frames_leave_no_seam(aniso, monkeypatch):
    tifffile.imwrite("in.tif", noisy(panned(GREY, (1, 1), 11, 64), 25))
    line = f"denoise in.tif --choice {CHOICE} -o"
    assert "frames averaged" in aniso(f"{line} whole.tif").err[-1]
    [alone] = aniso(f"{line} alone.tif --no-neighbours --json").records
    assert "frames_averaged" not in alone
    monkeypatch.setattr(memory, "RUN_FRAMES", (2,))
    [record] = aniso(f"{line} runs.tif --json").records
    assert record["frames_averaged"] > 5
    assert np.array_equal(tifffile.imread("runs.tif"), tifffile.imread("whole.tif"))


@pytest.mark.filterwarnings("error:.*repeats")
def test_quiet_frames_take_no_noise_from_loud_ones():
    film = np.concatenate([noisy(STILL[:4], 5), noisy(STILL[4:], 30, seed=1)])
    assert gains(STILL, film, noise=22).min() > -0.05


def test_asking_in_vain_for_neighbours_gets_a_warning():
    with pytest.warns(UserWarning, match="--neighbours has no effect"):
        denoise(noisy(STILL[0], 25), choice=CHOICE, neighbours=True)
