import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import aniso_cli
from tests.reports.browser import drive
from tests.support import environment, function, rms

pytestmark = pytest.mark.usefixtures("pair")
FIELDS = (
    "input output command model noise parameters iterations converged error_bound seconds "
    "psnr ssim peak"
)


@pytest.mark.parametrize("command", ["denoise", "tvqp", "adaptive-tv", "diffuse", "gwl"])
def test_a_restoration_with_all_its_reports(aniso, command):
    [record] = aniso(
        f"{command} noisy.tif -o a.tif --reference clean.tif --json --plot f.png --report r.html"
    ).records
    assert set(FIELDS.split()) <= set(record)
    assert record["noise"] == pytest.approx(40, rel=0.1)
    assert record["psnr"] > record["psnr_before"] + 12
    assert aniso("compare clean.tif a.tif --json").records[0]["psnr"] == pytest.approx(
        record["psnr"]
    )
    np.testing.assert_array_equal(
        tifffile.imread("a.tif"), function(command)(tifffile.imread("noisy.tif")).image
    )
    assert Image.open("f.png").width > 600
    assert "data:image/" in Path("r.html").read_text()
    options = " ".join(
        f"--{name.replace('_', '-')} {value}" for name, value in record["parameters"].items()
    )
    assert aniso(f"{command} noisy.tif -o b.tif {options} -q").err == []
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes()


@pytest.mark.parametrize(
    ("estimate", "option", "model"),
    [("estimate-angles", "--angles", "rotated"), ("estimate-shear", "--shear", "sheared")],
)
def test_maps_feed_the_restorations(aniso, estimate, option, model):
    aniso(f"{estimate} noisy.tif -o map.tif")
    aniso(f"{estimate} noisy.tif -o map.png")
    assert (tifffile.imread("map.tif").dtype, tifffile.imread("map.tif").shape) == (
        np.float32,
        (96, 96),
    )
    for command in ("tvqp", "diffuse"):
        [record] = aniso(
            f"{command} noisy.tif --model {model} {option} map.tif -o a.tif --json"
        ).records
        assert record["parameters"][option[2:]] == "map.tif"
        expected = function(command)(
            tifffile.imread("noisy.tif"), model=model, **{option[2:]: tifffile.imread("map.tif")}
        )
        np.testing.assert_array_equal(tifffile.imread("a.tif"), expected.image)
    assert "not a map" in aniso(f"tvqp noisy.tif {option} map.png -o a.tif", 1).err[0]


def test_snapshots(aniso):
    aniso("diffuse noisy.tif -o a.tif --snapshots times.tif --snapshot-count 3")
    times = tifffile.imread("times.tif")
    assert times.shape == (3, 96, 96)
    np.testing.assert_array_equal(times[-1], tifffile.imread("a.tif"))


def test_find_rectangles_finds_the_sample(aniso):
    [shape] = aniso("sample rectangles --size 96 --json").records[0]["shapes"]
    aniso("find-rectangles noisy.tif -o found.json --cartoon c.tif --edges e.png --plot p.png")
    [found] = json.loads(Path("found.json").read_text())["rectangles"]
    np.testing.assert_allclose(found["corners"], shape["corners"], atol=1)
    assert rms(tifffile.imread("c.tif") - tifffile.imread("clean.tif")) < 12
    assert np.unique(Image.open("e.png")).tolist() == [0, 255]


def test_compare(aniso):
    tifffile.imwrite("a.tif", np.full((20, 20), 9, np.uint8))
    tifffile.imwrite("=b.tif", np.full((20, 20), 10, np.uint8))
    tifffile.imwrite("deep.tif", np.full((20, 20), 10 * 257, np.uint16))
    same, other, deep = aniso(
        "compare a.tif a.tif =b.tif deep.tif --json --report r.csv --plot p.png"
    ).records
    assert (same["psnr"], same["identical"], same["peak"]) == (None, True, 255)
    assert other["psnr"] == pytest.approx(48.13, abs=0.005) == deep["psnr"]
    assert list(csv.DictReader(Path("r.csv").read_text().splitlines()))[1]["input"] == "'=b.tif"
    aniso("compare a.tif a.tif =b.tif --min-psnr 48")
    assert "below --min-psnr" in aniso("compare a.tif =b.tif --min-psnr 49", 1).err[0]
    [line] = aniso("compare a.tif noisy.tif", 1).err
    assert "96 × 96" in line
    assert "20 × 20" in line


