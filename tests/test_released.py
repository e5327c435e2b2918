"""What a release wrote still opens, and its reports still repeat their runs.

`released/VERSION` holds the outputs of that version for its noisy images, and its surface.
"""

import json
import shutil
from pathlib import Path

import pytest
from skimage.io import imread

from scripts.surface import surface
from tests.support import rms

RELEASED = Path(__file__).with_name("released")
REPORTS = sorted(RELEASED.glob("*/*.json"))
REFERENCES = {"white.png": "photo.png", "camera.png": "photo.png"}


def as_option(name, value):
    name = name.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={value}"


@pytest.mark.parametrize("report", REPORTS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_report_repeats_its_run(aniso, report):
    shutil.copytree(report.parent, ".", dirs_exist_ok=True)
    [then] = json.loads(report.read_text())
    options = " ".join(as_option(*item) for item in then["parameters"].items())
    if then["psnr"] is not None:
        options += f" --reference {REFERENCES.get(then['input'], 'clean.png')}"
    [now] = aniso(f"{then['command']} {then['input']} {options} -o now.png --json").records
    assert set(now) >= set(then)
    if then["psnr"] is not None and (then["command"] == "denoise" or then["input"] == "camera.png"):
        # These rest on the networks or on the reading of the noise, which may get better.
        assert now["parameters"].items() >= then["parameters"].items()
        assert now["psnr"] > then["psnr"] - 0.01
        return
    assert now["parameters"] == then["parameters"]
    assert rms(imread("now.png").astype(int) - imread(then["output"])) < 0.5


def test_no_flag_field_status_or_keyword_is_gone():
    promised = {
        line for path in RELEASED.glob("*/surface.txt") for line in path.read_text().splitlines()
    }
    assert promised
    assert promised - surface() == set()
