import json
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

from aniso_cli.cli import main
from aniso_cli.engine.runtime import dispatch

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real images, which lies beside the checkout and is not part of it."""
    if not DATA.is_dir():
        pytest.skip("the real test images are not installed")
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
        assert "cannot compile" not in err
        lines = [line for line in err.splitlines() if "compiling" not in line]
        records = [json.loads(line) for line in out.splitlines() if line.startswith("{")]
        return SimpleNamespace(out=out, err=lines, records=records)

    return run


@pytest.fixture
def pair(aniso):
    """clean.tif and noisy.tif in the working folder: 96² floats, with noise 40."""
    aniso("sample rectangles --size 96 --dtype float32 -o clean.tif")
    aniso("add-noise clean.tif --noise 40 -o noisy.tif")


@pytest.fixture(scope="session", autouse=True)
def every_kernel_is_shipped():
    """Or users would wait for the compiler."""
    shipped, missing = dispatch.Kernel.shipped, set()

    def noting(kernel, signature):
        entry = shipped(kernel, signature)
        if not entry and (not kernel.formula or kernel.formula.__module__.startswith("aniso_cli")):
            missing.add(f"{kernel.name} {signature}")
        return entry

    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(dispatch.Kernel, "shipped", noting)
        yield
    if dispatch.library() and missing:
        pytest.fail(
            "put these into scripts/kernels.txt and run make kernels:\n" + "\n".join(missing)
        )
