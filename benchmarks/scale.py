"""Whole processes: every command at three sizes, start-up and batches."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import tifffile

import aniso_cli
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.tv import solve
from aniso_cli.engine.tv.penalty import ForwardPenalty
from benchmarks.common import Row, noisy, print_targets, seconds
from benchmarks.processes import ANISO, cost, photograph, wall_seconds, write_noisy

ONE_LINER = (
    "import sys; from skimage import io, restoration, util; io.imsave(sys.argv[2], "
    "util.img_as_ubyte(restoration.denoise_tv_chambolle(io.imread(sys.argv[1])).clip(0, 1)))"
)
COMMANDS = ("denoise", "tvqp", "adaptive-tv", "diffuse", "gwl", "estimate-angles", "estimate-shear")


def _time(*arguments: object, repeats: int = 3) -> float:
    return wall_seconds(*ANISO, *arguments, "-q", repeats=repeats)


def speed(folder: Path) -> Iterator[Row]:
    small, large, out = (
        write_noisy(folder / "s.tif", 256),
        write_noisy(folder / "l.tif", 1024),
        folder / "o.tif",
    )
    peer = partial(wall_seconds, sys.executable, "-c", ONE_LINER, repeats=5)
    start_up = _time("tvqp", small, "-o", out, repeats=5)
    yield "256² `tvqp` over a scikit-image one-liner", start_up / peer(small, out), "≤", 1.5
    for command, target in (("tvqp", 2.5), ("denoise", 4)):
        ours = _time(command, small, "-o", out, repeats=9)
        ratio = ours / wall_seconds(sys.executable, "-c", "import numpy", repeats=9)
        yield f"256² `{command}` over importing NumPy", ratio, "≤", target
    yield (
        "`ellipse` at 1 MP over that one-liner",
        _time("adaptive-tv", large, "-o", out) / peer(large, out),
        "≤",
        2,
    )

    (folder / "many").mkdir()
    images = [
        noisy(photograph(256), 25, seed).round().clip(0, 255).astype(np.uint8)
        for seed in range(100)
    ]
    for k, each in enumerate(images):
        tifffile.imwrite(folder / "many" / f"{k}.tif", each)
    compute = seconds(lambda: [aniso_cli.tvqp(each) for each in images], repeats=1)
    batch = _time("tvqp", folder / "many", "-o", folder / "done", repeats=1)
    yield (
        "100 images of 256² over their compute time and one start-up",
        batch / (compute + start_up),
        "≤",
        1.3,
    )


def pace() -> Iterator[Row]:
    """The large image repeats the small one, so that both get the same defaults."""
    small, large = (noisy(photograph(side), 25) for side in (1024, 4096))
    calls = {f"`{name}`": getattr(aniso_cli, name.replace("-", "_")) for name in COMMANDS[:5]}
    calls["The `rof` solver"] = lambda image: solve(Frame(image[None]), ForwardPenalty(25), 0.8)
    for name, call in calls.items():
        ratio = seconds(partial(call, large), repeats=2) / 16 / seconds(partial(call, small))
        yield f"{name}: time a pixel at 16 MP over that at 1 MP, in process", ratio, "≤", 1.3


def print_commands(folder: Path) -> None:
    files = [write_noisy(folder / f"{side}.tif", side) for side in (256, 1024, 4096)]
    print("| Command | 256² | 1 MP | 16 MP |\n|---|---|---|---|")
    for command in (*COMMANDS, "find-rectangles"):
        out = folder / ("o.tif" if command in COMMANDS else "o.json")
        runs = (partial(cost, command, file, "-o", out, "--max-memory", "16G") for file in files)
        cells = (f"{t:.1f} s, {m / 2**20:.0f} MiB" for t, m in (min(run(), run()) for run in runs))
        print(f"| `{command}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_commands(Path(scratch))
        print_targets(chain(speed(Path(scratch)), pace()))
