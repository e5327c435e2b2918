import numpy as np
import pytest
from skimage.io import imread
from skimage.restoration import inpaint_biharmonic

from aniso_cli import add_noise, denoise, sample, tvqp
from aniso_cli.engine.scenes import scene
from tests.support import rms


def discs(centres, radius, size):
    rows, columns = np.indices((size, size))
    return np.any([np.hypot(columns - x, rows - y) <= radius for x, y in centres], axis=0)


@pytest.mark.parametrize(("corners", "least"), [(2, 8), (1, 4)])
def test_edges_and_corners_continue_through_holes(corners, least):
    drawn = scene("polygons", 256, 5)
    holes = discs([shape.corners[:corners].mean(axis=0) for shape in drawn.shapes], 6, 256)
    result = denoise(np.where(holes, np.nan, add_noise(drawn.image, noise=15)), fill=True)
    ours, peer = (
        rms((each - drawn.image)[holes])
        for each in (result.image, inpaint_biharmonic(drawn.image, holes))
    )
    assert result.pixels == {"filled": holes.sum()}
    assert 20 * np.log10(peer / ours) > least


def test_a_plane_is_filled_exactly_and_a_large_gap_stays():
    plane = np.add.outer(np.arange(128.0), 0.5 * np.arange(128))
    small, large = discs([(25, 25)], 7, 128), discs([(80, 80)], 20, 128)
    holed = np.where(small | large, np.nan, plane)
    result = tvqp(holed, weight=0, fill=True).image
    assert (np.isnan(result) == large).all()
    assert np.abs(result - plane)[~large].max() < 0.1
    assert not np.isnan(tvqp(holed, weight=0, fill=True, fill_radius=24).image).any()
    assert np.isnan(tvqp(holed, weight=0, fill=True, fill_radius=4).image[small]).mean() > 0.9


def test_nodata_and_masks_are_filled_in_colour_stacks():
    clean = np.stack([np.dstack([sample("rectangles", size=64)] * 3)] * 2).astype(np.uint8)
    holes = np.broadcast_to(discs([(30, 30)], 3, 64)[..., None], clean.shape)
    noisy = np.where(holes, 0, add_noise(clean, noise=5).clip(1))
    by_value = denoise(noisy, nodata=0, fill=True).image
    by_mask = denoise(np.ma.array(noisy, mask=holes), fill=True).image
    assert not by_mask.mask.any()
    assert (by_mask == by_value).all()
    assert rms((by_value - 1.0 * clean)[holes]) < 15


def test_a_real_disparity_map(data):
    truth = imread(data / "depth" / "middlebury_cones_disp2.png")
    holes = discs(np.random.default_rng(0).uniform(20, 350, (60, 2)), 5, 450)[:375] & (truth > 0)
    result = denoise(np.where(holes, 0, truth), nodata=0, fill=True).image
    assert result.all()
    assert (result == truth)[~holes & (truth > 0)].all()
    assert np.median(np.abs(result - 1.0 * truth)[holes]) <= 1


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("u1", 0), ("u2", 65535), ("i2", -32768), ("f4", -9999), ("f8", 0)]
)
@pytest.mark.parametrize("masked", [False, True])
def test_a_gap_that_is_too_large_stays_missing(dtype, nodata, masked):
    small, large = discs([(15, 15)], 4, 96), discs([(60, 60)], 22, 96)
    holed = np.where(small | large, nodata, 100).astype(dtype)
    given = np.ma.array(holed, mask=small | large) if masked else holed
    result = tvqp(given, weight=0, nodata=None if masked else nodata, fill=True).image
    assert ((result.mask if masked else result == nodata) == large).all()
    assert np.allclose(result[~large], 100)
