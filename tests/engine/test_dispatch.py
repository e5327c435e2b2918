import importlib.util
import subprocess
import sys

import numpy as np
import pytest

from aniso_cli import adaptive_tv, sample
from aniso_cli.engine.runtime import dispatch
from benchmarks.common import noisy
from scripts import ship
from tests.support import environment, rms

needs_library = pytest.mark.skipif(not dispatch.library(), reason="no library for this machine")


@needs_library
def test_the_library_is_current():
    stale = [kernel.name for kernel, signature in ship.listed() if not kernel.shipped(signature)]
    assert stale == [], "run: make kernels"


@needs_library
@pytest.mark.usefixtures("pair")
def test_a_first_run_needs_no_compiler():
    script = (
        "import sys; from aniso_cli.cli.main import run;"
        "print(run('denoise noisy.tif -o a.tif'.split()), 'numba' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", script], env=environment())
    assert said == b"0 False\n"


@needs_library
def test_numba_on_this_machine_gives_the_same(tmp_path):
    image, file = noisy(sample("polygons", size=70), 30), tmp_path / "image.npy"
    np.save(file, image)
    script = (
        "import sys, numpy as np, aniso_cli;"
        "np.save(sys.argv[1], aniso_cli.adaptive_tv(np.load(sys.argv[1])).image);"
        "assert 'numba' in sys.modules"
    )
    subprocess.check_call(
        [sys.executable, "-c", script, file], env=environment(ANISO_SHIPPED_KERNELS="0")
    )
    assert rms(np.load(file) - adaptive_tv(image).image) < 0.01


def test_an_edit_to_a_part_of_a_formula_changes_its_symbol(tmp_path):
    source = "K = 2\n\n\ndef inner(x):\n    return K * x\n\n\ndef outer(x):\n    return inner(x)\n"

    def symbol(name, text):
        (path := tmp_path / f"{name}.py").write_text(text)
        spec = importlib.util.spec_from_file_location(name, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return dispatch.Kernel("outer", module.outer).symbol("")

    plain = symbol("plain", source)
    assert symbol("elsewhere", f"# A remark.\n{source}") == plain
    assert symbol("constant", source.replace("2", "3")) != plain
    assert symbol("helper", source.replace("*", "+")) != plain