def test_a_tiny_pair_says_why_there_is_no_ssim(aniso):
    tifffile.imwrite("a.tif", np.eye(5, dtype=np.uint8))
    tifffile.imwrite("b.tif", np.ones((5, 5), np.uint8))
    run = aniso("compare a.tif b.tif --json")
    assert run.records[0]["psnr"] > 48
    assert "no SSIM" in run.err[0]


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-o a.tif --weight -1",
        "-o a.tif --noise nan",
        "-o a.tif --strength inf",
        "-o a.tif --rho 900",
        "-o a.xyz",
        "-o a.tif --model no",
        "-o a.tif --rounds 0",
        "-o a.tif --max-memory lots",
        "-o a.tif --report r.txt",
        "-o a.tif --plot p.jpg",
        "-o - --json",
        "-o a.tif --volume --axes Q",
        "-o a.tif --nope",
    ],
)
def test_wrong_usage_is_one_line(aniso, options):
    assert len(aniso(f"tvqp noisy.tif {options}", 2).err) == 1
    assert sorted(path.name for path in Path().iterdir()) == ["clean.tif", "noisy.tif"]


def test_an_unstable_step_names_the_limit(aniso):
    assert (
        "stable limit of" in aniso("diffuse noisy.tif -o a.tif --scheme explicit --tau 9", 2).err[0]
    )


def test_a_refused_write_keeps_the_old_file(aniso):
    Path("a.png").write_text("old")
    assert "--dtype" in aniso("tvqp noisy.tif -o a.png", 1).err[0]
    assert Path("a.png").read_text() == "old"
    aniso("tvqp noisy.tif -o a.png --dtype uint8")
    assert rms(np.asarray(Image.open("a.png")) - tifffile.imread("clean.tif")) < 8


def test_transparent_pixels_leave_no_rim(aniso):
    disc = np.hypot(*(np.indices((48, 48)) - 24)) < 15
    grey = aniso_cli.add_noise(np.full((48, 48, 3), 128, np.uint8), noise=20)
    Image.fromarray(
        np.dstack([np.where(disc[..., None], grey, np.uint8([0, 255, 0])), disc * np.uint8(255)])
    ).save("a.png")
    aniso("tvqp a.png -o b.png --noise 20")
    result = np.asarray(Image.open("b.png")).astype(int)
    np.testing.assert_array_equal(result[..., 3], disc * 255)
    assert abs((result[..., 1] - result[..., 0])[disc].mean()) < 3
    assert result[disc, :3].std() < 6


@pytest.mark.parametrize("arguments", [["--help"], ["tvqp", "--help"]])
def test_help_imports_no_numpy(arguments):
    script = (
        f"import sys, aniso_cli.cli.main as m; m.run({arguments}); print('numpy' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment()).split()[-1]
        == b"False"
    )


@pytest.mark.usefixtures("pair")
@pytest.mark.parametrize("command", ["estimate-angles", "estimate-shear"])
def test_the_page_shows_a_map(aniso, command, tmp_path):
    aniso(f"{command} noisy.tif --plot figure.png --report page.html")
    steps = """
      const map = one("#figure img");
      while (!map.complete) await new Promise((resolve) => setTimeout(resolve, 5));
      found.figure = [map.checkVisibility(), map.naturalWidth];
    """
    found = drive(Path("page.html").read_bytes(), steps, tmp_path)
    assert found["figure"] == [True, Image.open("figure.png").width]


@pytest.mark.usefixtures("pair")
def test_the_panel_of_models_needs_two_that_lead_in_different_places(aniso):
    aniso("denoise noisy.tif --choice gwl:1:0.4,corners:1:0.6 --plot one.png")
    aniso("denoise noisy.tif --choice gwl:1:1/0/0,corners:1:0/1/1 --plot two.png")
    aniso("tvqp noisy.tif --plot none.png")
    one, two, none = (Image.open(f"{name}.png").height for name in ("one", "two", "none"))
    assert none == one < two


@pytest.mark.usefixtures("pair")
@pytest.mark.parametrize("suffix", ["fits", "npy", "pgm", "mkv"])
def test_nans_that_an_output_cannot_mark_are_named(aniso, suffix):
    image = tifffile.imread("noisy.tif")
    image[5, 5] = np.nan
    tifffile.imwrite("hole.tif", image)
    whole, holed = (
        "".join(aniso(f"tvqp {name}.tif --dtype uint8 -o out.{suffix}").err)
        for name in ("noisy", "hole")
    )
    assert "NaNs become 0" in holed
    assert "NaNs" not in whole
