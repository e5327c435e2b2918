from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from scipy import ndimage

from aniso_cli.errors import InputError
from aniso_cli.reports import pictures
from aniso_cli.reports.display import MISSING
from aniso_cli.reports.pictures.layout import compose
from aniso_cli.reports.pictures.scales import Scale, histogram_panel, legend_panel
from tests.reports.scenes import awkward_frames, decoded, speckle

pytestmark = pytest.mark.filterwarnings("error")

NAME = "$\\frac{$ 日本 \udce9\n_" * 3
GREY = {"title": "", "colour": "grey"}


def copies(sheet, patch):
    """How often a grey patch occurs in a sheet, pixel for pixel."""
    plane, needle = sheet[..., 1].astype(np.uint8), patch[0].astype(np.uint8).tobytes()
    starts = [(row, line.tobytes().find(needle)) for row, line in enumerate(plane)]
    height, width = patch.shape
    return sum(np.array_equal(plane[r : r + height, c : c + width], patch) for r, c in starts)


def enlarged(frame, factor):
    return np.kron(frame[..., 0], np.ones((factor, factor)))


def place_of(sheet, colour):
    rows, columns = np.nonzero(np.abs(sheet - colour).max(axis=2) < 12)
    return np.array([np.median(columns), -np.median(rows)])


@pytest.mark.parametrize(("frame", "colour"), awkward_frames())
def test_awkward_frames_and_names_draw_without_a_warning(frame, colour):
    common = {"title": NAME, "colour": colour}
    field = frame[..., 0] / 255
    weights = np.clip(field, 0, 1)
    extras = {"reference": frame, "captions": (NAME, "_b"), "shares": {NAME: weights}}
    for png in (
        pictures.restoration_figure(frame, frame, surface=True, **extras, **common),
        pictures.map_figure(frame, np.dstack([field, field]), weights, period=180, **common),
        pictures.map_figure(frame, field[..., None], weights, period=None, **common),
        pictures.comparison_figure(frame, [(NAME, frame)], **common),
        pictures.rectangles_figure(frame, [], **common),
    ):
        assert png.startswith(b"\x89PNG")


def test_a_small_image_is_enlarged_pixel_for_pixel():
    frame = speckle((37, 53, 1))
    sheet = decoded(pictures.restoration_figure(frame, 255 - frame, **GREY))
    assert copies(sheet, enlarged(frame, 12)) == copies(sheet, enlarged(255 - frame, 12)) == 1


def test_a_large_image_shows_real_pixels_at_its_corners():
    frame = np.zeros((800, 1300, 1))
    patch = frame[600:640, 900:940] = speckle((8, 8, 1)).repeat(5, 0).repeat(5, 1)
    sheet = decoded(pictures.restoration_figure(frame, frame, **GREY))
    assert copies(sheet, enlarged(patch, 4)) == 1


def test_missing_pixels_have_their_colour_in_every_panel():
    frame = speckle((60, 60, 1))
    frame[10, 10] = np.nan
    sheet = decoded(pictures.restoration_figure(frame, frame, **GREY))
    assert (sheet == MISSING).all(axis=2).sum() == 3 * 10 * 10


def test_errors_share_one_scale():
    clean = speckle((30, 30, 1))
    sheet = decoded(pictures.comparison_figure(clean, [("a", clean + 8), ("b", clean + 4)], **GREY))
    for red in ((150, 15, 30), (235, 130, 95)):
        assert (np.abs(sheet - red).max(axis=2) < 3).mean() > 0.1
    with pytest.raises(InputError, match="same size"):
        pictures.comparison_figure(clean, [("a", clean[1:])], **GREY)


@pytest.mark.parametrize("scale", [Scale(45, True), Scale(90, True), Scale(1, False)])
def test_scales_avoid_grey_and_charts_are_not_mirrored(scale):
    colours = 255 * scale.colours(np.linspace(-scale.limit, scale.limit, 361))
    assert np.ptp(colours, axis=1).min() > 70
    assert np.allclose(colours[0], colours[-1]) == scale.cyclic

    legend = decoded(compose("", "", [[legend_panel(scale)]]))
    right, up = place_of(legend, colours[270]) - place_of(legend, colours[90])
    assert (up if scale.cyclic else right) > 40

    values = np.array([[[scale.limit / 2], [-scale.limit / 2]]])
    chart = decoded(compose("", "", [[histogram_panel(scale, values, np.array([[1, 0.25]]))]]))
    right, up = place_of(chart, colours[270]) - place_of(chart, colours[90])
    assert right > 200 and up > 40


def test_the_map_fades_to_grey_where_uncertain():
    image, angles = np.ones((10, 10, 1)), np.full((10, 10, 1), 20.0)
    coherence = np.tile(np.arange(10) < 5, (10, 1)).astype(float)
    line = decoded(pictures.map_figure(image, angles, coherence, period=90, **GREY))[400]
    assert np.ptp(line[200]) > 100 and np.ptp(line[700]) == 0


def test_a_cross_rises_to_the_right_for_a_positive_angle():
    angles = np.array([[[30.0, np.nan]]])
    png = pictures.map_figure(np.ones((1, 1, 1)), angles, np.ones((1, 1)), period=180, **GREY)
    rows, columns = np.nonzero(np.ptp(decoded(png)[:, -660:], axis=2) > 100)
    assert np.degrees(np.arctan(-np.polyfit(columns, rows, 1)[0])) == pytest.approx(30, abs=1)


def test_an_outline_lies_on_its_rectangle():
    image = np.zeros((20, 40, 3))
    image[3:9, 22:35, 2] = 1
    corners = np.array([(21.5, 2.5), (34.5, 2.5), (34.5, 8.5), (21.5, 8.5)])
    sheet = decoded(pictures.rectangles_figure(image, [corners], title="", colour="rgb"))
    blue, yellow = (
        ndimage.find_objects((np.abs(sheet - colour).max(axis=2) < 70).astype(int))[0]
        for colour in ((0, 0, 255), (255, 196, 0))
    )
    for inner, outer in zip(blue, yellow, strict=True):
        assert 0 < inner.start - outer.start < 5 and 0 < outer.stop - inner.stop < 5


def test_the_same_bytes_from_threads_and_under_other_settings():
    frame = speckle((20, 30, 1))

    def figure(_):
        return pictures.restoration_figure(frame, frame / 2, surface=True, **GREY)

    alone = figure(0)
    settings = {"text.usetex": True, "image.origin": "lower"}
    with matplotlib.rc_context(settings), ThreadPoolExecutor(3) as pool:
        assert set(pool.map(figure, range(3))) == {alone}
        assert matplotlib.rcParams["text.usetex"]
