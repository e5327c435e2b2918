import json
import shlex
from types import SimpleNamespace

import pytest

from aniso_cli.cli import main
from aniso_cli.engine.runtime import formulas, library
from benchmarks.data import DATA, lacking


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which are not part of the repository."""
    if absent := lacking(DATA):
        pytest.skip(f"the real test images are not all installed: no {absent[0]}")
    return DATA


@pytest.fixture
def aniso(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capsys.readouterr()
        returned = main.run(shlex.split(line))
        out, err = capsys.readouterr()
        assert returned == status, err
        assert "unexpected" not in err
        records = [json.loads(line) for line in out.splitlines() if line.startswith("{")]
        return SimpleNamespace(out=out, err=err.splitlines(), records=records)

    return run


@pytest.fixture
def pair(aniso):
    """clean.tif and noisy.tif in the working folder: 96² floats, with noise 40."""
    aniso("sample rectangles --size 96 --dtype float32 -o clean.tif")
    aniso("add-noise clean.tif --noise 40 -o noisy.tif")


@pytest.fixture(autouse=True)
def kernels_are_built(monkeypatch):
    """Or a test of the kernels would pass on their NumPy forms."""

    def fail():
        pytest.fail("the kernels' build is missing or out of date; run make kernels")

    for module in (library, formulas):
        monkeypatch.setattr(module, "report_unbuilt", fail)
