"""The kernels' build, and what a user meets where it is missing or stale."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import aniso_cli
from aniso_cli.engine.runtime import build, library
from tests.support import ROOT, environment, spawn

PACKAGE = Path(aniso_cli.__file__).parent


def copy_of_package(folder, *without):
    ignored = shutil.ignore_patterns("__pycache__", *without)
    return shutil.copytree(PACKAGE, folder / "aniso_cli", ignore=ignored)


def run_tvqp(output, status=0, **variables):
    process = spawn(f"tvqp noisy.tif --weight 30 -o {output}", env=environment(**variables))
    said = process.communicate()[1].decode()
    assert process.returncode == status, said
    return said


@pytest.mark.usefixtures("pair")
@pytest.mark.parametrize("fault", ["missing", "stale", "damaged"])
def test_without_a_sound_build_the_twins_run_and_one_line_says_why(fault, aniso, tmp_path):
    built = copy_of_package(tmp_path / "site") / library.BUILT.relative_to(PACKAGE)
    if fault == "missing":
        shutil.rmtree(built)
    elif fault == "stale":
        with (built.parent / "lanes.h").open("a") as header:
            header.write("// An edit.\n")
    else:
        (built / library.file_name(library.variant())).write_text("no library")
    assert run_tvqp("a.tif", PYTHONPATH=str(tmp_path / "site")).count(library.UNBUILT) == 1
    aniso("tvqp noisy.tif --weight 30 --backend numpy -o b.tif")
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes()


@pytest.mark.usefixtures("pair")
def test_a_run_needs_no_compiler_and_no_folder_of_its_own(aniso):
    assert "slowly" not in run_tvqp("a.tif", PATH="", HOME="/dev/null", XDG_CACHE_HOME="/dev/null")
    for backend in ("compiled", "numba", "numpy"):
        aniso(f"tvqp noisy.tif --weight 30 --backend {backend} -o {backend}.tif")
        is_equal = Path(f"{backend}.tif").read_bytes() == Path("a.tif").read_bytes()
        assert is_equal == (backend != "numpy")


def test_numba_is_another_name_of_the_default_backend():
    image = np.random.default_rng(0).normal(size=(20, 20))
    default, former = (aniso_cli.tvqp(image, **given).image for given in ({}, {"backend": "numba"}))
    np.testing.assert_array_equal(default, former)


@pytest.mark.usefixtures("pair")
def test_a_variant_that_cannot_run_is_refused():
    assert "ANISO_KERNELS is one of baseline" in run_tvqp("a.tif", 2, ANISO_KERNELS="avx9")


def test_the_variants_are_those_that_numpy_finds():
    features = np._core._multiarray_umath.__cpu_features__
    needs = {"baseline": [], "avx2": ["AVX2", "FMA3"], "avx512": ["AVX512F", "AVX512BW"]}
    expected = [name for name, flags in needs.items() if all(map(features.get, flags))]
    assert library.usable_variants() == expected


def test_only_an_edit_or_other_flags_build_anew(tmp_path, monkeypatch):
    compiled = []

    def note(line, variant, sources, out):
        compiled.append(variant)
        out.touch()

    def rebuilds():
        compiled.clear()
        build.build(tmp_path)
        assert len(list(tmp_path.glob("kernels-baseline-*"))) == 1
        return "baseline" in compiled

    monkeypatch.setattr(build, "compile_library", note)
    assert [rebuilds(), rebuilds()] == [True, False]
    monkeypatch.setattr(library, "_checksum", lambda: 1)
    assert [rebuilds(), rebuilds()] == [True, False]
    loops = list(build.formula_loops())
    monkeypatch.setattr(build, "formula_loops", lambda: loops[1:])
    assert [rebuilds(), rebuilds()] == [True, False]
    monkeypatch.setenv("CFLAGS", "-DOTHER")
    assert [rebuilds(), rebuilds()] == [True, False]


def test_the_build_imports_no_library_but_those_that_it_asks_for():
    script = (
        "import sys; before = set(sys.modules);"
        "from aniso_cli.engine.runtime.build import formula_loops; list(formula_loops());"
        "new = {name.split('.')[0] for name in set(sys.modules) - before};"
        "print(*sorted(name for name in new - sys.stdlib_module_names if name[0] != '_'))"
    )
    said = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    assert said.split() == ["aniso_cli", "lazy_loader", "numpy"]


def test_a_wheel_is_made_even_if_the_compiler_fails(tmp_path):
    copy_of_package(tmp_path, "built")
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    script = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=environment(PYTHONPATH="", CFLAGS="--no-such-flag"),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "without its kernels" in done.stderr
    [wheel] = (tmp_path / "dist").glob("*-py3-none-*.whl")
    assert not wheel.stem.endswith("any")
    with zipfile.ZipFile(wheel) as archive:
        packed = set(archive.namelist())
    needed = (*PACKAGE.glob("engine/*/*.[ch]"), *PACKAGE.rglob("*.npz"))
    assert {path.relative_to(PACKAGE.parent).as_posix() for path in needed} <= packed
    assert not [name for name in packed if "/built/" in name]
    assert {"LICENSE", "CREDITS.md"} == {Path(name).name for name in packed if "licenses/" in name}
