"""What only a real process shows: pipes, signals, full disks and the kernel cache."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import aniso_cli
from aniso_cli.cli.main import expanded
from tests.support import environment, spawn

pytestmark = [
    pytest.mark.usefixtures("pair"),
    pytest.mark.skipif(os.name != "posix", reason="POSIX"),
]
PIPE = subprocess.PIPE


def test_a_pipe_equals_files(aniso):
    first = spawn("add-noise clean.tif --noise 40 -o - -q", stdout=PIPE)
    second = spawn("tvqp - -o piped.tif -q", stdin=first.stdout)
    assert (second.wait(), first.wait()) == (0, 0)
    aniso("tvqp noisy.tif -o direct.tif")
    assert Path("piped.tif").read_bytes() == Path("direct.tif").read_bytes()


@pytest.mark.parametrize(
    "line", ["add-noise clean.tif --noise 9 -o - -q", "compare clean.tif noisy.tif"]
)
def test_a_closed_pipe_ends_quietly(line):
    reading, writing = os.pipe()
    os.close(reading)
    process = spawn(line, stdout=writing)
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == (b"", 141)


def test_the_file_on_stdin_is_an_input():
    with Path("noisy.tif").open("rb") as file:
        assert spawn("tvqp - -o noisy.tif", stdin=file).wait() == 2


@pytest.mark.parametrize(
    ("number", "jobs"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGTERM, 1)]
)
def test_a_signal_ends_a_long_solve_and_keeps_the_old_output(aniso, number, jobs):
    aniso("sample rectangles --size 1500 --noise 50 -o large.tif")
    Path("out").mkdir()
    Path("out/large.tif").write_text("old")
    process = spawn(
        f"tvqp noisy.tif large.tif -o out --weight 900 --bregman 30 -j {jobs} --json -q",
        stdout=PIPE,
    )
    process.stdout.readline()  # the small one is done
    process.send_signal(number)
    try:
        assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 128 + number)
    finally:
        process.kill()
    assert Path("out/large.tif").read_text() == "old"
    assert len(list(Path("out").iterdir())) == 2


def test_a_full_disk_keeps_the_old_output():
    import resource

    Path("a.tif").write_text("old")
    process = spawn(
        "add-noise clean.tif --noise 9 -o a.tif",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
    )
    [line] = process.communicate()[1].splitlines()
    assert (process.returncode, Path("a.tif").read_text()) == (1, "old")
    assert b"cannot write" in line
    assert not list(Path().glob(".*"))


def test_runs_share_a_cold_cache_and_later_ones_do_not_compile(tmp_path):
    cold = environment(ANISO_SHIPPED_KERNELS="0", NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    runs = [spawn(f"tvqp noisy.tif --model rof --weight 30 -o {k}.tif", env=cold) for k in range(4)]
    assert b"compiling" in b"".join(run.communicate()[1] for run in runs)
    assert len({Path(f"{k}.tif").read_bytes() for k in range(4)}) == 1
    later = spawn("tvqp clean.tif --model rof --weight 9 -o 4.tif", env=cold)
    assert b"compiling" not in later.communicate()[1]
    assert later.returncode == 0
    for suffix in ("nbc", "nbi"):
        for file in (tmp_path / "cache").rglob(f"*.{suffix}"):
            file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        damaged = spawn(f"tvqp noisy.tif --model rof --weight 30 -o {suffix}.tif", env=cold)
        assert b"cannot compile" not in damaged.communicate()[1]
        assert Path(f"{suffix}.tif").read_bytes() == Path("0.tif").read_bytes()


def test_no_writable_cache_folder(tmp_path):
    """A file in the place of each cache folder stops root too, as permissions would not."""
    package = tmp_path / "site" / "aniso_cli"
    shutil.copytree(
        Path(aniso_cli.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    homeless = environment(
        PYTHONPATH=str(package.parent),
        HOME=os.devnull,
        XDG_CACHE_HOME=os.devnull,
        NUMBA_CACHE_DIR="",
        ANISO_SHIPPED_KERNELS="0",
    )
    process = spawn("tvqp noisy.tif --model rof --weight 30 -o a.tif", env=homeless)
    assert b"compiling" in process.communicate()[1]
    assert process.returncode == 0


def test_the_twins_need_no_numba():
    script = (
        "import sys; from aniso_cli.cli.main import run;"
        "print(run('denoise noisy.tif -o a.tif --backend numpy'.split()), 'numba' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script], env=environment()) == b"0 False\n"
    )


def test_a_numba_without_what_we_use_gives_the_twins_and_a_warning(aniso):
    script = (
        "import numba.extending; del numba.extending.lower_builtin;"
        "from aniso_cli.cli.main import main; main()"
    )
    line = [sys.executable, "-c", script, "tvqp", "noisy.tif", "-o", "a.tif"]
    done = subprocess.run(
        line, env=environment(ANISO_SHIPPED_KERNELS="0"), capture_output=True, check=True
    )
    assert b"Numba cannot compile" in done.stderr
    aniso("tvqp noisy.tif --backend numpy -o b.tif")
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes()


def test_a_users_numba_keeps_its_blas():
    script = (
        "import aniso_cli.engine.runtime.compiler, numba.np.arraymath as m; print(m._HAVE_BLAS)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], env=environment()) == b"True\n"


def test_a_limit_on_the_address_space_lowers_the_default():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30));"
        "from aniso_cli.engine.runtime.machine import free_memory; print(free_memory())"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment())) < 2**30


def test_wildcards_as_windows_leaves_them():
    Path("b [1].tif").touch()
    line = ["tvqp", "*n.tif", "b [1].t?f", "-o", "{stem}.png", "none*"]
    assert expanded(line) == ["tvqp", "clean.tif", "b [1].tif", "-o", "{stem}.png", "none*"]


def test_shell_completion():
    asking = environment(
        _ANISO_COMPLETE="bash_complete", COMP_WORDS="aniso tvqp --model r", COMP_CWORD="3"
    )
    assert spawn("", env=asking, stdout=PIPE).communicate()[0].split() == [
        b"plain,rotated",
        b"plain,rof",
    ]


@pytest.mark.usefixtures("pair")
def test_it_runs_with_the_compiler_switched_off():
    process = spawn("tvqp noisy.tif -o plain.tif", env=environment(NUMBA_DISABLE_JIT="1"))
    _, messages = process.communicate()
    assert process.returncode == 0, messages
