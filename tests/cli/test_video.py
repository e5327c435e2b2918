"""Videos through the command line, checked with FFmpeg's programs and imageio's plugin."""

import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

from tests.files.films import CONTAINERS, PICTURES, TONE, error, ffmpeg, filmed, probed, ramps

COPY = "tvqp --weight 0 -q"


def grey(name):
    return iio.imread(name, plugin="pyav", format="gray")


def names():
    return sorted(path.name for path in Path().iterdir())


@pytest.mark.parametrize("suffix", CONTAINERS)
def test_the_rate_and_the_sound_are_kept(aniso, suffix):
    codec = "-c:a pcm_s16le" if suffix in ("avi", "mov") else ""
    ffmpeg(f"{PICTURES} {TONE} -pix_fmt yuv420p {codec} a.{suffix}")
    assert aniso(f"{COPY} a.{suffix} -o b.{suffix}").err == []
    (before, _), (after, _) = probed(f"a.{suffix}"), probed(f"b.{suffix}")
    assert after["r_frame_rate"] == "30000/1001"
    assert after["times"] == pytest.approx(before["times"], abs=0.0011)
    packets = [ffmpeg(f"-i {name}.{suffix} -map 0:a -c copy -f md5 -") for name in "ab"]
    assert packets[0] == packets[1]


def test_uneven_timestamps_are_kept_or_their_loss_is_said(aniso):
    uneven = "-vf settb=1/1000,setpts=7*N*N+20*N -fps_mode passthrough -enc_time_base 1/1000"
    ffmpeg(f"{PICTURES} {uneven} -c:v ffv1 a.mkv")
    aniso(f"{COPY} a.mkv -o a.tif")
    times = [(7 * n * n + 20 * n) / 1000 for n in range(12)]
    for source, name in (
        ["a.mkv", "b.mkv"],
        ["a.mkv", "b.mp4"],
        ["a.mkv", "b.webm"],
        ["a.tif", "b.mov"],
    ):
        assert aniso(f"{COPY} {source} -o {name}").err == []
        assert probed(name)[0]["times"] == pytest.approx(times, abs=1e-4)
    [line] = aniso(f"{COPY} a.mkv -o b.avi").err
    assert "AVI spaces the frames evenly" in line


def onsets(name):
    """When the picture turns white, and when the sound begins."""
    light = probed(name)[0]["times"][np.argmax(grey(name).mean(axis=(1, 2)) > 128)]
    raw = ffmpeg(f"-copyts -i {name} -af aresample=8000:async=1:first_pts=0 -f f32le -")
    return light, np.argmax(np.abs(np.frombuffer(raw, "<f4")) > 0.3) / 8000


@pytest.mark.parametrize(
    ("made", "suffix", "expected"),
    [
        ("-ss 1.2 -i a.mp4 -c copy b.mp4", "mkv", (0.4, 0.4)),
        ("-ss 1.2 -i a.mp4 -c copy b.mp4", "webm", (0.4, 0.4)),
        ("-itsoffset 0.6 -i a.mp4 -i a.mp4 -map 0:v -map 1:a -c copy b.mp4", "avi", (1.6, 1.0)),
        ("-itsoffset 0.6 -i a.mp4 -i a.mp4 -map 1:v -map 0:a -c copy b.mp4", "avi", (1.6, 2.2)),
    ],
)
def test_sound_stays_in_step(aniso, made, suffix, expected):
    light = "color=black:s=32x32:r=10:d=2,drawbox=c=white:t=fill:enable='gte(t,1.6)'"
    ffmpeg(f'-f lavfi -i "{light}" -f lavfi -i "aevalsrc=\'gte(t,1.6)*sin(3000*t)\':d=2" a.mp4')
    ffmpeg(made)
    said = aniso(f"{COPY} b.mp4 -o c.{suffix}").err
    assert ["encoded anew" in line for line in said] == [True] * (suffix != "mkv")
    assert onsets(f"c.{suffix}") == pytest.approx(expected, abs=0.03)


