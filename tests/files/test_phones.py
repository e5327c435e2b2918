"""What phones and cameras write: HEIC, raw files, mosaics, and JPEGs with attachments."""

import io
import json
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pillow_heif
import pytest
import rawpy
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.errors import InputError
from aniso_cli.files import read_image
from tests.files.helpers import noise, open_pillow, pillow_bytes, rewritten, tiff_bytes, tool
from tests.files.readers import CHANGE, COPY, warnings_of
from tests.files.test_more_formats import PROFILE, told
from tests.support import rms

FILTERS = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]


def heic_bytes(array, **options):
    mode = {2: "L", 3: "RGBA"[: array.shape[-1]]}[array.ndim] + ";16" * (array.itemsize > 1)
    picture = pillow_heif.from_bytes(mode, array.shape[1::-1], array.tobytes())
    picture.save(file := io.BytesIO(), quality=-1, chroma=444, **options)
    return file.getvalue()


def dng_bytes(mosaic, orientation=1):
    tags = [(271, "s", 0, "Maker"), (272, "s", 0, "One"), (274, "H", 1, orientation)]
    tags += [(50706, "B", 4, (1, 4, 0, 0)), (50717, "H", 1, 4095), *FILTERS]
    return tiff_bytes(mosaic, photometric=32803, extratags=tags, metadata=None)


@pytest.mark.parametrize(
    ("shape", "dtype"), [((9, 14), "u1"), ((9, 14, 4), "u1"), ((9, 14, 3), "u2")]
)
def test_heic_is_read_at_its_depth(shape, dtype):
    file = heic_bytes(noise(shape, dtype))
    wanted = pillow_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = read_image(file)
    assert_array_equal(image.samples().reshape(shape), wanted)
    assert image.header.peak == (255 if dtype == "u1" else 1023)


@pytest.mark.parametrize("orientation", [1, 3, 6])
def test_heic_is_upright_with_its_exif_and_profile(aniso, orientation):
    exif, picture = PIL.Image.Exif(), PIL.Image.fromarray(noise((16, 24))).convert("RGB")
    exif.update({271: "Maker", 274: orientation})
    Path("in").mkdir()
    file = heic_bytes(np.array(picture), exif=exif.tobytes(), icc_profile=PROFILE)
    Path("in/a.heic").write_bytes(file)
    aniso(f"{COPY} in/a.heic -o a.png")
    result, picture.info["exif"] = PIL.Image.open("a.png"), exif.tobytes()
    wanted = np.array(PIL.ImageOps.exif_transpose(picture), int)
    assert_allclose(PIL.ImageOps.exif_transpose(result), wanted, atol=2)
    assert (result.getexif()[271], result.info["icc_profile"]) == ("Maker", PROFILE)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_raw_is_developed_to_sixteen_bits(orientation):
    file = dng_bytes(noise((40, 60), "u2", top=4095), orientation)
    wanted = rawpy.imread(io.BytesIO(file)).postprocess(
        output_bps=16, use_camera_wb=True, no_auto_bright=True, gamma=(2.4, 12.92)
    )
    with tifffile.TiffFile(io.BytesIO(rewritten(file))) as tiff:
        assert_array_equal(tiff.asarray(), wanted, strict=True)
        assert tiff.pages[0].tags[271].value == "Maker" and 33422 not in tiff.pages[0].tags


def test_a_cut_raw_file_gets_one_line(capfd):
    file = dng_bytes(noise((40, 60), "u2", top=4095))
    for cut in (file[:100], file[:-10], b"FUJIFILMCCD-RAW " + bytes(400)):
        with pytest.raises(InputError, match=r"truncated|corrupt"):
            read_image(cut)
    assert capfd.readouterr() == ("", "")


def test_a_cameras_folder_with_and_without_the_extras(aniso, monkeypatch):
    Path("in").mkdir()
    Path("in/a.dng").write_bytes(dng_bytes(noise((40, 60), "u2", top=4095)))
    for name in ("a.heic", "b.HEIC"):
        Path("in", name).write_bytes(heic_bytes(noise((8, 8, 3))))
    tifffile.imwrite("in/a.tif", noise((8, 8)))
    aniso(f"{COPY} in -o all")
    assert {p.name for p in Path("all").iterdir()} == {"a.dng.tif", "a.heic.tif", "a.tif", "b.tif"}
    for library in ("rawpy", "pillow_heif"):
        monkeypatch.setitem(sys.modules, library, None)
    assert "skipped 3" in aniso(f"{COPY} in -o few").err[0]
    assert "aniso-cli[raw]" in aniso(f"{COPY} in/a.dng -o a.tif", 1).err[0]


@pytest.mark.parametrize("command", ["denoise", "tvqp", "diffuse"])
@pytest.mark.parametrize("name", ["a.fits", "a.tif"])
def test_a_mosaic_keeps_the_colours_of_each_place(aniso, command, name):
    clean = np.tile([[900.0, 1000], [1000, 800]], (33, 36))[:65, :71]
    clean[:, 36:] = 1900 - clean[:, 36:]
    noisy = np.random.default_rng(0).normal(clean, 60).astype("u2")
    fits.writeto("a.fits", noisy, fits.Header({"BAYERPAT": "RGGB"}))
    tifffile.imwrite("a.tif", noisy, photometric=32803, extratags=FILTERS)
    [record] = aniso(f"{command} {name} -o out/ --json").records
    result = (fits.getdata if "fits" in name else tifffile.imread)(f"out/{name}")
    assert "mosaic" in record["kinds"] and record["noise"] == pytest.approx(60, rel=0.15)
    assert rms(result - clean) < 25


