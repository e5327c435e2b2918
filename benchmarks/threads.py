"""How many times as fast two threads are as one.

Shared machines change their pace from second to second, so the two counts take turns.
"""

import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import aniso_cli
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.execution import executing, side_by_side
from aniso_cli.engine.tv import solve
from aniso_cli.engine.tv.penalty import ForwardPenalty
from benchmarks.common import noisy, seconds
from benchmarks.processes import ANISO, photograph, write_noisy

SIDES = 1024, 2048, 4096
# Fresh pages can cost a virtual machine seconds, which would pass for a gain in a few turns.
SECONDS, LEAST_TURNS = 3, 4


def speed_up(run: Callable[..., object]) -> float:
    """Best time over best time, for a job that takes `threads`."""
    pairs: list[list[float]] = []
    while len(pairs) < LEAST_TURNS or np.sum(pairs) < SECONDS:
        pairs.append([seconds(partial(run, threads=n), 1) for n in (1, 2)])
    one, two = np.min(pairs, axis=0)
    return float(one / two)


def solver(image: np.ndarray, threads: int) -> None:
    with executing(threads=threads):
        solve(Frame(image[None]), ForwardPenalty(25), 0.8)


def two_solvers(image: np.ndarray, threads: int) -> None:
    """Nothing is shared or serial here, so this is what the machine's second core is worth."""
    with executing(threads=threads):
        side_by_side([partial(solver, image, 1)] * 2)


def process(file: Path, threads: int) -> None:
    arguments = "tvqp", file, "-o", file.with_name("out.tif"), "--threads", str(threads), "-q"
    subprocess.run([*ANISO, *arguments], check=True)


def _row(name: str, job: Callable[..., object], inputs: list) -> None:
    cells = (f"{speed_up(partial(job, each)):.2f}" for each in inputs)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    images = [noisy(photograph(side), 25) for side in SIDES]
    print("| Two threads over one | 1 MP | 4 MP | 16 MP |\n|---|---|---|---|")
    _row("Two independent solves (the machine)", two_solvers, images)
    _row("The `rof` solver", solver, images)
    _row("`tvqp --model rof`", partial(aniso_cli.tvqp, model="rof", weight=25), images)
    for command in ("tvqp", "adaptive-tv", "diffuse", "gwl"):
        _row(f"`{command}`", getattr(aniso_cli, command.replace("-", "_")), images)
    with tempfile.TemporaryDirectory() as scratch:
        files = [write_noisy(Path(scratch, f"{side}.tif"), side) for side in SIDES]
        _row("`tvqp`, whole process", process, files)
