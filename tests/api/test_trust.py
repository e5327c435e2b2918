"""`denoise` without options does no harm, and small changes of the input do not decide much."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter
from skimage import data as bundled

from aniso_cli import denoise, diffuse, sample
from benchmarks.real import as_jpeg
from tests.support import rms

SIDE = 160
SCENES = {
    "portrait": bundled.astronaut()[30:, 130:],
    "cat": bundled.chelsea()[60:, 120:],
    "tripod": bundled.camera()[200:, 180:],
    "bricks": bundled.brick(),
    "coins": bundled.coins()[100:],
    "cell": bundled.cell()[280:, 330:],
    "polygons": sample("polygons", size=SIDE + 3),
}


def white(image, rng):
    return rng.normal(image, 12)


def faint(image, rng):
    return rng.normal(image, 3)


def grain(image, rng):
    return image + 30 * gaussian_filter(rng.normal(size=image.shape), 0.8, axes=(0, 1))


def photons(image, rng):
    return 3.0 * rng.poisson(np.maximum(image, 0) / 3)


def speckle(image, rng):
    return image * rng.gamma(30, 1 / 30, image.shape)


def ramp(image, rng):
    level = np.linspace(3, 30, image.shape[1]).reshape(-1, *[1] * (image.ndim - 2))
    return rng.normal(image, level)


def jpeg(image, rng):
    return as_jpeg(image.round().clip(0, 255).astype(np.uint8), 60) / 1.0


KINDS = (white, faint, grain, photons, speckle, ramp, jpeg)
PAIRS = [(first, second) for k, first in enumerate(KINDS) for second in KINDS[k + 1 :]]
CASES = [(list(SCENES)[k % len(SCENES)], *pair) for k, pair in enumerate(PAIRS)]
# Nearly flat pictures gain 9 to 15 dB, which a few per cent in the reading move further.
UNSTEADY = [("polygons", grain, ramp), ("cell", speckle, jpeg)]
# The two laws fit about equally, and lead to different blends.
UNSTEADY += [("cat", faint, speckle)]


def decibels(worse, better):
    return 20 * np.log10(rms(worse) / rms(better))


@pytest.mark.parametrize(("scene", "first", "second"), CASES)
def test_no_harm_and_no_luck(scene, first, second):
    clean, shared = SCENES[scene][: SIDE + 3, : SIDE + 3] / 1.0, np.s_[3:SIDE, 3:SIDE]

    def run(seed, shift=0, **options):
        rng = np.random.default_rng(seed)
        noisy = second(first(clean, rng), rng)
        restored, window = noisy.copy(), np.s_[shift : shift + SIDE, shift : shift + SIDE]
        result = denoise(noisy[window], **options)
        restored[window] = result.image
        return decibels((noisy - clean)[shared], (restored - clean)[shared]), result.noise

    (gain, noise), case = run(0), (scene, first, second)
    others = [run(1)[0], run(0, shift=3)[0], run(0, noise=1.03 * noise)[0]]
    assert min(gain, *others) > -0.3
    assert others == pytest.approx([gain] * 3, abs=1.5 if case in UNSTEADY else 0.5)


def block_code(module):
    modules = np.pad(np.random.default_rng(0).integers(0, 2, (29, 29)), 4, constant_values=1)
    return 255 * np.kron(modules, np.ones((module, module))).astype(np.uint8)


def chart():
    page = Image.new("RGB", (300, 200), "white")
    draw, rng = ImageDraw.Draw(page), np.random.default_rng(0)
    for colour in ("red", "navy", "gray"):
        draw.line([(x, rng.uniform(20, 150)) for x in range(0, 300, 20)], colour, 2)
    draw.text((10, 165), "Yield by month, in tonnes", "black", font_size=18)
    return np.array(page)


def labels():
    field = gaussian_filter(np.random.default_rng(0).normal(size=(12, 200, 200)), (0, 5, 5))
    return field.argmax(axis=0).astype(np.uint16)


@pytest.mark.parametrize(
    "clean",
    [block_code(8), block_code(3), chart(), labels(), sample("polygons")],
    ids=["code", "small code", "chart", "labels", "polygons"],
)
def test_clean_drawings_codes_and_masks_come_back_unchanged(clean):
    with pytest.warns(UserWarning, match="shows no noise"):
        result = denoise(clean)
    np.testing.assert_array_equal(result.image, clean)
    assert result.removed == 0


def test_dark_and_quiet_bars_make_no_law_of_even_noise():
    rng, framed = np.random.default_rng(0), np.full((256, 192), 16.0)
    framed[32:-32] = rng.normal(SCENES["tripod"][60:252, 60:252], 15)
    assert not {"photons", "speckle"} & set(denoise(rng.normal(framed, 0.5)).kinds)


def test_quiet_bars_cost_the_picture_between_them_nothing():
    rng, clean = np.random.default_rng(0), SCENES["tripod"][:192, :192] / 1.0
    noisy, framed = rng.normal(clean, 15), rng.normal(16, 0.5, (256, 192))
    framed[32:-32] = noisy
    assert decibels(denoise(framed).image[32:-32] - clean, denoise(noisy).image - clean) < 1


@pytest.mark.parametrize("units", [(1, 1, 1e-5), (1, 1e3, 1e-3)])
def test_bands_may_be_in_any_units(units):
    clean = SCENES["portrait"][:128, :128] / 1.0
    noisy = np.random.default_rng(0).normal(clean, 10)
    apart = denoise(noisy, bands="apart").image
    assert decibels(denoise(noisy * units).image / units - clean, apart - clean) < 0.1


@pytest.mark.parametrize("radius", [3, 8, 14])
def test_beside_a_sun_the_noise_goes_and_no_colour_comes(radius):
    ground = (SCENES["cat"][:192, :192] / 255) ** 2.2
    away = np.hypot(*(np.indices((192, 192)) - 90)) - radius
    beside, ring = away > 4, (away > 4) & (away < 22)

    def errors(clean):
        noisy = (np.random.default_rng(0).poisson(60 * clean) / 60).astype(np.float32)
        return noisy - clean, denoise(noisy).image - clean

    before, after = errors(ground + 2000 * gaussian_filter(1.0 * (away < 0), 0.7)[..., None])
    assert decibels(before[beside], after[beside]) > 7
    assert decibels(after[ring], errors(ground)[1][ring]) < 1.5
    colour = gaussian_filter(
        (after - after.mean(axis=2, keepdims=True)) * beside[..., None], (2, 2, 0)
    )
    assert np.abs(colour).max() < 0.05


@pytest.mark.parametrize("model", ["rotated", "eed", "ced"])
@pytest.mark.parametrize(("side", "value"), [(1, 65535), (2, -9999)])
def test_diffusion_does_not_spread_a_spike(model, side, value):
    clean = SCENES["tripod"][:96, :96] / 1.0
    noisy = np.random.default_rng(0).normal(clean, 10)
    spiked = noisy.copy()
    spiked[40 : 40 + side, 50 : 50 + side] = value
    beside, without = (diffuse(x, model=model).image - clean for x in (spiked, noisy))
    assert decibels(beside[spiked == noisy], without[spiked == noisy]) < 0.5
