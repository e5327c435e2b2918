"""Making and reading videos with FFmpeg's own programs."""

import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest

CONTAINERS = ("mp4", "mov", "mkv", "avi", "webm")
PICTURES = "-f lavfi -i testsrc=s=64x48:r=30000/1001:d=0.4"
TONE = "-f lavfi -i sine=d=0.4"


def _run(name, line, given=b""):
    program = shutil.which(name) or pytest.skip(f"{name} is not installed")
    command = [program, "-v", "error", *shlex.split(line)]
    done = subprocess.run(command, input=given, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ffmpeg(line, given=b""):
    return _run("ffmpeg", f"-y {line}", given)


def filmed(pixels, pixel_format, options):
    """Encode (frames, rows, columns, bands)."""
    size = f"{pixels.shape[2]}x{pixels.shape[1]}"
    ffmpeg(f"-f rawvideo -pix_fmt {pixel_format} -s {size} -i - {options}", pixels.tobytes())


def played(path, pixel_format, like):
    """As a player shows it, in the type and frame size of `like`."""
    exact = "-sws_flags accurate_rnd+full_chroma_int -fps_mode passthrough"
    raw = ffmpeg(f"-i {path} {exact} -f rawvideo -pix_fmt {pixel_format} -")
    return np.frombuffer(raw, like.dtype).reshape(-1, *like.shape[1:])


def probed(path):
    """The tracks. That of the pictures comes first, with their `times` and its `rotation`."""
    found = json.loads(_run("ffprobe", f"-show_streams -show_frames -of json {path}"))
    track = found["streams"][0]
    track["times"] = [float(f["pts_time"]) for f in found["frames"] if f["media_type"] == "video"]
    track["rotation"] = sum(each.get("rotation", 0) for each in track.get("side_data_list", ()))
    return found["streams"]


def ramps(bands=3):
    """Six frames of strong colours, so smooth that subsampling does them no harm."""
    frames, rows, columns = np.mgrid[:6, :48, :64]
    planes = [20 + 3 * columns + 4 * frames, 230 - 4 * rows, 40 + rows + 2 * columns]
    return np.stack(planes[:bands], axis=-1).astype(np.uint8)


def error(a, b):
    assert a.shape == b.shape
    return np.sqrt(np.mean(np.square(a.astype(float) - b)))
