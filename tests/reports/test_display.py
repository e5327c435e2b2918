import numpy as np
from skimage.measure import block_reduce

from aniso_cli.reports.display import MISSING, Display, fit_display, residual, residual_rgb
from aniso_cli.reports.framing import averaged, strongest_corners


def test_a_16_bit_ramp_stays_a_ramp_despite_a_hot_pixel():
    ramp = np.tile(np.linspace(1000, 3000, 200), (50, 1))[..., None]
    ramp[0, 0] = 65535
    shown = fit_display(ramp, "grey").rgb(ramp)[1, :, 0].astype(int)
    assert (np.diff(shown) > 0).all() and shown[-1] - shown[0] > 200


def test_the_ripples_of_a_flat_result_are_not_blown_up():
    noise = np.random.default_rng(0).normal(0, 1, (50, 50, 1))
    assert (
        fit_display(100 + 0.1 * noise, "grey", [100 + 25 * noise]).rgb(100 + 0.1 * noise).std() < 2
    )


def test_colour_spaces():
    def shown(colour, *values):
        return tuple(Display(0, 1, colour).rgb(np.array([[values]], float))[0, 0])

    assert shown("cmyk", 1, 0, 0, 0) == (0, 255, 255)
    assert shown("cmyk", 0, 0, 0, 1) == (0, 0, 0)
    assert shown("lab", 1, -40, 60) == (255, 255, 255)
    assert shown("bands", 1, 0, 0, 0.5, 0.5) == (255, 0, 0)
    assert shown("rgb", 0, np.nan, 0) == MISSING


def test_opposite_errors_in_two_bands_do_not_cancel():
    values = residual(np.array([[[3.0, -2], [2, -3], [0, np.nan]]]), np.zeros((1, 3, 2)))
    np.testing.assert_array_equal(values, [[3, -3, np.nan]])
    positive, negative, missing = residual_rgb(values, 3)[0]
    assert (positive.argmax(), negative.argmax(), tuple(missing)) == (0, 2, MISSING)


def test_block_means_leave_out_missing_pixels():
    frame = np.random.default_rng(0).random((11, 14, 2))
    frame[4, 4] = np.nan
    expected = block_reduce(frame, (3, 3, 1), np.nanmean, cval=np.nan)
    np.testing.assert_allclose(averaged(frame, 3), expected)


def test_the_zoom_prefers_corners_to_a_stronger_edge_and_to_a_hole():
    frame = np.full((700, 900, 1), 100.0)
    frame[:, 700:], frame[500:540, 200:240], frame[100:140, 100:140] = 255, 150, np.nan
    assert np.abs(np.subtract(strongest_corners(frame, "grey", 100), (520, 220))).max() < 25
