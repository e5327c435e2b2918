import json
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageCms
import PIL.ImageOps
import PIL.ImageSequence
import PIL.PngImagePlugin
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import (
    Metadata,
    check_writable,
    encode_image,
    output_format,
    read_image,
    write_image,
)
from tests.files.helpers import (
    noise,
    open_pillow,
    open_tiff,
    pillow_bytes,
    plain,
    png_bytes,
    rewritten,
    tiff_bytes,
    tool,
)
from tests.files.test_more_formats import told

PHOTO_FORMATS = ["png", "tiff", "jpeg", "webp"]


def shown(data):
    """Each frame as Pillow shows it, with its duration."""
    frames = PIL.ImageSequence.Iterator(open_pillow(data))
    return zip(*((np.asarray(f.convert("RGBA")), f.info["duration"]) for f in frames), strict=True)


def test_the_first_bytes_choose_the_reader(tmp_path):
    path = tmp_path / "really a png.jpg"
    path.write_bytes(pillow_bytes(noise((4, 5)), "PNG"))
    code = (
        "import sys, pathlib, aniso_cli.files as files;"
        "source = files.open_image(pathlib.Path(sys.argv[1])); source.read();"
        "print(source.format, {'tifffile', 'scipy', 'PIL'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "png set()\n"


def test_the_suffix_chooses_the_writer(tmp_path):
    assert output_format(tmp_path / "a.b.TIF") == "tiff"
    with pytest.raises(OptionError, match=r"\.png .*\.tif"):
        output_format(tmp_path / "a.txt")


def test_sixteen_bit_colour_is_whole():
    values = noise((4, 5, 3), "u2")
    png = png_bytes(5, 4, 16, 2, [line.astype(">u2").tobytes() for line in values])
    ppm = b"P6\n5 4\n65535\n" + values.astype(">u2").tobytes()
    assert rewritten(png, "pnm") == ppm
    assert_array_equal(imagecodecs.png_decode(rewritten(ppm, "png")), values)


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_shallow_png_keeps_its_depth(depth, tmp_path):
    file = png_bytes(7 // depth, 2, depth, 0, [b"\xa6", b"\x5c"])
    assert read_image(file).header.peak == 2**depth - 1
    assert_array_equal(open_pillow(rewritten(file, "png")), open_pillow(file))
    (tmp_path / "a.png").write_bytes(rewritten(file, "png"))
    assert f"{depth}-bit grayscale" in tool("pngcheck", tmp_path / "a.png")


def test_a_pgm_keeps_its_maximum_or_is_scaled_with_a_warning():
    file = b"P5\n# dark\n2 1\n4095\n" + struct.pack(">2H", 100, 4095)
    image = read_image(file)
    assert (image.header.peak, image.pixels.ravel().tolist()) == (4095, [100, 4095])
    assert rewritten(file, "pnm") == file
    assert np.asarray(open_pillow(rewritten(file, "png"))).tolist() == [[1600, 65535]]
    assert "scaled" in check_writable(image.header, "png")[0]


@pytest.mark.parametrize(
    "file",
    [
        b"P1 3 2\n101\n0 1 1",
        b"P2 2 1 255 # x\n7 200\n",
        b"P3\n1 1\n255\n1 2 3",
        b"P4\n3 2\n\xa0\x60",
    ],
)
def test_every_kind_of_pnm(file):
    assert_array_equal(open_pillow(rewritten(file, "png")), open_pillow(file))
    assert_array_equal(open_pillow(rewritten(file, "pnm")), open_pillow(file))


def test_pfm_is_stored_bottom_up():
    values = noise((3, 4), "f4")
    file = pillow_bytes(values, "PPM")
    assert_array_equal(read_image(file).pixels[0, ..., 0], values)
    assert_array_equal(open_pillow(rewritten(file, "pfm")), values)


@pytest.mark.parametrize("format", ["PNG", "GIF"])
def test_a_transparent_colour_is_alpha(format):
    indices = noise((5, 6), top=3)
    picture = PIL.Image.fromarray(indices)
    picture.putpalette(noise(12).tobytes())
    file = pillow_bytes(picture, format, transparency=2)
    assert_array_equal(read_image(file).alpha[0] == 0, indices == 2)
    result = open_pillow(rewritten(file, format.lower()))
    assert_array_equal(result.convert("RGBA"), open_pillow(file).convert("RGBA"))


@pytest.mark.parametrize("format", ["png", "tiff", "webp", "bmp"])
def test_hidden_green_is_missing_and_alpha_is_unchanged(format):
    inside = np.hypot(*np.ogrid[-5:6, -5:6]) < 4
    disc = np.where(inside[..., None], [90, 90, 90, 200], [0, 255, 0, 0]).astype("u1")
    file = pillow_bytes(disc, "PNG")
    assert np.nanmax(read_image(file).values()) == 90
    assert_array_equal(open_pillow(rewritten(file, format)), disc)


@pytest.mark.parametrize("format", ["png", "tiff", "webp", "bmp", "gif", "pnm"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 7, 3), (5, 3, 1), (6, 7, 3)])
def test_lossless_formats_lose_nothing(format, shape):
    pixels = noise((1, *shape))
    result = open_pillow(encode_image(plain(pixels), format)).convert("RGB")
    assert_array_equal(result, np.broadcast_to(pixels[0], (*shape[:2], 3)))


def test_cmyk_jpeg_stays_cmyk():
    file = pillow_bytes(PIL.Image.new("CMYK", (8, 8), (10, 80, 160, 240)), "JPEG", quality=100)
    assert read_image(file).pixels[0, 0, 0].tolist() == [10, 80, 160, 240]
    for format in ("jpeg", "tiff"):
        assert open_pillow(rewritten(file, format)).getpixel((0, 0)) == (10, 80, 160, 240)


@pytest.mark.parametrize("format", PHOTO_FORMATS)
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(format, orientation):
    exif = PIL.Image.Exif()
    exif[274] = orientation
    file = pillow_bytes(noise((6, 9)), format, exif=exif)
    expected = np.asarray(PIL.ImageOps.exif_transpose(open_pillow(file)).convert("L"))
    result = PIL.ImageOps.exif_transpose(open_pillow(rewritten(file, format))).convert("L")
    assert_allclose(read_image(file).values()[0, ..., 0], expected, atol=1)
    assert_allclose(np.asarray(result, float), expected, atol=4)


def test_profile_exif_xmp_and_resolution_pass_through_every_photo_format(tmp_path):
    profile = PIL.ImageCms.ImageCmsProfile(PIL.ImageCms.createProfile("sRGB")).tobytes()
    exif = PIL.Image.Exif()
    exif.update({271: "Maker", 274: 6, 34665: {33434: 0.25, 40962: 9, 40963: 6}, 34853: {1: "N"}})
    xmp = (
        b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        b'<rdf:Description xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="6"'
        b' tiff:Model="One"/></rdf:RDF></x:xmpmeta>'
    )
    file = pillow_bytes(
        noise((6, 9, 3)), "JPEG", icc_profile=profile, exif=exif, xmp=xmp, dpi=(127, 254)
    )
    paths = []
    for format in ["png", "tiff", "jpeg", "webp"]:
        file = rewritten(file, format)
        assert open_pillow(file).info["icc_profile"] == profile
        if format != "webp":
            assert open_pillow(file).info["dpi"] == pytest.approx((254, 127))
        paths.append(tmp_path / f"a.{format}")
        paths[-1].write_bytes(file)
    for report in json.loads(tool("exiftool", "-json", "-n", *paths)):
        wanted = {"Make": "Maker", "Model": "One", "ExposureTime": 0.25, "GPSLatitudeRef": "N"}
        assert report.items() >= (wanted | {"Orientation": 1, "ExifImageWidth": 6}).items()
    assert "ICC profile, EXIF, XMP" in check_writable(read_image(file).header, "bmp")[0]


def test_png_colour_and_text_chunks_are_kept():
    chunks = (b"gAMA", struct.pack(">I", 50_000)), (b"tEXt", b"Title\0Dune")
    info = open_pillow(rewritten(png_bytes(1, 1, 8, 0, [b"\1"], *chunks), "png")).info
    assert (info["gamma"], info["Title"]) == (0.5, "Dune")


@pytest.mark.parametrize("source", ["GIF", "WEBP", "PNG"])
@pytest.mark.parametrize("target", ["gif", "webp", "png"])
@pytest.mark.parametrize("samples", [3, 4])
def test_animations_keep_their_frames_and_timing(source, target, samples):
    frames = np.full((3, 8, 9, samples), 255, "u1")
    for index, frame in enumerate(frames):
        frame[index : index + 2, 2:5] = 0
    first, *rest = map(PIL.Image.fromarray, frames)
    options = {"duration": [40, 250, 70], "loop": 3, "lossless": True}
    options["disposal"] = 2 if source == "GIF" else 0
    file = pillow_bytes(first, source, save_all=True, append_images=rest, **options)
    result = rewritten(rewritten(file, "tiff"), target)
    pictures, durations = shown(result)
    assert durations == (40, 250, 70)
    assert_array_equal(np.array(pictures)[..., :samples], frames)
    if source.lower() == target:
        assert open_pillow(result).info["loop"] == 3


@pytest.mark.parametrize("disposal", range(3))
@pytest.mark.parametrize("blend", range(2))
def test_png_frames_are_laid_over_each_other(disposal, blend):
    frames = noise((4, 8, 9, 4))
    frames[..., 3] = 255 * (frames[..., 3] > 100)
    frames[..., :3] *= frames[..., 3:] // 255
    first, *rest = map(PIL.Image.fromarray, frames)
    options = {"duration": 50, "disposal": [0, disposal, 0, 0], "blend": blend}
    file = pillow_bytes(first, "PNG", save_all=True, append_images=rest, **options)
    assert_array_equal(read_image(file).samples(), imagecodecs.apng_decode(file))


@pytest.mark.parametrize("format", ["gif", "webp"])
def test_equal_frames_are_not_merged(format):
    pixels = np.repeat(noise((1, 5, 6, 3)), 3, axis=0)
    assert_array_equal(read_image(encode_image(plain(pixels), format)).pixels, pixels)


def test_a_gif_of_many_colours_is_close():
    pixels = np.stack([*np.mgrid[:64, :64], np.zeros((64, 64))], axis=-1).astype("u1")
    image = plain(pixels[None])
    assert "256 colours" in check_writable(image.header, "gif")[0]
    assert_allclose(read_image(encode_image(image, "gif")).values(), image.values(), atol=6)


@pytest.mark.parametrize(
    ("shape", "dtype", "suffix", "remedy"),
    [
        ((1, 4, 5, 1), "f4", ".png", "--dtype uint8 or uint16"),
        ((1, 4, 5, 1), "i2", ".pgm", "--dtype"),
        ((1, 4, 5, 3), "u2", ".jpg", "--dtype uint8"),
        ((1, 4, 5, 2), "u1", ".png", r"2 bands; write a \.tif"),
        ((3, 4, 5, 1), "u1", ".png", r"3 frames; write a \.tif"),
        ((1, 1, 20_000, 1), "u1", ".webp", r"\.tif"),
    ],
)
def test_a_refused_write_leaves_the_old_file(shape, dtype, suffix, remedy, tmp_path):
    path = tmp_path / f"a{suffix}"
    path.write_bytes(b"old")
    with pytest.raises(InputError, match=remedy):
        write_image(plain(noise(shape, dtype)), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_start_up_imports_no_reader_of_the_rarer_formats():
    code = (
        "import sys, aniso_cli.cli.running, aniso_cli.cli.main, aniso_cli.files as files;"
        "print({'imageio', 'astropy', 'pydicom', 'PIL', 'nibabel', 'mrcfile', 'rawpy',"
        " 'pillow_heif'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    "file",
    [
        tiff_bytes(noise((4, 5)), description="Zürich 東".encode(), metadata=None),
        pillow_bytes(noise((4, 5)), "JPEG", comment="Zürich 東".encode()),
        pillow_bytes(noise((4, 5)), "GIF", comment="Zürich 東".encode()),
        "P5\n# Zürich 東\n1 1 255\n\0".encode(),
    ],
    ids=["tiff", "jpeg", "gif", "pgm"],
)
def test_utf8_text_is_legible_in_a_png(file):
    png = rewritten(file, "png")
    assert open_pillow(png).info["Comment"] == "Zürich 東"
    assert open_pillow(rewritten(png, "jpeg")).info["comment"].decode() == "Zürich 東"


@pytest.mark.parametrize("zipped", [False, True])
def test_the_latin1_of_a_png_is_legible_elsewhere(zipped):
    text = PIL.PngImagePlugin.PngInfo()
    text.add_text("Comment", "Zürich", zip=zipped)
    file = pillow_bytes(noise((4, 5)), "PNG", pnginfo=text)
    assert open_tiff(rewritten(file, "tiff")).pages[0].tags[270].value == "Zürich"
    assert open_pillow(rewritten(file, "png")).info["Comment"] == "Zürich"


def test_private_png_chunks_are_kept_if_they_are_safe_to_copy():
    file = png_bytes(1, 1, 8, 0, [b"\1"], (b"prVt", b"safe"), (b"prVT", b"about the pixels"))
    assert open_pillow(rewritten(file, "png")).private_chunks == [(b"prVt", b"safe")]


@pytest.mark.parametrize("format", ["jpeg", "gif", "png", "pnm", "tga"])
def test_a_long_comment_is_whole_or_named(format):
    comment = b"0123456789" * 30_000
    image = plain(noise((1, 4, 5, 1)), metadata=Metadata(comment=comment))
    kept = read_image(encode_image(image, format)).header.metadata.comment
    warned = "long comment" in str(check_writable(image.header, format))
    assert (kept, warned) == ((b"", True) if format in ("pnm", "tga") else (comment, False))


def test_every_comment_of_a_jpeg_or_gif_is_kept():
    jpeg = pillow_bytes(noise((4, 5)), "JPEG", comment=b"two", extra=b"\xff\xfe\0\5one")
    gif = pillow_bytes(noise((4, 5)), "GIF", comment=b"one")[:-1] + b"!\xfe\3two\0;"
    for file in (jpeg, gif):
        assert open_pillow(rewritten(file, "png")).info["Comment"] == "one\ntwo"


def test_what_no_output_gets_is_named():
    xmp = b"\xff\xe1\0\x26http://ns.adobe.com/xmp/extension/\0a"
    jpeg = pillow_bytes(noise((4, 5)), "JPEG", extra=xmp, xmp=b'<a hdrgm:Version="1.0"/>')
    gif = pillow_bytes(noise((4, 5)), "GIF")[:-1] + b"!\xff\x0bICCRGBG1012\1a\0;"
    assert "extended XMP; the gain map" in told(jpeg)
    assert "ICC profile" in told(gif)
