import gc
import os
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import aniso_cli
from aniso_cli.pipeline.sinks import Written

NAMES = ["a b.png", "café.PNG", "deep/er/c.png"]


@pytest.fixture
def tree(aniso):
    for seed, name in enumerate(NAMES):
        aniso(f"sample polygons --size 48 --seed {seed} -o 'clean/{name}'")
    aniso("add-noise clean -r --noise 20 -o in")
    Path("in/notes.txt").write_text("no image")
    Path("in/._a b.png").write_text("a resource fork")


def files(folder):
    return sorted(
        str(path.relative_to(folder)) for path in Path(folder).rglob("*") if path.is_file()
    )


@pytest.mark.usefixtures("tree")
class TestFolders:
    def test_the_tree_is_mirrored_and_paired(self, aniso):
        records = aniso("tvqp in -r -o out --reference clean --json -j 2").records
        assert files("out") == NAMES
        assert all(record["psnr"] > record["psnr_before"] + 5 for record in records)
        last = aniso("compare clean out -r").out.splitlines()[-1].split()
        assert last[:2] == ["mean", f"{np.mean([record['psnr'] for record in records]):.2f}"]
        aniso("tvqp in -r -o serial -j 1")
        assert all(Path("out", n).read_bytes() == Path("serial", n).read_bytes() for n in NAMES)

    def test_templates(self, aniso):
        aniso("estimate-angles in -r -o 'maps/{stem}.angles.tif'")
        assert files("maps") == ["a b.angles.tif", "café.angles.tif", "deep/er/c.angles.tif"]
        aniso("tvqp in -r --angles 'maps/{stem}.angles.tif' -o 'out/{stem}.tif'")
        assert len(aniso("compare clean out -r --json").records) == 3

    def test_a_bad_file_stops_nothing(self, aniso):
        Path("in/bad.png").write_bytes(Path("in/a b.png").read_bytes()[:200])
        run = aniso("tvqp in absent.png -o out -q --report r.json", 1)
        assert files("out") == NAMES[:2]
        assert "skipped 1 file(s) (1 .txt)" in run.err[0]
        assert ["bad.png" in run.err[1], "absent.png" in run.err[2]] == [True, True]
        assert run.err[3:] == ["aniso: 2 done, 2 failed"]

    def test_update_resumes(self, aniso):
        aniso("tvqp in -r -o in/out")
        Path("in/out/a b.png").unlink()
        os.utime("in/out/café.PNG", (1, 1))
        records = aniso("tvqp in -r -o in/out --update --json").records
        assert [record.get("skipped", False) for record in records] == [False, False, True]

    def test_two_inputs_for_one_output(self, aniso):
        shutil.copy("in/a b.png", "in/deep/a b.png")
        assert "written twice" in aniso("tvqp in in/deep -o out", 2).err[-1]
        assert "one file for many" in aniso("tvqp in -o out.png", 2).err[-1]
        assert not Path("out").exists()

    def test_one_choice_for_all(self, aniso):
        records = aniso("denoise in -r -o out --choice first --json").records
        alone = aniso("denoise 'in/a b.png' --json").records[0]
        assert {record["parameters"]["choice"] for record in records} == {
            alone["parameters"]["choice"]
        }

    def test_a_blank_frame_does_not_choose_for_the_others(self, aniso):
        Image.new("L", (40, 40)).save("blank.png")
        _, second = aniso("denoise blank.png 'in/a b.png' --choice first --json").records
        assert second["removed"] == aniso("denoise 'in/a b.png' --json").records[0]["removed"] > 1


@pytest.mark.usefixtures("pair")
@pytest.mark.parametrize(
    "options",
    [
        "-o noisy.tif",
        "-o ./x/../noisy.tif",
        "-o soft.tif",
        "-o hard.tif",
        "-o .",
        "-o clean.tif --reference clean.tif",
    ],
)
def test_an_input_is_never_overwritten(aniso, options):
    Path("soft.tif").symlink_to("noisy.tif")
    Path("hard.tif").hardlink_to("noisy.tif")
    before = [Path(name).read_bytes() for name in ("noisy.tif", "clean.tif")]
    assert "would overwrite the input" in aniso(f"tvqp noisy.tif {options}", 2).err[0]
    assert [Path(name).read_bytes() for name in ("noisy.tif", "clean.tif")] == before


def test_a_folder_of_frames_is_the_same_as_a_stack(aniso):
    film = aniso_cli.add_noise(aniso_cli.sample("moving", size=32)[:11].astype(np.uint8), noise=15)
    Path("frames").mkdir()
    for t, frame in enumerate(film):
        Image.fromarray(frame).save(f"frames/f{t}.png")
    expected = aniso_cli.adaptive_tv(film, model="spacetime").image
    aniso("adaptive-tv frames --sequence --model spacetime -o out")
    np.testing.assert_array_equal([Image.open(f"out/f{t}.png") for t in range(11)], expected)
    aniso("adaptive-tv frames --sequence --model spacetime -o out.tif")
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)
    Image.new("L", (9, 9)).save("frames/f99.png")
    assert "f99.png" in aniso("tvqp frames --sequence -o out", 1).err[0]


