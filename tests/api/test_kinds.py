"""Each kind of noise is found, named and treated; the noise here is drawn by NumPy alone."""

import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, median_filter, zoom
from skimage import data as bundled
from skimage.io import imread
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import denoise, sample, tvqp
from tests.support import gain_over_blur, rms

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CAMERA = bundled.camera()[80:272, 160:352]
ASTRONAUT = bundled.astronaut()[40:200, 140:300]


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def decibels(worse, better):
    return 20 * np.log10(rms(worse) / rms(better))


def salted(clean, share, rng):
    hit = rng.random(clean.shape) < share
    return np.where(hit, 255 * rng.integers(2, size=clean.shape), clean).astype(np.uint8), hit


@pytest.mark.parametrize("share", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("clean", [CAMERA, ASTRONAUT, sample("polygons").astype(np.uint8)])
def test_salt_and_pepper(clean, share, rng):
    noisy, hit = salted(clean, share, rng)
    result, median = denoise(noisy), median_filter(noisy, 3, axes=(0, 1))
    assert result.kinds == ["specks"]
    assert decibels(median - 1.0 * clean, result.image - 1.0 * clean) > 5
    assert (result.image != noisy)[~hit & (clean > 0) & (clean < 255)].sum() == 0


def test_salt_in_noise(rng):
    plain = rng.normal(CAMERA, 20).round().clip(0, 255).astype(np.uint8)
    errors = [denoise(x).image - 1.0 * CAMERA for x in (salted(plain, 0.05, rng)[0], plain)]
    assert decibels(*errors) < 0.7


@pytest.mark.parametrize("height", [8000, 800, -900])
def test_hot_and_dead_pixels_go_and_stars_stay(height, rng):
    points = np.zeros((192, 192))
    points[16::32, 16::32] = np.geomspace(3000, 20000, 36).reshape(6, 6)
    stars = 2 * np.pi * gaussian_filter(points, 1)
    hot = (rng.random(points.shape) < 0.003) & (stars < 1)
    noisy = (rng.normal(1000 + stars, 40) + height * hot).clip(0).astype(np.uint16)
    with pytest.warns(UserWarning, match="may be signal"):
        result = denoise(noisy)
    above = result.image - 1000.0
    assert result.pixels["specks"] == pytest.approx(hot.sum(), rel=0.1)
    assert np.abs(above[hot]).mean() < 0.05 * abs(height)
    assert (above[points > 0] > 0.95 * points[points > 0]).all()
    assert np.abs(denoise(noisy, specks=False).image[hot] - 1000.0).mean() > 0.7 * abs(height)


@pytest.mark.parametrize(
    ("directions", "shapes"),
    [(["row"], [(256, 1)]), (["column"], [(256,)]), (["row", "column"], [(256, 1), (256,)])],
)
def test_stripes(directions, shapes, rng):
    clean = 4 * sample("rectangles")
    offsets = [rng.normal(0, 40, shape) for shape in shapes]
    result = denoise(rng.normal(clean, 40) + sum(offsets))
    assert result.kinds == [f"{direction} stripes" for direction in directions]
    for each in offsets:
        assert (result.image - clean).mean(axis=each.ndim - 1).std() < 0.15 * 40


def log_file(paper):
    """Lines of print whose letters stand one above the other."""
    page = Image.new("L", (320, 256), paper)
    for k in range(16):
        line = f"15:{10 + 3 * k}:{59 - 2 * k} INFO worker GET /api/items/{1000 + 517 * k} 200 OK"
        ImageDraw.Draw(page).text((4, 16 * k), line, 255 - paper, ImageFont.load_default(13))
    return np.array(page, float)


@pytest.mark.parametrize("hidden", ["band", "corners"])
@pytest.mark.parametrize("height", [1, 2])
def test_stripes_are_found_beside_what_is_constant(hidden, height, rng):
    offsets = np.repeat(rng.normal(0, 5, (192 // height, 1)), height, axis=0)
    image, (y, x) = rng.normal(CAMERA / 2 + 60, 2) + offsets, np.indices(CAMERA.shape) - 96
    image[np.abs(x) < 24 if hidden == "band" else np.hypot(y, x) > 96] = 0
    assert "row stripes" in tvqp(image).kinds


@pytest.mark.parametrize(("void", "first"), [(0, 1), (0, 26000), (65535, 1)])
def test_many_labels_are_no_noise(void, first, rng):
    labels, (y, x) = np.full((256, 256), void, np.uint16), np.indices((256, 256))
    for k, (row, column) in enumerate(rng.integers(0, 256, (250, 2))):
        labels[np.hypot(y - row, x - column) < 12] = first + k
    np.testing.assert_array_equal(denoise(labels, specks=False).image, labels)


@pytest.mark.parametrize("noise", [0, 8])
def test_print_and_bars_are_no_stripes(noise, rng):
    bars = np.tile(np.repeat(rng.choice([40.0, 220], 96), 2), (96, 1))
    for clean in log_file(220), bars:
        result = denoise(rng.normal(clean, noise))
        assert not any("stripes" in kind for kind in result.kinds)
        assert rms(result.image - clean) <= 0.75 * noise + 0.5


@pytest.mark.parametrize(("paper", "noise"), [(255, 8), (255, 20), (0, 8), (0, 20)])
def test_noise_that_is_cut_off_all_over_a_page(paper, noise, rng):
    clean = log_file(paper)
    image = rng.normal(clean, noise).round().clip(0, 255).astype(np.uint8)
    result = denoise(image)
    assert result.noise == pytest.approx(noise, rel=0.1) and not result.kinds
    assert decibels(image - clean, result.image - clean) > 2.5


def test_a_random_mask_is_kept_or_if_too_small_to_read_is_told_of(rng):
    mask = rng.choice(np.uint8([0, 255]), (96, 96))
    with pytest.warns(UserWarning, match="shows no noise"):
        assert np.array_equal(denoise(mask).image, mask)
    with pytest.warns(UserWarning, match="its two values are smoothed as noise"):
        denoise(mask[:32, :32])


@pytest.mark.parametrize("stripes", [0, 40])
def test_a_facade_keeps_its_lines(stripes, rng):
    clean = np.full((256, 256), 1000.0)
    clean[40:220, 30:226] = 1300
    clean[52:210:16, 30:226] = clean[10::60] = 700
    result = denoise(rng.normal(clean, 40) + rng.normal(0, stripes, (256, 1)))
    assert bool(result.kinds) == bool(stripes)
    assert result.image[clean == 700].mean() == pytest.approx(700, abs=25)


@pytest.mark.parametrize("looks", [1, 4, 16])
def test_speckle(looks, rng):
    clean = np.kron(rng.permutation(np.geomspace(0.001, 10, 9)).reshape(3, 3), np.ones((64, 64)))
    noisy = clean * rng.gamma(looks, 1 / looks, clean.shape)
    result, logs = denoise(noisy), np.log(noisy) - np.log(noisy / clean).mean()
    peer = min(rms(denoise_tv_chambolle(logs, w) - np.log(clean)) for w in (0.5, 1, 2, 4))
    assert result.kinds == ["speckle"]
    assert rms(np.log(result.image / clean)) < 0.7 * peer
    for ground in (clean < 0.02, clean > 0.5):
        assert result.image[ground].mean() == pytest.approx(noisy[ground].mean(), rel=0.02)


@pytest.mark.parametrize("clean", [CAMERA, sample("rectangles")])
def test_few_photons(clean, rng):
    rates = 0.5 * clean / clean.max()
    counts = rng.poisson(rates)
    result = denoise(counts.astype(np.float32))
    assert result.kinds == ["few photons"]
    assert gain_over_blur(result.image, 1.0 * counts, rates) > 0.2
    with pytest.warns(UserWarning, match="--dtype float32"):
        rounded = denoise(counts.astype(np.uint16))
    for each in (result, rounded):
        assert each.image.sum() == pytest.approx(counts.sum(), rel=0.03)


def test_sparse_spots_keep_their_counts_and_come_near_the_best_blur(rng):
    rates = 25 * gaussian_filter(1.0 * (rng.random((192, 192)) < 1e-3), 3)
    counts = rng.poisson(rates).astype(np.float32)
    result = denoise(counts).image
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)
    assert gain_over_blur(result, counts, rates) > -1


@pytest.mark.parametrize("turns", [0, 1])
def test_noise_that_varies_by_place(turns, rng):
    clean = sample("polygons")
    noisy = rng.normal(clean, np.linspace(20, 120, 256))
    result = denoise(np.rot90(noisy, turns))
    assert result.kinds == ["varying"]
    parts = (np.hsplit(x, 4) for x in (np.rot90(result.image, -turns), noisy, clean))
    for ours, part, truth in zip(*parts, strict=True):
        assert decibels(ours - truth, denoise(part).image - truth) < 1


def test_unrelated_stains_are_restored_as_if_alone(rng):
    pictures = np.dstack([sample("polygons", size=192), CAMERA, bundled.cell()[200:392, 300:492]])
    counts = rng.poisson(pictures / 255 * [20000, 600, 30]).astype(np.float32)
    result = denoise(counts)
    assert "unrelated bands" in result.kinds
    for band in range(3):
        assert rms(result.image[..., band] - denoise(counts[..., band]).image) < 0.01


def test_related_bands_stay_joined(rng):
    noisy = rng.normal(ASTRONAUT, 25)
    joined, apart = (denoise(noisy, bands=bands) for bands in (None, "apart"))
    assert joined.kinds == []
    assert decibels(apart.image - ASTRONAUT, joined.image - ASTRONAUT) > 1


@pytest.mark.parametrize("ink", [255, 180, 0])
def test_padding_and_text_stay_exactly(ink, rng):
    picture = rng.normal(CAMERA / 2 + 30, 12).round().clip(0, 255).astype(np.uint8)
    page, letters = np.pad(picture, 40, constant_values=17), Image.new("1", (272, 272))
    ImageDraw.Draw(letters).text((50, 190), "HOLE 12:41", fill=1, font_size=22)
    page[np.array(letters)] = ink
    constant = np.pad(np.zeros_like(picture, bool), 40, constant_values=True) | np.array(letters)
    result = denoise(page)
    assert result.noise == pytest.approx(12, rel=0.1)
    assert (result.image == page)[constant].all()
    rim = np.s_[:3]
    assert rms(result.image[40:-40, 40:-40][rim] - (CAMERA / 2 + 30)[rim]) < 5


@pytest.mark.parametrize("blank", [0, 65535])
@pytest.mark.parametrize("side", [192, 900])
def test_holes_that_no_nodata_names_stay_and_mislead_nothing(blank, side, rng):
    depth = 1000 + 10.0 * np.resize(sample("rectangles", size=192), (side, 192))
    holes = gaussian_filter(rng.normal(size=depth.shape), 3) > 0.12
    holes[side // 4 : side // 2] = True
    grain = gaussian_filter(rng.normal(0, 40, depth.shape), 1)
    image = np.where(holes, blank, depth + grain).round().astype(np.uint16)
    unnamed, named = (denoise(image, specks=False, nodata=each).image for each in (None, blank))
    assert (unnamed[holes] == blank).all()
    assert rms((unnamed - depth)[~holes]) < min(
        1.05 * rms((named - depth)[~holes]), 0.6 * rms(grain)
    )


@pytest.mark.parametrize("measured", [0.005, 0.02, 0.1, 0.5])
def test_the_points_of_a_sparse_map_are_no_specks(measured, rng):
    depth = 2000 + 10.0 * sample("rectangles", size=256)
    known = rng.random(depth.shape) < measured
    image = (known * rng.normal(depth, 20)).round().astype(np.uint16)
    restored = denoise(image).image
    assert not restored[~known].any()
    assert rms((restored - depth)[known]) < 1.05 * rms((image - depth)[known])


def test_hot_pixels_go_within_wide_padding(rng):
    noisy = rng.normal(1000.0 + CAMERA, 10)
    hot = rng.random(noisy.shape) < 0.003
    image = np.pad(noisy + hot * rng.uniform(2000, 4000, hot.shape), 80).astype(np.uint16)
    restored = denoise(image).image
    assert not restored[image == 0].any()
    assert np.median(np.abs(restored[80:-80, 80:-80] - (1000.0 + CAMERA))[hot]) < 20


@pytest.mark.parametrize("share", [0, 0.1, 0.4])
def test_holes_silence_no_warning_and_raise_none(share, rng):
    ground = gaussian_filter(rng.normal(size=CAMERA.shape), 3)
    known = ground >= np.quantile(ground, share)
    image = (known * rng.normal(1000 + 10.0 * CAMERA, 30)).round().astype(np.uint16)
    with pytest.warns(UserWarning, match="some of the picture went"):
        denoise(image, strength=6)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "some of the picture went")
        denoise(image)


@pytest.mark.filterwarnings("error:its two values")
def test_an_empty_first_band_hides_nothing(rng):
    image = np.zeros((*CAMERA.shape, 3), np.uint8)
    image[..., 1] = rng.normal(CAMERA / 2 + 60, 4) + rng.normal(0, 8, (len(CAMERA), 1))
    assert "row stripes" in denoise(image).kinds


@pytest.mark.parametrize("seed", range(3))
def test_crowded_stars_keep_their_peaks(seed):
    rng, points = np.random.default_rng(seed), np.zeros((256, 256))
    points[*rng.integers(0, 256, (2, 1500))] = 270 * rng.random(1500) ** -1.3
    clean = np.minimum(300 + gaussian_filter(points, 1.2), 60000)
    image = rng.normal(rng.poisson(clean), 5)
    assert decibels(image - clean, denoise(image).image - clean) > 2


def test_noise_that_is_cut_off_at_black_is_no_text(rng):
    picture = rng.normal(bundled.camera(), 25).round().clip(0, 255).astype(np.uint8)
    assert "constants" not in tvqp(picture).pixels


@pytest.mark.parametrize(("factor", "order"), [(2, 0), (2.5, 0), (2, 1), (4, 3)])
def test_an_enlargement_does_about_as_well_as_the_original(factor, order, rng):
    clean = 1.0 * CAMERA[:96, :96]
    noisy = rng.normal(clean, 25)
    large, truth, ideal = (
        zoom(x, factor, order=order) for x in (noisy, clean, denoise(noisy).image)
    )
    assert decibels(denoise(large).image - truth, ideal - truth) < 1


@pytest.mark.parametrize("noise", [0, 10, 60])
@pytest.mark.parametrize("name", ["camera", "astronaut", "brick", "grass", "text", "moon", "coins"])
def test_no_alarm_on_clean_or_gaussian_images(name, noise, rng):
    noisy = rng.normal(getattr(bundled, name)()[:300, :300], noise).round().clip(0, 255)
    kinds = denoise(noisy.astype(np.uint8), choice="patches:1").kinds
    repeats_rows = np.mean(~np.diff(noisy, axis=0).any(axis=1)) > 0.04
    assert kinds == ["enlarged"] * int(repeats_rows)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        # Its level goes with the root of the value, as after a compression for display.
        ("sar.png", "photons"),
        ("ultrasound.png", "speckle"),
        ("thermal_stripes.png", "column stripes"),
        ("stars_u16.tif", "specks"),
    ],
)
def test_real_sensors(data, name, kind):
    noisy = imread(data / "real" / "no_reference" / name)
    result = denoise(noisy)
    assert result.kinds == [kind]
    assert rms(np.diff(1.0 * result.image, axis=1)) < 0.7 * rms(np.diff(1.0 * noisy, axis=1))
    assert result.image.mean() == pytest.approx(noisy.mean(), rel=0.02)


@pytest.mark.parametrize("noise", [15, 25])
def test_a_weave_is_no_noise_that_varies(data, noise):
    shawl = imread(sorted((data / "set12").glob("*.png"))[8]).astype(np.float32)
    shawl += np.random.default_rng(0).normal(0, noise, shawl.shape)
    assert tvqp(shawl, model="rof").kinds == []
