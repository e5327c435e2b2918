"""Video against FFmpeg's programs and imageio's plugin."""

import re
from pathlib import Path

import av
import imageio.v3 as iio
import numpy as np
import pytest

from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, open_image, read_image, write_image
from tests.files.films import CONTAINERS, PICTURES, error, ffmpeg, filmed, played, probed, ramps

LOSSLESS = [("gray", "u1", 1), ("gray16le", "u2", 1), ("rgb24", "u1", 3), ("rgb48le", "u2", 3)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(pixels, name):
    write_image(Image(Header.plain(pixels.shape, pixels.dtype), pixels), Path(name))


@pytest.mark.parametrize("suffix", ["mkv", "avi"])
@pytest.mark.parametrize(("pixel_format", "dtype", "bands"), LOSSLESS)
def test_lossless_in_both_directions(suffix, pixel_format, dtype, bands):
    pixels = np.random.default_rng(0).integers(
        0, np.iinfo(dtype).max, (3, 17, 33, bands), dtype, True
    )
    write(pixels, f"ours.{suffix}")
    found = iio.imread(f"ours.{suffix}", plugin="pyav", format=pixel_format)
    np.testing.assert_array_equal(found.reshape(pixels.shape), pixels)
    [track] = probed(f"ours.{suffix}")
    stored = {"rgb24": "bgr0", "rgb48le": "gbrp16le"}.get(pixel_format, pixel_format)
    assert (track["codec_name"], track["pix_fmt"]) == ("ffv1", stored)
    filmed(pixels, pixel_format, f"-c:v ffv1 -pix_fmt {stored} theirs.{suffix}")
    np.testing.assert_array_equal(read_image(Path(f"theirs.{suffix}")).pixels, pixels, strict=True)


@pytest.mark.parametrize(("suffix", "codec"), [("mp4", "h264"), ("mov", "h264"), ("webm", "vp9")])
@pytest.mark.parametrize(("pixel_format", "bands"), [("gray", 1), ("rgb24", 3)])
def test_lossy_files_are_ordinary_and_close(suffix, codec, pixel_format, bands):
    pixels = ramps(bands)
    write(pixels, f"a.{suffix}")
    [track] = probed(f"a.{suffix}")
    assert (track["codec_name"], track["pix_fmt"]) == (codec, "yuv420p")
    assert error(played(f"a.{suffix}", pixel_format, pixels), pixels) < 2
    assert error(read_image(Path(f"a.{suffix}")).pixels, pixels) < 2, "grey comes back as grey"


@pytest.mark.parametrize(
    ("matrix", "span"), [("bt709", "tv"), ("bt709", "pc"), ("smpte170m", "tv"), ("bt2020nc", "pc")]
)
def test_the_matrix_and_range_are_applied_and_kept(matrix, span):
    scale = f"scale=out_color_matrix={matrix}:out_range={span}:flags=accurate_rnd,format=yuv444p"
    filmed(
        ramps(), "rgb24", f"-vf {scale} -colorspace {matrix} -color_range {span} -c:v ffv1 a.mkv"
    )
    image = read_image(Path("a.mkv"))
    assert error(image.pixels, ramps()) < 1
    for name in ("b.mkv", "b.mp4", "b.webm"):
        write_image(image, Path(name))
        [track] = probed(name)
        assert (track["color_space"], track["color_range"]) == (matrix, span)
        assert error(played(name, "rgb24", ramps()), ramps()) < 2


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_a_turned_film_is_read_upright_and_plays_as_before(suffix):
    filmed(ramps(), "rgb24", "-qp 0 a.mp4")
    # Old and new FFmpeg have no option in common for this, so the track's matrix is set here.
    content = bytearray(Path("a.mp4").read_bytes())
    start = content.index(b"tkhd") + 44
    content[start : start + 20] = (np.array([0, -1, 0, 1, 0]) << 16).astype(">i4").tobytes()
    Path("a.mp4").write_bytes(content)
    image, upright = read_image(Path("a.mp4")), np.rot90(ramps(), axes=(1, 2))
    assert error(image.pixels, upright) < 2
    write_image(image, Path(f"b.{suffix}"))
    if suffix == "mkv":  # FFmpeg's programs know its rotation only from 6.1 on
        with av.open("b.mkv") as container:
            assert next(container.decode()).rotation == 90
        return
    assert probed(f"b.{suffix}")[0]["rotation"] == (90 if suffix in ("mp4", "mov") else 0)
    assert error(played(f"b.{suffix}", "rgb24", upright), upright) < 2.5


@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.webm"])
def test_windows_come_in_any_order(name, monkeypatch):
    monkeypatch.setattr("aniso_cli.files.video.read.MOST_KEPT_FRAMES", 2)
    ffmpeg(f"{PICTURES} -vf hue=h=20*n -g 4 -bf 2 -pix_fmt yuv420p {name}")
    whole = read_image(Path(name)).pixels
    assert len(np.unique(whole, axis=0)) == 12
    with open_image(Path(name)) as source:
        assert source.streams
        for first in (9, 2, 5, 10, 0, 7):
            window = slice(first, first + 2), slice(3, 30), slice(11, 64)
            np.testing.assert_array_equal(source.read(*window).pixels, whole[window])


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_a_file_cut_anywhere_is_refused(suffix):
    write(ramps(), f"a.{suffix}")
    content = Path(f"a.{suffix}").read_bytes()
    for length in np.linspace(100, len(content) - 1, 25).astype(int):
        with pytest.raises(InputError, match="truncated"):
            read_image(content[:length])


@pytest.mark.parametrize(
    ("options", "mark"),
    [
        ("-c:v ffv1 a.mkv", None),
        ("-pix_fmt yuv420p a.webm", rb"(?s)\xa3.{1,2}\x81\x00\x64"),  # the block at 100 ms
        ("-c:v mjpeg a.avi", rb"(?s)00dc....\xff\xd8"),
        ("-g 4 -movflags frag_keyframe+empty_moov a.mp4", rb"(?s)....moof"),
    ],
)
def test_damage_that_ffmpeg_would_skip_is_refused(options, mark):
    ffmpeg(f"{PICTURES} {options}")
    content = bytearray(Path(options.split()[-1]).read_bytes())
    assert len(read_image(bytes(content)).pixels) == 12
    start = [*re.finditer(mark, content)][-1].start() if mark else len(content) // 2
    content[start : start + 8] = bytes(8)
    with pytest.raises(InputError, match="corrupt"):
        read_image(bytes(content))


@pytest.mark.parametrize("format", ["webm", "matroska", "avi"])
def test_a_recording_from_a_pipe_is_not_taken_for_a_cut_one(format):
    assert len(read_image(ffmpeg(f"{PICTURES} -pix_fmt yuv420p -f {format} -")).pixels) == 12