def test_a_volume_takes_its_spacing_from_the_file(aniso):
    volume = np.random.default_rng(0).integers(0, 99, (2, 4, 16, 16), np.uint8)
    metadata = {"axes": "TZYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite("v.tif", volume, imagej=True, resolution=(2, 2), metadata=metadata)
    parameters = aniso("adaptive-tv v.tif --model spacetime -o w.tif --json").records[0][
        "parameters"
    ]
    assert (parameters["spacing"], parameters["speckles"]) == (3, False)
    assert tifffile.TiffFile("w.tif").series[0].axes == "TZYX"


def test_frames_with_different_nodata_are_refused(aniso):
    Path("frames").mkdir()
    for k, nodata in enumerate(("-9999", "-1")):
        tifffile.imwrite(
            f"frames/{k}.tif", np.zeros((8, 8), np.int16), extratags=[(42113, "s", 0, nodata)]
        )
    assert "nodata" in aniso("tvqp frames --sequence -o out", 1).err[0]


@pytest.mark.usefixtures("tree")
def test_a_gate_misses_no_result(aniso):
    aniso("compare clean in -r --min-psnr 10")
    Path("in/a b.png").unlink()
    skipped, missed, _ = aniso("compare clean in -r --min-psnr 10", 1).err
    assert "1 .txt" in skipped and "a b.png" in missed


@pytest.mark.usefixtures("tree")
def test_an_idle_update_keeps_the_report(aniso):
    aniso("tvqp in -o out --report r.csv")
    report = Path("r.csv").read_text()
    aniso("tvqp in -o out --report r.csv --update")
    assert Path("r.csv").read_text() == report


def test_a_batch_gets_independent_noise(aniso):
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", np.zeros((64, 64), np.float32))
    aniso("add-noise a.tif b.tif --noise 1 -o out")
    first, second = (tifffile.imread(f"out/{name}.tif") for name in "ab")
    assert abs((first * second).mean()) < 0.1 < first.std()


def test_an_empty_name_is_not_the_current_folder(aniso):
    assert "empty" in aniso("tvqp '' -o out", 2).err[0]


def test_rounding_a_unit_range_away_is_told(aniso):
    tifffile.imwrite("a.tif", np.random.default_rng(0).random((32, 32), np.float32))
    assert "without rescaling" in aniso("tvqp a.tif -o a.png --dtype uint8", 0).err[0]


def test_a_folder_of_every_format_is_restored_in_kind(aniso):
    names = [f"a.{suffix}" for suffix in ("avif", "fits", "j2k", "jp2", "npy", "png", "tga")]
    for name in names:
        aniso(f"sample polygons --size 48 --noise 20 -o in/{name}")
    aniso("tvqp in -o out")
    assert files("out") == names
    records = aniso("compare out/a.png out --json").records
    assert [record["identical"] for record in records] == [True] * len(names)
    assert not aniso("compare in/a.png out/a.png --json").records[0]["identical"]


def test_what_a_folder_holds_besides_images_is_counted(aniso):
    aniso("sample polygons --size 16 -o in/a.png")
    for name in (".hidden", "b.tfw", "b.tif.aux.xml", "b.tif.ovr", "b.tif.msk", "b.PRJ"):
        Path("in", name).touch()
    assert aniso("compare in/a.png in").err == []
    for name in ("b.js.map", "c.czi", "d.CZI", "README"):
        Path("in", name).touch()
    assert aniso("compare in/a.png in").err == [
        "aniso: warning: in: skipped 4 file(s) (2 .czi, 1 .map, 1 without a suffix); "
        "name one to see why"
    ]


@pytest.mark.parametrize(
    ("names", "fold"),
    [
        (("Roof.png", "roof.png"), str.casefold),
        (("Up/a.png", "up/a.png"), str.casefold),
        (("caf\u00e9.png", "cafe\u0301.png"), lambda name: unicodedata.normalize("NFD", name)),
    ],
)
def test_names_that_the_output_folder_confuses(aniso, monkeypatch, names, fold):
    for name in names:
        aniso(f"sample polygons --size 16 -o in/{name}")
    if len(files("in")) < 2:
        pytest.skip("this file system cannot hold both inputs")
    card = Path("card").resolve()
    card.mkdir()

    def folding(call):
        def folded(path, *others, **options):
            start, inside, rest = str(path).partition(f"{card}{os.sep}")
            top, separator, below = rest.partition(os.sep)
            return call(Path(start + inside + top + separator + fold(below)), *others, **options)

        return folded

    with monkeypatch.context() as patch:
        patch.setattr(Path, "mkdir", folding(Path.mkdir))
        patch.setattr(Path, "exists", folding(Path.exists))
        assert "would be one file" in aniso("add-noise in -r --noise 1 -o card/out", 2).err[0]
    assert list(card.iterdir()) == []
    aniso("add-noise in -r --noise 1 -o card/out")
    assert files("card/out") == sorted(names)


def test_compare_hints_at_the_peak_of_twelve_bits(aniso):
    for name, top in (("a", 4095), ("b", 4000), ("c", 40_000)):
        tifffile.imwrite(f"{name}.tif", np.full((16, 16), top, np.uint16))
    assert aniso("compare a.tif b.tif").err[0].endswith("--peak 4095")
    assert aniso("compare a.tif b.tif --peak 65535").err == aniso("compare c.tif b.tif").err == []


@pytest.mark.usefixtures("pair")
def test_a_finished_job_frees_its_files_without_the_collector(aniso):
    def outputs():
        return sum(type(each) is Written for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = outputs()
        aniso("tvqp noisy.tif --weight 0 -o out.tif")
        assert outputs() == before
    finally:
        gc.enable()