def test_between_video_tiff_and_a_sequence(aniso):
    stack = np.random.default_rng(0).integers(0, 2**16, (11, 20, 24), np.uint16)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TYX", "fps": 8})
    aniso(f"{COPY} a.tif -o a.mkv")
    assert probed("a.mkv")[0]["r_frame_rate"] == "8/1"
    aniso(f"{COPY} a.mkv -o b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), stack, strict=True)
    Path("frames").mkdir()
    for number, frame in enumerate(stack):
        tifffile.imwrite(f"frames/{number}.tif", frame)
    [line] = aniso(f"{COPY} frames --sequence -o c.avi").err
    assert "25 a second" in line
    np.testing.assert_array_equal(iio.imread("c.avi", plugin="pyav", format="gray16le"), stack)
    [line] = aniso(f"{COPY} a.mkv -o d.mp4", 1).err
    assert "--dtype uint8" in line


@pytest.mark.parametrize("command", ["denoise", "adaptive-tv --model spacetime", "diffuse"])
def test_a_video_is_restored_like_its_stack(aniso, command):
    noisy = ramps(1) + np.random.default_rng(0).normal(0, 5, ramps(1).shape)
    filmed(noisy.round().astype(np.uint8), "gray", "-c:v ffv1 a.mkv")
    tifffile.imwrite("a.tif", grey("a.mkv"), imagej=True, metadata={"axes": "TYX"})
    aniso(f"{command} a.mkv -o b.mkv")
    aniso(f"{command} a.tif -o b.tif")
    np.testing.assert_array_equal(grey("b.mkv"), tifffile.imread("b.tif"))
    assert error(grey("b.mkv"), ramps(1)[..., 0]) < 3


@pytest.mark.parametrize("fault", ["truncated", "corrupt", "aniso-cli[video]"])
def test_a_failure_is_one_line_and_leaves_the_old_output(aniso, fault, monkeypatch):
    ffmpeg(f"{PICTURES} -c:v ffv1 a.mkv")
    content = Path("a.mkv").read_bytes()
    half = len(content) // 2
    if fault == "truncated":
        content = content[:half]
    elif fault == "corrupt":
        content = content[:half] + bytes(50) + content[half + 50 :]
    else:
        monkeypatch.delitem(sys.modules, "aniso_cli.files.video", raising=False)
        monkeypatch.setitem(sys.modules, "av", None)
    Path("a.mkv").write_bytes(content)
    Path("b.mp4").write_text("old")
    [line] = aniso(f"{COPY} a.mkv -o b.mp4", 1).err
    assert fault in line
    if "video" in fault:
        assert fault in aniso("sample moving --size 32 -o b.mp4", 1).err[0]
    assert (Path("b.mp4").read_text(), names()) == ("old", ["a.mkv", "b.mp4"])


@pytest.mark.parametrize("prefix", ["concat:", "file:", "cache:", "%03d"])
def test_a_name_is_only_a_local_file(aniso, prefix):
    filmed(ramps(1), "gray", "-c:v ffv1 a.mkv")
    [line] = aniso(f"{COPY} {prefix}a.mkv -o b.tif", 1).err
    assert "No such file" in line
    aniso(f"{COPY} a.mkv -o {prefix}b.mkv")
    assert names() == sorted(["a.mkv", f"{prefix}b.mkv"])
    aniso(f"{COPY} {prefix}b.mkv -o b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), ramps(1)[..., 0])


@pytest.mark.parametrize(
    "text",
    ["ffconcat version 1.0\nfile a.mp4\n", "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\na.mp4\n"],
)
def test_a_playlist_is_not_followed(aniso, text):
    ffmpeg(f"{PICTURES} a.mp4")
    Path("list.mp4").write_text(text)
    [line] = aniso(f"{COPY} list.mp4 -o b.tif", 1).err
    assert "not an image in a known format" in line


def test_videos_in_a_folder_are_restored_if_their_extra_is_there(aniso, monkeypatch):
    aniso("sample rectangles --size 32 -o mixed/a.png")
    ffmpeg(f"{PICTURES} mixed/a.mov")
    aniso(f"{COPY} mixed -o all")
    assert sorted(path.name for path in Path("all").iterdir()) == ["a.mov", "a.png"]
    monkeypatch.setitem(sys.modules, "av", None)
    [line] = aniso(f"{COPY} mixed -o out").err
    assert "mixed" in line and ".mov" in line
    assert [path.name for path in Path("out").iterdir()] == ["a.png"]


def test_a_tag_that_is_not_utf8_stops_nothing(aniso):
    ffmpeg(f"{PICTURES} -metadata title=cafe -c:v mjpeg a.avi")
    Path("a.avi").write_bytes(Path("a.avi").read_bytes().replace(b"cafe\0", b"caf\xe9\0"))
    aniso(f"{COPY} a.avi -o b.mkv")
    assert b"caf" in Path("b.mkv").read_bytes()


def test_alpha_beside_the_frames_is_named(aniso):
    ffmpeg(f"{PICTURES} -vf format=yuva420p -c:v libvpx-vp9 a.webm")
    assert "transparency" in aniso(f"{COPY} a.webm -o b.mkv").err[0]


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_film_cut_at_an_open_group_of_pictures(aniso, suffix):
    groups = "keyint=25:min-keyint=25:open-gop=1:scenecut=0:b-adapt=0:bframes=3"
    ffmpeg(f"-f lavfi -i testsrc2=s=64x48:r=25:d=3 -c:v libx264 -x264-params {groups} whole.mp4")
    ffmpeg(f"-ss 1.3 -i whole.mp4 -t 1 -c copy cut.{suffix}")
    for name in ("whole.mp4", f"cut.{suffix}"):
        aniso(f"{COPY} {name} -o {{stem}}.tif")
    whole, cut = (
        [frame.tobytes() for frame in tifffile.imread(f"{n}.tif")] for n in ("whole", "cut")
    )
    assert len(cut) >= 25 and set(cut) <= set(whole)


@pytest.mark.parametrize("suffix", ["mov", "mp4", "mkv", "avi"])
def test_quicktimes_keys_are_kept_or_named(aniso, suffix):
    key = "com.apple.quicktime.location.ISO6709"
    ffmpeg(f"{PICTURES} -movflags use_metadata_tags -metadata {key}=+48.85+002.35/ a.mov")
    said = str(aniso(f"{COPY} a.mov -o b.{suffix}").err)
    tags = ffmpeg(f"-i b.{suffix} -f ffmetadata -").decode().lower()
    assert (f"{key.lower()}=+48.85" in tags, key in said) == (suffix != "avi", suffix == "avi")


@pytest.mark.parametrize(("layout", "count"), [("3.0", 3), ("quad", 4), ("5.1(side)", 6)])
@pytest.mark.parametrize("suffix", ["mp4", "webm"])
def test_each_channel_of_sound_stays_in_its_place(aniso, layout, count, suffix):
    sound = np.zeros((19200, count), "<i2")
    sound[:, -1] = 10000 * np.sin(2 * np.pi * np.arange(19200) / 48)
    source = f"-f s16le -ar 48000 -channel_layout '{layout}' -i -"
    ffmpeg(f"{PICTURES} {source} -c:a pcm_s16le a.mov", sound.tobytes())
    aniso(f"{COPY} a.mov -o b.{suffix}")
    levels = np.frombuffer(ffmpeg(f"-i b.{suffix} -f s16le -"), "<i2").reshape(-1, count).std(0)
    assert levels[-1] > 6000 and levels[:-1].max() < 500


def test_frames_closer_than_a_millisecond(aniso):
    ffmpeg("-f lavfi -i testsrc2=s=64x48:r=2000:d=0.01 -c:v png a.mov")
    assert "milliseconds" in str(aniso(f"{COPY} a.mov -o b.mkv").err)
    aniso(f"{COPY} a.mov -o b.mov")
    assert probed("b.mov")[0]["r_frame_rate"] == "2000/1"
