import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from aniso_cli import find_rectangles
from aniso_cli.engine.scenes import draw, scene
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.methods.find_rectangles import plan
from aniso_cli.options import Settings
from benchmarks.common import noisy
from benchmarks.rectangles import OTHERS, RECTANGLES, box, corner_errors, polygon

PAIR = draw([polygon(box(50, 30), 40.3 + 45j, 25), polygon(box(24, 18), 95 + 90.6j, -10)], 128)
NOISY_PAIR = noisy(PAIR.image, 40)


def assert_finds(image, shapes, within=3, **options):
    found = find_rectangles(image, **options).rectangles
    assert len(found) == len(shapes)
    assert corner_errors(found, shapes).max() <= within
    return found


@pytest.mark.parametrize("name", RECTANGLES)
def test_all_rectangles_and_nothing_else_at_noise_100(name):
    truth = RECTANGLES[name](np.random.default_rng(20))
    assert_finds(noisy(truth.image, 100, 20), truth.shapes)


def test_noise_clipped_to_8_bits():
    truth = scene("rectangles", seed=21)
    assert_finds(noisy(truth.image, 100).round().clip(0, 255).astype(np.uint8), truth.shapes)


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("noise", [5, 100])
def test_other_shapes_are_no_rectangles(name, noise):
    image = OTHERS[name](np.random.default_rng(22)).image[:256, :256]
    assert find_rectangles(noisy(image, noise)).rectangles == []


@pytest.mark.parametrize("blur", [0, 1.2])
def test_a_clean_picture_gives_fractions_of_a_pixel(blur):
    found = assert_finds(gaussian_filter(PAIR.image, blur), PAIR.shapes, within=0.3)
    large = max(found, key=lambda rectangle: rectangle["size"])
    assert large["angle"] == pytest.approx(25, abs=0.3)
    assert large["size"] == pytest.approx([50, 30], abs=0.3)


@pytest.mark.parametrize(
    "shapes",
    [
        [polygon(box(90, 80), 64 + 64j, 10, 130), polygon(box(30, 24), 60 + 62j, 10, 240)],
        [polygon(box(40, 50) + x, 64 + 64j, 15, value) for x, value in ((-20, 130), (20, 240))],
    ],
    ids=["nested", "touching"],
)
def test_rectangles_that_meet(shapes):
    assert_finds(noisy(draw(shapes, 128).image, 20), shapes)


def test_a_drawn_outline_counts_once():
    frame = [polygon(box(73, 53), 64 + 64j, 20, 0), polygon(box(67, 47), 64 + 64j, 20, 255)]
    (found,) = find_rectangles(noisy(draw(frame, 128, 255).image, 20)).rectangles
    assert corner_errors([found], frame).min() <= 2


def test_options_select():
    large, small = PAIR.shapes
    assert_finds(NOISY_PAIR, [large], min_size=22)
    assert_finds(NOISY_PAIR, [small], max_size=45)
    assert_finds(NOISY_PAIR, [large], angles=25 + 90)
    assert_finds(NOISY_PAIR, [small], angles=np.full(PAIR.image.shape, -10))


def test_a_bite_lowers_the_score():
    bitten = draw([polygon(box(70, 50), 64 + 64j, 0), polygon(box(20, 12), 64 + 39j, 0, 30)], 128)
    (found,) = assert_finds(bitten.image, bitten.shapes[:1], min_size=20)
    assert 0.7 < found["score"] < 0.85
    assert find_rectangles(bitten.image, min_size=20, min_score=0.9).rectangles == []


def test_only_contradictory_sizes_are_refused():
    with pytest.raises(OptionError, match="--min-size 50 is above --max-size 20"):
        find_rectangles(NOISY_PAIR, min_size=50, max_size=20)
    assert find_rectangles(NOISY_PAIR, min_size=900).rectangles == []
    assert find_rectangles(NOISY_PAIR, max_size=4).rectangles == []


def test_parameters_repeat_the_run():
    first = find_rectangles(NOISY_PAIR, strength=1.3)
    again = find_rectangles(NOISY_PAIR, **first.parameters)
    assert again.rectangles == first.rectangles
    assert np.array_equal(again.image, first.image)


def test_scale_turn_and_backend_do_not_matter():
    found = find_rectangles(NOISY_PAIR).rectangles
    shapes = [polygon(np.array(r["corners"]) @ [1, 1j], 0, 0) for r in found]
    assert_finds(NOISY_PAIR / 255 - 7, shapes, within=0.1)
    assert_finds(NOISY_PAIR, shapes, within=0.1, backend="numpy")
    transposed = [polygon(shape.corners @ [1j, 1], 0, 0) for shape in shapes]
    assert_finds(NOISY_PAIR.T, transposed, within=0.2)


def test_colours_of_equal_brightness():
    first, second = (draw([shape], 128).image - 30 for shape in PAIR.shapes)
    image = 128 + first[..., None] * [0.5, -0.5, 0] + second[..., None] * [0.3, 0.3, -0.6]
    assert_finds(noisy(image, 30), PAIR.shapes)


def test_missing_pixels_make_no_rectangle_and_hide_none():
    image = NOISY_PAIR + 500
    image[85:115, 15:55] = image[28:33, 38:43] = np.nan
    assert_finds(image, PAIR.shapes)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (20, 20)])
def test_images_without_room_or_content(shape):
    for image in (np.full(shape, 7.0), noisy(np.zeros(shape), 5)):
        result = find_rectangles(image)
        assert result.rectangles == []
        assert np.isfinite(result.image).all()


def test_a_tile_finds_what_the_whole_does():
    image = noisy(scene("rectangles", 512).image[:256], 100)[None]
    planned = pickle.loads(pickle.dumps(plan(Survey([image]), Settings(max_size=110))))
    start = 310 - planned.needs.reach
    assert start > 100
    whole, tile = planned.apply(image), planned.apply(image[..., start:], origin=(0, start))
    expected, got = (
        sorted(r.corners for r in outcome.rectangles if r.centre[0] >= 310)
        for outcome in (whole, tile)
    )
    assert len(expected) == 4
    np.testing.assert_allclose(got, expected, atol=0.1)
    assert whole.layers["edges"].dtype == bool


def test_the_plan_states_its_memory():
    image = noisy(scene("rectangles", 384).image, 100)[None]
    planned = plan(Survey([image]), Settings())
    planned.apply(image)
    tracemalloc.start()
    planned.apply(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= (planned.needs.pixel_bytes + planned.needs.sample_bytes) * image.size


def test_a_real_roof(data):
    from tifffile import imread

    found = find_rectangles(imread(data / "aerial" / "vegas_pan_u16.tif")[850:1050, 200:400])
    # The western slope of a gabled roof; model-labelled.
    slope = polygon(np.array([68 + 65j, 84 + 65j, 84 + 128j, 68 + 128j]), 0, 0)
    assert corner_errors(found.rectangles, [slope]).max() <= 3


def test_a_weight_of_zero_searches_the_image_itself():
    assert_finds(noisy(PAIR.image, 10), PAIR.shapes, weight=0)
