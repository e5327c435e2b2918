"""The manual is true: its commands run, its links lead somewhere and its pages are current."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from aniso_cli.cli.main import aniso as program
from scripts import manual
from tests.support import ROOT, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture
def run(aniso, pair, tmp_path):
    """Runs a program among the files that the examples name, with `aniso` on the path."""
    aniso("sample moving --size 32 --noise 20 -o movie.tif")
    for seed in range(2):
        aniso(f"sample polygons --size 48 --noise 20 --seed {seed} -o photos/{seed}.png")
    script = tmp_path / "bin" / "aniso"
    script.parent.mkdir()
    script.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m aniso_cli "$@"\n')
    script.chmod(0o755)
    env = environment(PATH=f"{script.parent}{os.pathsep}{os.environ['PATH']}", MAKEFLAGS="")

    def run_program(*command):
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "warning" not in done.stderr

    return run_program


def run_line(line, aniso, run):
    if line.startswith("aniso ") and "|" not in line:
        assert not [said for said in aniso(line.removeprefix("aniso ")).err if "no effect" in said]
    elif shutil.which("bash"):
        run("bash", "-o", "pipefail", "-c", line)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda p: p.name
)
def test_examples_of_the_manual_run(page, aniso, run):
    for line in "".join(blocks(page, "sh")).splitlines():
        run_line(line, aniso, run)
    for script in blocks(page, "python"):
        run(sys.executable, "-c", script)
    for rules in blocks(page, "make"):
        Path("Makefile").write_text(rules)
        run("make", "-j4")


@pytest.mark.parametrize("command", program.commands.values(), ids=program.commands)
def test_examples_of_the_help_run(command, aniso, run):
    examples = re.findall(r"^ +(aniso .*)", command.help, re.MULTILINE)
    assert examples
    for line in examples:
        run_line(line, aniso, run)


def test_man_pages_are_current():
    written = {path.name: path.read_text("utf-8") for path in manual.FOLDER.iterdir()}
    assert written == manual.pages(), "run: make man"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
