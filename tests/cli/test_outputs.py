"""An output's note, its quality and its format on a pipe; and inputs that are named, not read."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.PngImagePlugin
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal

from aniso_cli import __version__
from aniso_cli.cli import main
from aniso_cli.files import png, read_image
from tests.files.helpers import noise, pillow_bytes, png_bytes, tool
from tests.files.readers import CHANGE, COPY, warnings_of
from tests.files.test_more_formats import told

NOTE = f"aniso {__version__} tvqp"


def piped(line, given=b"", **how):
    command = [sys.executable, "-m", "aniso_cli", *line.split()]
    return subprocess.run(command, input=given, **{"capture_output": True} | how)


@pytest.mark.parametrize(
    "suffix", ["tif", "png", "jpg", "webp", "jp2", "avif", "fits", "mkv", "mp4"]
)
def test_an_output_says_what_was_done_and_its_bytes_repeat(aniso, suffix):
    aniso("sample rectangles --size 32 --noise 20 -o in.tif")
    aniso("estimate-angles in.tif -o private.tif")
    for name in ("a", "b"):
        aniso(f"tvqp in.tif --weight 12.5 --angles private.tif -o {name}.{suffix}")
    content = Path(f"a.{suffix}").read_bytes()
    assert content == Path(f"b.{suffix}").read_bytes() and b"private" not in content
    report = tool("exiftool", "-a", f"a.{suffix}")
    assert NOTE in report and "--weight 12.5" in report


def test_a_note_is_appended(aniso):
    text = PIL.PngImagePlugin.PngInfo()
    text.add_text("Software", "Earlier")
    Path("a.png").write_bytes(pillow_bytes(noise((8, 8)), "PNG", pnginfo=text))
    Path("a.jpg").write_bytes(pillow_bytes(noise((8, 8)), "JPEG"))
    tool("exiftool", "-HistorySoftwareAgent=Earlier", "-Title=Dune", "a.jpg")
    tifffile.imwrite("a.tif", noise((8, 8)), software="Earlier")
    fits.writeto("a.fits", noise((8, 8)), fits.Header({"HISTORY": "Earlier"}))
    for suffix in ("png", "jpg", "tif", "fits"):
        assert not warnings_of(aniso(f"{CHANGE} a.{suffix} -o b.{suffix}"))
        aniso(f"tvqp b.{suffix} --weight 9 -o c.{suffix}")
        said = tool("exiftool", "-a", f"c.{suffix}")
        assert said.index("Earlier") < said.index("add-noise") < said.index(NOTE)
    assert tool("exiftool", "-s3", "-Title", "c.jpg") == "Dune\n"


@pytest.mark.parametrize("suffix", ["png", "jpg", "webp"])
def test_our_own_note_is_not_missed(aniso, suffix):
    aniso(f"sample rectangles --size 32 -o a.{suffix}")
    assert not warnings_of(aniso(f"{COPY} a.{suffix} -o b.bmp"))


def test_a_note_that_does_not_fit_is_left_out(aniso):
    xmp = b"<rdf:RDF></rdf:RDF>".ljust(65_400)
    Path("a.jpg").write_bytes(pillow_bytes(noise((8, 8)), "JPEG", xmp=xmp))
    assert not warnings_of(aniso(f"{CHANGE} a.jpg -o b.jpg"))
    assert PIL.Image.open("b.jpg").info["xmp"] == xmp


@pytest.mark.parametrize("output", ["jpg", "webp", "avif", "mp4", "webm", "tif --compression jpeg"])
def test_a_lower_quality_gives_a_smaller_and_rougher_file(aniso, output):
    aniso("sample rectangles --size 64 --noise 10 -o a.png")
    sizes, errors = [], []
    for quality in (30, 90):
        assert "--quality" not in str(aniso(f"{COPY} a.png --quality {quality} -o b.{output}").err)
        path = Path(f"b.{output.split()[0]}")
        sizes.append(path.stat().st_size)
        errors.append(np.std(read_image(path).values() - read_image(Path("a.png")).values()))
    assert sizes[0] < sizes[1] and errors[0] > errors[1]


def test_quality_is_checked(aniso):
    aniso("sample rectangles --size 32 -o a.png")
    for suffix in ("png", "tif"):
        assert "no effect" in warnings_of(aniso(f"{COPY} a.png -o b.{suffix} --quality 50"))[0]
    aniso(f"{COPY} a.png -o b.jpg --quality 101", 2)


def test_an_output_much_larger_than_its_lossy_input_names_the_remedy(aniso):
    picture = noise((128, 128, 3))
    Path("a.jpg").write_bytes(pillow_bytes(picture, "JPEG", quality=50))
    tifffile.imwrite(
        "a.tif", picture, tile=(64, 64), compression="jpeg", compressionargs={"level": 50}
    )
    assert "give --quality" in warnings_of(aniso(f"{CHANGE} a.jpg -o b.jpg"))[0]
    assert "give --compression jpeg" in str(warnings_of(aniso(f"{CHANGE} a.tif -o b.tif")))
    assert not warnings_of(aniso(f"{CHANGE} a.jpg -o b.jpg --quality 99"))


def test_a_pipe_in_the_format_that_is_asked_for(aniso):
    picture = noise((8, 9, 3))
    given = pillow_bytes(picture, "PPM")
    assert piped(f"{COPY} - -o - --format ppm", given).stdout == given
    assert gzip.decompress(piped(f"{COPY} - -o - --format nii.gz", given).stdout)[344:347] == b"n+1"
    Path("a.ppm").write_bytes(given)
    for line in (
        "-o b.png --format png",
        "-o - --format dcm",
        "-o - --format ''",
        "-o - --format a/b",
    ):
        assert "--format" in aniso(f"{COPY} a.ppm {line}", 2).err[0]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_log_stops_nothing_and_a_closed_stdout_fails(aniso):
    for name in "ab":
        aniso(f"sample rectangles --size 32 -o in/{name}.png")
    with Path("/dev/full").open("w") as full:
        assert piped(f"{CHANGE} in -o out", capture_output=False, stderr=full).returncode == 0
    assert len(list(Path("out").iterdir())) == 2
    line = f"{sys.executable} -m aniso_cli {CHANGE} in/a.png -o - >&-"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert done.returncode == 1 and "stdout is closed" in done.stderr


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"ZISRAWFILE", "CZI"),
        (b"\xda\xce\xbe\n", "ND2"),
        (b"p\0\0\0\1\1\0\0*", "LIF"),
        (None, "Zarr"),
    ],
)
def test_a_known_format_is_named_with_a_way_to_convert_it(aniso, start, name):
    if start is None:
        Path("a").mkdir()
    Path("a" if start else "a/.zgroup").write_bytes((start or b"") + bytes(400))
    [line] = aniso(f"{COPY} a -o b/", 1).err
    assert name in line and "OME-TIFF" in line


@pytest.mark.parametrize("format", ["PCX", "QOI", "SGI", "ICO", "DDS", "IM"])
def test_whatever_else_imageio_reads(format):
    picture = noise((16, 16, 3))
    assert_array_equal(read_image(pillow_bytes(picture, format)).pixels[0], picture)


def test_what_imageio_would_cut_or_hand_to_another_program_is_refused(aniso):
    Path("deep").write_bytes(pillow_bytes(noise((4, 4, 3)), "SGI", bpc=2))
    Path("page").write_bytes(pillow_bytes(noise((4, 4, 3)), "EPS"))
    assert "more than 8 bits" in aniso(f"{COPY} deep -o a.png", 1).err[0]
    assert "PostScript is not read" in aniso(f"{COPY} page -o a.png", 1).err[0]


@pytest.mark.parametrize("format", ["TIFF", "PNG", "GIF", "BMP"])
@pytest.mark.parametrize("bands", [1, 3])
def test_a_palette_of_which_only_greys_are_used_is_grey(format, bands):
    picture = PIL.Image.fromarray(noise((9, 8), top=3 + (bands == 3)))
    picture.putpalette([9] * 3 + [80] * 3 + [7] * 3 + [200] * 3 + [255, 0, 0])
    pixels = read_image(pillow_bytes(picture, format, optimize=False)).pixels[0]
    assert_array_equal(pixels, np.array(picture.convert("RGB"))[..., :bands], strict=True)


@pytest.mark.parametrize("fault", [NameError, AttributeError, TypeError])
def test_a_fault_of_our_own_is_not_called_corruption(aniso, monkeypatch, capsys, fault):
    def broken(*arguments):
        raise fault("oops")

    aniso("sample rectangles --size 32 -o a.png")
    monkeypatch.setattr(png, "_metadata", broken)
    assert main.run(f"{COPY} a.png -o b.png".split()) == 1
    assert f"unexpected {fault.__name__}" in capsys.readouterr().err


def test_dropped_chunks_and_tags_are_named(aniso):
    assert "caBX" in told(png_bytes(1, 1, 8, 0, [b"\1"], (b"caBX", b"signed"), (b"tIME", bytes(7))))
    Path("a.png").write_bytes(png_bytes(1, 1, 8, 2, [b"abc"], (b"cICP", bytes([1, 1, 0, 0]))))
    assert "narrow range" in warnings_of(aniso(f"{COPY} a.png -o b.avif"))[0]


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.aux", b"EHFA_HEADER_TAG"), ("a.tif.aux", b"EHFA_HEADER_TAG"), ("a.TAB", b"!table")],
)
def test_a_sidecar_that_is_not_read_is_named(aniso, name, start):
    tifffile.imwrite("a.tif", noise((5, 6)))
    Path(name).write_bytes(start)
    assert name in warnings_of(aniso(f"{COPY} a.tif -o b.tif"))[0]
