"""Builds the kernels. setup.py calls it for a wheel, and `make kernels` for a clone.

It takes the compiler from CC, and further flags from CFLAGS.
"""

import argparse
import ast
import os
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

from aniso_cli.engine.runtime.library import BUILT, ENGINE, VARIANTS, file_name
from aniso_cli.engine.runtime.machine import usable_cores
from aniso_cli.engine.runtime.tracing import Loop, loop_of

# None lets the compiler reorder sums or assume finite values: a diverged run has to stay visible.
FLAGS = "-std=c11 -O3 -fopenmp-simd -ffp-contract=fast -fno-math-errno -fno-trapping-math"
# Or two copies of a formula in one loop are fused differently, and a pixel's last bit depends on
# its column in the tile. The steering of corners turns that bit into several grey levels.
FORMULA_FLAG = "-ffp-contract=off"
ZIG = [sys.executable, "-m", "ziglang", "cc"]
OLDEST_MACOS = "11.0"


class BuildError(Exception):
    """With what the compiler said."""


def find_compiler() -> list[str] | None:
    """The first that runs. On Windows, gcc does not align the stack for AVX."""
    known = [ZIG] if sys.platform == "win32" else [["cc"], ["gcc"], ["clang"], ZIG]
    named = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in [named] if named else known:
        try:
            subprocess.run([*command, "--version"], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            continue
        return command
    return None


def formula_loops() -> Iterator[Loop]:
    """Of every function at the top of a module that is declared to return `Plane` or `Planes`."""
    root = ENGINE.parents[1]
    for path in sorted(ENGINE.parent.rglob("*.py")):
        text = path.read_text("utf-8")
        for node in ast.parse(text).body if "-> Plane" in text else []:
            if isinstance(node, ast.FunctionDef) and _named(node.returns) in ("Plane", "Planes"):
                parts = path.relative_to(root).with_suffix("").parts
                module = import_module(".".join(parts).removesuffix(".__init__"))
                kinds = [_named(argument.annotation) for argument in node.args.args]
                planes = kinds.count("Plane")
                yield loop_of(getattr(module, node.name), planes, len(kinds) - planes)


def _named(annotation: ast.expr | None) -> str:
    return annotation.id if isinstance(annotation, ast.Name) else ""


def compiler_line(target: str = "") -> list[str]:
    """For this machine, or through Zig for a `target` such as aarch64-linux-gnu."""
    compiler = ZIG if target else find_compiler()
    if not compiler:
        raise BuildError("no C compiler runs; install gcc or clang, or: pip install ziglang")
    if sys.platform == "darwin" and compiler is ZIG:
        target = target or f"native-macos.{OLDEST_MACOS}"
    elif sys.platform == "darwin":
        compiler = [*compiler, f"-mmacosx-version-min={OLDEST_MACOS}"]
    if compiler is ZIG:  # which would assume this very processor, and keep debugging data
        compiler = [*ZIG, "-target", target or "native", "-mcpu=baseline", "-s"]
    own = shlex.split(os.environ.get("CFLAGS", ""))
    return [*compiler, "-fPIC", f"-I{ENGINE}", *FLAGS.split(), *own]


def compile_library(line: list[str], variant: str, sources: list[Path], out: Path) -> None:
    """The link is without the variant's flags, or Zig would build its C library for each."""

    def run(*arguments: str | Path) -> None:
        command = [*line, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise BuildError(f"{shlex.join(command)} failed:\n{done.stderr}")

    def compile_one(source: Path, target: str) -> None:
        own = [FORMULA_FLAG] if source.name == "formulas.c" else []
        run(*VARIANTS[variant].split(), *own, "-c", source, "-o", target)

    objects = [f"{out}.{k}.o" for k in range(len(sources))]
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(compile_one, sources, objects))
    run("-shared", *objects, "-lm", "-o", out)


def build(folder: Path = BUILT, target: str = "") -> None:
    """Put every variant for the processor into the folder, unless it is there and current."""
    line = compiler_line(target)
    is_x86 = (target or platform.machine()).lower().startswith(("x86_64", "amd64"))
    for_windows = "windows" in target if target else sys.platform == "win32"
    names = {name: file_name(name, for_windows) for name in (VARIANTS if is_x86 else ["baseline"])}
    loops = {loop.name: loop.text for loop in formula_loops()}
    remark = f"// Written by build.py for {shlex.join(line)} {FORMULA_FLAG} and {VARIANTS}"
    text = "\n".join([remark, '#include "runtime/formulas.h"\n', *loops.values()])
    source = folder / "formulas.c"
    is_complete = all(path.exists() for path in (source, *(folder / n for n in names.values())))
    if is_complete and source.read_text("utf-8") == text:
        return
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (source, *folder.glob("kernels-*")):
        stale.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        new = Path(scratch)
        (new / source.name).write_text(text, "utf-8")
        sources = [new / source.name, *sorted(ENGINE.glob("*/*.c"))]
        for variant, name in names.items():
            compile_library(line, variant, sources, new / name)
        for name in (*names.values(), source.name):
            (new / name).replace(folder / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=BUILT)
    parser.add_argument(
        "--target", default="", help="cross-compile with Zig: aarch64-linux-gnu, ..."
    )
    try:
        build(**vars(parser.parse_args()))
    except BuildError as error:
        sys.exit(str(error))
