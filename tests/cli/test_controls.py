"""Regions, masks, mattes and plain words, on files."""

import base64
import io
import json
import re
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

from aniso_cli import sample
from benchmarks.common import noisy
from benchmarks.processes import photograph
from tests.cli.test_tiles import GEOTAGS, limit
from tests.support import rms

PART = "--region 30,10,40,20"
PICTURE = noisy(sample("polygons", size=96), 20)


def test_a_georeference_shifts_with_the_region(aniso):
    tifffile.imwrite("in.tif", PICTURE, extratags=GEOTAGS)
    aniso(f"tvqp in.tif -o out.tif {PART} --residual rest.png --plot a.png --report a.html")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].shape == Image.open("rest.png").size[::-1] == (20, 40)
        assert file.pages[0].tags[33922].value == (0, 0, 0, 7e5 + 15, 4e6 - 5, 0)


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_exif_gives_the_size_of_a_region(aniso, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    exif.get_ifd(34665).update({40962: 96, 40963: 80})
    Image.fromarray(PICTURE[:80].clip(0, 255).astype(np.uint8)).save("in.jpg", exif=exif)
    aniso(f"tvqp in.jpg -o out.{suffix} {PART}")
    with Image.open(f"out.{suffix}") as written:
        camera = written.getexif().get_ifd(34665)
        assert (camera[40962], camera[40963]) == written.size == (40, 20)


def test_a_region_keeps_its_place_in_the_sky(aniso):
    cards = {"CRPIX1": 11.5, "CRPIX2": 70, "CDELT1": -0.01, "CDELT2": 0.01, "CRVAL1": 80}
    fits.writeto("in.fits", PICTURE, fits.Header(cards))
    aniso(f"tvqp in.fits -o out.fits {PART} --weight 0")
    assert np.array_equal(fits.getdata("out.fits"), PICTURE[66:86, 30:70])
    old, new = (WCS(fits.getheader(name)) for name in ("in.fits", "out.fits"))
    assert np.allclose(new.pixel_to_world_values(0, 0), old.pixel_to_world_values(30, 66))


def test_a_region_keeps_its_place_in_the_scanner(aniso):
    affine = np.array([[0, -2, 0, 5], [2, 0, 0, -9], [0, 0, 3, 1], [0, 0, 0, 1.0]])
    nibabel.save(nibabel.Nifti1Image(np.dstack([PICTURE] * 3), affine), "in.nii")
    aniso(f"tvqp in.nii -o out.nii {PART} --weight 0")
    expected, found = nibabel.load("in.nii").slicer[30:70, 10:30], nibabel.load("out.nii")
    assert np.array_equal(found.dataobj, expected.dataobj)
    assert np.allclose(found.affine, expected.affine)


def test_a_region_keeps_the_nifti_header(aniso):
    atlas, scanner = np.diag([2.0, 3, 4, 1]), np.diag([-2.0, 3, 4, 1])
    image = nibabel.Nifti1Image(np.dstack([PICTURE] * 3).astype(np.int16), atlas)
    image.set_sform(atlas, "mni")
    image.set_qform(scanner, "scanner")
    image.header.set_slope_inter(0.25, -7)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    nibabel.save(image, "in.nii")
    aniso(f"tvqp in.nii -o out.nii {PART} --weight 0")
    found = nibabel.load("out.nii")
    assert np.array_equal(found.dataobj.get_unscaled(), image.dataobj[30:70, 10:30])
    assert (found.dataobj.slope, found.header["sform_code"]) == (0.25, 4)
    assert found.header.extensions[0].get_content() == b"kept"
    assert found.get_sform()[:3, 3].tolist() == [60, 30, 0]
    assert found.get_qform()[:3, 3].tolist() == [-60, 30, 0]


@pytest.mark.parametrize(
    ("origin", "moved", "first"),
    [((0, 0, 0), (0, 0, 0), (26, 10)), ((5, 6, 7), (15, 66, 7), (-4, 0))],
)
def test_a_region_of_a_map_keeps_its_hand_and_place(aniso, origin, moved, first):
    with mrcfile.new("in.mrc", np.stack([PICTURE] * 3).astype(np.float32)) as file:
        file.voxel_size, file.header.origin, file.header.nxstart = (1, 2, 3), origin, -4
        file.header.mapc, file.header.mapr = 2, 1
    aniso(f"tvqp in.mrc -o out.mrc {PART} --weight 0")
    with mrcfile.open("out.mrc") as file:
        assert np.array_equal(file.data[1], PICTURE[10:30, 30:70].astype(np.float32))
        assert (file.header.mapc, file.header.mapr, file.voxel_size.item()) == (2, 1, (1, 2, 3))
        assert file.header.origin.item() == moved
        assert (file.header.nxstart, file.header.nystart) == first


def test_a_region_keeps_the_axes_of_an_array(aniso):
    np.save("in.npy", bands := np.stack([PICTURE, -PICTURE]))
    aniso(f"tvqp in.npy -o out.npy {PART} --weight 0 --axes CYX")
    assert np.array_equal(np.load("out.npy"), bands[:, 10:30, 30:70])
    fits.writeto("in.fits", bands[None])
    aniso(f"tvqp in.fits -o out.fits {PART} --weight 0")
    assert fits.getdata("out.fits").shape == (1, 2, 20, 40)


def test_a_region_beyond_the_image_writes_nothing(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    [line] = aniso("tvqp in.tif -o out.tif --region 90,0,10,10", 2).err
    assert "96 × 96" in line
    assert not Path("out.tif").exists()


def test_tiles_keep_to_the_region_the_join_and_the_mask(aniso):
    tifffile.imwrite("in.tif", noisy(photograph(640), 15))
    Image.fromarray(np.indices((640, 640))[1] % 90 == 0).save("mask.png")
    line = "tvqp in.tif --wrap columns --mask mask.png --fill --region 0,20,640,600"
    aniso(f"{line} -o whole.tif")
    aniso(f"{line} -o tiled.tif {limit(30)}")
    assert 0 < rms(tifffile.imread("whole.tif") - tifffile.imread("tiled.tif")) < 0.1


def test_a_mask_of_another_size_is_refused(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    Image.new("L", (9, 9)).save("mask.png")
    [line] = aniso("tvqp in.tif -o out.tif --mask mask.png", 1).err
    assert "the mask mask.png is 9 × 9" in line
    aniso("tvqp in.tif -o mask.png --mask mask.png", 2)
    Image.new("L", (96, 96)).save("mask.png")
    assert "marks no pixel" in aniso("tvqp in.tif -o out.tif --mask mask.png").err[0]


@pytest.mark.parametrize("colour_noise", [0, 0.02])
def test_a_noisy_matte_is_named_and_restored_as_a_band(aniso, colour_noise):
    alpha = np.clip((60 - np.hypot(*np.indices((128, 128)) - 64)) / 30, 0, 1)[..., None]
    colour = sample("polygons", size=128)[..., None] / 255 * [0.9, 0.6, 0.3]
    sampled = np.random.default_rng(0).binomial(16, alpha) / 16
    clean = np.dstack([colour * alpha, alpha])
    render = np.dstack([noisy(colour, colour_noise) * sampled, sampled]).astype(np.float32)
    tifffile.imwrite("in.tif", render, photometric="rgb", extrasamples=["assocalpha"])
    assert "--alpha band restores it" in "".join(aniso("denoise in.tif -o plain.tif").err)
    aniso("denoise in.tif -o band.tif --alpha band")
    aniso("tvqp in.tif -o taste.tif --alpha band --colour-strength 4 --keep-grain 0.5")
    assert tifffile.TiffFile("band.tif").pages[0].extrasamples == (1,)
    assert tifffile.imread("taste.tif")[50:78, 50:78, 3].min() == 1
    plain, band = (tifffile.imread(f"{name}.tif") - clean for name in ("plain", "band"))
    core, rim = alpha[..., 0] == 1, alpha[..., 0] % 1 > 0
    assert rms(band[rim]) < 10 ** (-10 / 20) * rms((render - clean)[rim])
    assert rms(band[core]) < 1.1 * rms(plain[core]) + 1e-6


def test_the_summary_is_plain_and_verbose_has_the_method(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    line = "denoise in.tif -o out.tif --choice network,corners"
    [plain], [full] = (aniso(f"{line} {more}").err for more in ("", "-v"))
    assert re.fullmatch(
        r"in.tif -> out.tif: noise of \S+, pixels changed by about \S+, \S+ s", plain
    )
    assert "iterations, converged" in full


def test_the_help_has_the_everyday_options_first(aniso):
    text = aniso("denoise --help").out
    order = ["Everyday:", "--strength", "--stripes", "For experts", "--choice TEXT", "--threads"]
    assert sorted(order, key=text.index) == order


def test_pictures_of_a_run_in_tiles_show_the_whole_frame_and_say_which_part(aniso):
    tifffile.imwrite("in.tif", noisy(photograph(900), 15))
    aniso(f"tvqp in.tif -o out.tif --report page.html --plot figure.png {limit(165)}")
    [entry] = re.findall(r'id="entry-0">(.*?)</script>', Path("page.html").read_text())
    preview = json.loads(entry)["preview"]
    (top, left), after = preview["origin"], decoded(preview["crop"][1])[..., 0]
    assert preview["shape"] == [900, 900] != list(after.shape)
    whole = tifffile.imread("out.tif")
    part = whole[top : top + after.shape[0], left : left + after.shape[1]]
    assert np.corrcoef(part.ravel(), after.ravel())[0, 1] > 0.999
    overview = decoded(preview["overview"][1])[..., 0]
    assert np.corrcoef(whole[::2, ::2].ravel(), overview.ravel())[0, 1] > 0.99
    assert "levels" in preview


def decoded(url):
    picture = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))
    return np.asarray(picture.convert("RGB"))


def test_the_first_choice_takes_the_strength_once(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    line = "denoise in.tif -o out.tif --strength 2 --json"
    [alone], [first] = (aniso(f"{line} {more}").records for more in ("", "--choice first"))
    assert first["parameters"]["choice"] == alone["parameters"]["choice"]


def test_a_constant_band_does_not_hide_the_error_bound_of_the_next(aniso):
    np.save("in.npy", np.dstack([0 * PICTURE, PICTURE]))
    assert aniso("tvqp in.npy --axes YXC --bands apart --json").records[0]["error_bound"] > 0


def test_an_option_of_zero_without_effect_is_named(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    assert "--angles has no effect" in aniso("tvqp in.tif -o out.tif --model rof --angles 0").err[0]


def test_the_printed_scheme_has_a_limit_on_its_steps_too(aniso):
    tifffile.imwrite("in.tif", PICTURE)
    assert "give a longer one" in aniso("gwl in.tif -o out.tif --as-printed --tau 1e-12", 2).err[0]


def test_a_min_is_white_mask_marks_its_non_zero_pixels(aniso):
    marks = np.zeros(PICTURE.shape, bool)
    marks[5:8, 20:24] = True
    tifffile.imwrite("in.tif", PICTURE)
    tifffile.imwrite("mask.tif", marks)  # as tifffile labels all booleans
    [record] = aniso("tvqp in.tif -o out.tif --mask mask.tif --fill --json").records
    assert record["pixels"] == {"filled": 12}


def test_a_mask_in_the_shape_of_an_array_has_its_axes(aniso):
    cube, marks = noisy(np.full((24, 24, 24), 100.0), 5), np.zeros((24, 24, 24), np.uint8)
    cube[3, 9, 15], marks[3, 9, 15] = 130, 1
    np.save("in.npy", cube)
    np.save("mask.npy", marks)
    aniso("tvqp in.npy -o out.npy --mask mask.npy --axes XYZ")
    assert np.load("out.npy")[3, 9, 15] == 130


def test_a_region_keeps_the_filters_of_a_mosaic_of_odd_height(aniso):
    mosaic = np.tile(np.array([[10, 20], [30, 40]], np.uint8), (20, 40))[:39]
    fits.writeto("in.fits", mosaic, fits.Header({"BAYERPAT": "RGGB"}))
    assert "an odd height" in aniso(f"tvqp in.fits -o out.fits {PART}", 2).err[0]
    aniso("tvqp in.fits -o out.fits --region 30,10,40,21 --weight 0")
    assert np.array_equal(fits.getdata("out.fits"), mosaic[:21, :40])


def test_a_region_of_rgb_voxels_may_change_its_type(aniso):
    voxels = np.ones((80, 40, 2), [(name, "u1") for name in "RGB"])
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), "in.nii")
    aniso(f"tvqp in.nii -o out.nii {PART} --dtype uint16")
    found = nibabel.load("out.nii")
    assert (found.shape, found.affine[:3, 3].tolist()) == ((40, 20, 2, 1, 3), [30, 10, 0])
