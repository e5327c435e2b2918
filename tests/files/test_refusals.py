import struct
import tracemalloc

import numpy as np
import PIL.Image
import pytest

from aniso_cli.errors import InputError
from aniso_cli.files import ReadOptions, encode_image, open_image, read_image
from tests.files.helpers import noise, open_tiff, pillow_bytes, plain, png_bytes, tiff_bytes

RGB = noise((24, 32, 3))
FRAMES = {"save_all": True, "append_images": [PIL.Image.fromarray(255 - RGB)]}
FILES = {
    **{name: pillow_bytes(RGB, name) for name in ("PNG", "JPEG", "WEBP", "GIF", "BMP", "PPM")},
    **{f"{name} frames": pillow_bytes(RGB, name, **FRAMES) for name in ("PNG", "WEBP", "GIF")},
    "PFM": pillow_bytes(noise((24, 32), "f4"), "PPM"),
    "directory first": tiff_bytes(RGB),
    "directory last": pillow_bytes(RGB, "TIFF", compression="tiff_lzw"),
    "JPEG tiles": tiff_bytes(RGB, tile=(16, 16), compression="jpeg"),
    "pages": tiff_bytes(RGB, RGB, RGB, compression="zlib"),
    "own stack": encode_image(plain(noise((5, 8, 9, 1))), "tiff"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_file_gets_one_line(name, capfd):
    file = FILES[name]
    read_image(file)
    for length in [*range(0, 40, 3), *np.linspace(40, len(file) - 6, 25, dtype=int)]:
        with pytest.raises(InputError, match=r"\A[^\n]+; [^\n]+\Z"):
            read_image(file[:length])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_read_or_refused_quietly(name, capfd):
    rng = np.random.default_rng(1)
    for _ in range(40):
        file = bytearray(FILES[name])
        file[int(rng.integers(-150, 250))] ^= 1 << rng.integers(8)
        try:
            image = read_image(bytes(file), ReadOptions(max_pixels=10**6))
        except InputError:
            continue
        assert image.pixels.shape == image.header.shape
    assert capfd.readouterr() == ("", "")


def test_what_is_no_image_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        open_image(tmp_path / "absent.png")
    with pytest.raises(InputError, match="directory"):
        open_image(tmp_path)
    with pytest.raises(InputError, match="not an image"):
        open_image(b"BMW service notes, second page")


@pytest.mark.parametrize("name", FILES)
def test_the_pixel_limit_names_its_option(name):
    with pytest.raises(InputError, match="--max-pixels"):
        open_image(FILES[name], ReadOptions(max_pixels=100))


def enlarged(file, position, layout, side):
    file = bytearray(file)
    struct.pack_into(layout, file, position, side, side)
    return bytes(file)


def enlarged_tiff(**options):
    file = tiff_bytes(RGB, metadata=None, **options)
    tags, file = open_tiff(file).pages[0].tags, bytearray(file)
    for code in (256, 257, 278):
        struct.pack_into("<I", file, tags[code].valueoffset, 60_000)
    return bytes(file)


@pytest.mark.parametrize(
    "file",
    [
        png_bytes(60_000, 60_000, 8, 0, [b"\0"]),
        b"P5 60000 60000 255\n\0\0\0",
        enlarged_tiff(),
        enlarged_tiff(compression="zlib"),
        enlarged_tiff(rowsperstrip=4, compression="lzw"),
        enlarged(FILES["BMP"], 18, "<II", 60_000),
        enlarged(FILES["GIF"], 6, "<HH", 60_000),
        enlarged(FILES["JPEG"], FILES["JPEG"].index(b"\xff\xc0") + 5, ">HH", 60_000),
    ],
    ids=["png", "pgm", "tiff", "deflate", "lzw", "bmp", "gif", "jpeg"],
)
def test_a_claim_that_the_file_cannot_hold_is_refused_from_the_header(file):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"truncated|corrupt"):
            open_image(file)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_an_image_above_pillows_own_guard_opens():
    rows, columns = 14_000, 13_024
    small = pillow_bytes(PIL.Image.new("1", (columns, 1)), "BMP")
    file = bytearray(small + bytes((rows - 1) * columns // 8))
    struct.pack_into("<I", file, 22, rows)
    with open_image(bytes(file)) as source:
        assert source.header.shape == (1, rows, columns, 1)