def test_the_tiles_of_a_mosaic_agree_on_its_sites(aniso):
    clean = np.tile([[900.0, 1000], [1000, 800]], (700, 500))[:1303, :999]
    noisy = np.random.default_rng(0).normal(clean, 30).astype("f4")
    fits.writeto("a.fits", noisy, fits.Header({"BAYERPAT": "RGGB"}))
    aniso("tvqp --model rof a.fits -o b.fits --max-memory 320M")
    assert rms(fits.getdata("b.fits") - clean) < 10


def segment(marker, data):
    return struct.pack(">BBH", 255, marker, len(data) + 2) + data


def test_exif_that_fills_its_segment_is_kept(aniso):
    exif = PIL.Image.Exif()
    exif[271] = "Maker"
    block = exif.tobytes().ljust(65_533, b"\0")
    Path("a.jpg").write_bytes(pillow_bytes(noise((8, 8)), "JPEG", exif=block))
    assert not warnings_of(aniso(f"{CHANGE} a.jpg -o b.jpg"))
    assert PIL.Image.open("b.jpg").info["exif"] == block


@pytest.mark.parametrize("output", ["b.tif", "b.jpg"])
def test_iptc_is_kept(aniso, output):
    Path("a.jpg").write_bytes(pillow_bytes(noise((8, 8)), "JPEG"))
    tool("exiftool", "-IPTC:City=Bergen", "a.jpg")
    assert not warnings_of(aniso(f"{CHANGE} a.jpg -o {output}"))
    assert json.loads(tool("exiftool", "-json", "-IPTC:all", output))[0]["City"] == "Bergen"
    assert output == "b.jpg" or b"Bergen" in PIL.Image.open(output).tag_v2[33723]


def test_a_stale_index_of_pictures_is_passed_over():
    pair = pillow_bytes(
        noise((16, 16)), "MPO", save_all=True, append_images=[PIL.Image.new("L", (8, 8))]
    )
    first = pair[: pair.index(b"\xff\xd9") + 2]
    assert_array_equal(read_image(first).pixels[0, ..., 0], open_pillow(pair))


def test_a_gain_map_is_no_frame_and_nothing_points_to_it(aniso):
    picture = np.ones((64, 64, 4), "f2")
    picture[..., :3] = np.mgrid[:64, :64, :3][1] / 16
    Path("a.jpg").write_bytes(imagecodecs.ultrahdr_encode(picture))
    assert "gain map" in str(warnings_of(aniso(f"{CHANGE} a.jpg -o b.jpg")))
    assert getattr(PIL.Image.open("b.jpg"), "n_frames", 1) == 1
    assert not any(word in Path("b.jpg").read_bytes() for word in (b"hdrgm:Version", b"21496"))


def test_a_clip_goes_with_what_points_to_it():
    xmp = (
        b'<rdf:Description GCamera:MotionPhoto="1" tiff:Make="kept"><Container:Directory>'
        b'<Container:Item Item:Mime="video/mp4"/></Container:Directory></rdf:Description>'
    )
    file = pillow_bytes(noise((8, 8)), "JPEG", xmp=xmp, extra=segment(0xEB, b"JP"))
    file += b"\0\0\0\x18ftypmp42" + noise(99).tobytes()
    assert "APP11" in told(file) and "clip" in told(file)
    left = open_pillow(rewritten(file, "jpeg")).info["xmp"]
    assert left == b'<rdf:Description tiff:Make="kept"></rdf:Description>'


def test_jpeg_of_twelve_bits():
    file = imagecodecs.jpeg8_encode(noise((16, 24), "u2", top=4095), bitspersample=12)
    image = read_image(file)
    assert image.header.peak == 4095
    assert_array_equal(image.pixels[0, ..., 0], imagecodecs.jpeg8_decode(file))


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"keep_rgb": True}, {"turn": 6}])
def test_a_jpeg_that_is_not_changed_is_not_encoded_again(aniso, options):
    exif = PIL.Image.Exif()
    exif.update({271: "Maker", 274: options.pop("turn", 1)})
    file = pillow_bytes(
        noise((40, 56, 3)), "JPEG", quality=40, exif=exif, icc_profile=PROFILE, **options
    )
    Path("a.jpg").write_bytes(file)
    aniso("tvqp --weight 0 a.jpg -o b.jpg")
    before, after = (PIL.Image.open(name) for name in ("a.jpg", "b.jpg"))
    assert_array_equal(PIL.ImageOps.exif_transpose(after), PIL.ImageOps.exif_transpose(before))
    assert (after.getexif()[271], after.info["icc_profile"]) == ("Maker", PROFILE)
    assert b"tvqp" in after.info["xmp"] and Path("b.jpg").stat().st_size < len(file) + 700
