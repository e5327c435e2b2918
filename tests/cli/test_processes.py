"""What only a real process shows: pipes, signals, full disks and limits."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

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
