"""Whole processes: start-up, threads, batches, memory and tiles.

Arguments choose parts: commands, speed, memory.
"""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

import aniso_cli
from aniso_cli.engine.execution import executing
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.tv import solve
from aniso_cli.engine.tv.penalty import ForwardPenalty
from benchmarks.common import Row, bm3d, noisy, print_targets, seconds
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
    yield "Warm 256² `tvqp` over a scikit-image one-liner", start_up / peer(small, out), "≤", 1.5
    yield (
        "`ellipse` at 1 MP over that one-liner",
        _time("adaptive-tv", large, "-o", out) / peer(large, out),
        "≤",
        2,
    )

    image = tifffile.imread(large)
    theirs = seconds(partial(bm3d, image, 25), repeats=1)
    yield (
        "`denoise`, 1 MP photograph: speed-up over BM3D",
        theirs / _time("denoise", large, "-o", out),
        "≥",
        10,
    )
    image = noisy(aniso_cli.sample("polygons", size=1024), 50)
    tifffile.imwrite(folder / "p.tif", image)
    ratio = seconds(partial(bm3d, image, 50), repeats=1) / _time(
        "denoise", folder / "p.tif", "-o", out
    )
    yield "`denoise`, 1 MP of polygons: speed-up over BM3D", ratio, "≥", 10

    image = noisy(photograph(2048), 25)
    runs = {
        "The `rof` solver": partial(solve, Frame(image[None]), ForwardPenalty(25), 0.8),
        "`tvqp --model rof`, in process": partial(aniso_cli.tvqp, image, model="rof", weight=25),
        "`tvqp`, in process": partial(aniso_cli.tvqp, image),
    }
    for name, run in runs.items():
        one, two = (executing(threads=count)(seconds)(run, 4) for count in (1, 2))
        yield f"{name}, 4 MP: two threads over one", one / two, "≥", 1.6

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


def memory(folder: Path) -> Iterator[Row]:
    files = {
        side: write_noisy(folder / f"{side}.tif", side) for side in (256, 1024, 4096, 2592, 8192)
    }
    whole, tiled = folder / "whole.tif", folder / "tiled.tif"
    costs = {side: cost("tvqp", files[side], "-o", whole, "--max-memory", "16G") for side in files}
    yield (
        "`tvqp`: bytes a grey pixel, at 16 MP",
        (costs[4096][1] - costs[256][1]) / 4096**2,
        "≤",
        100,
    )
    pace = {
        side: seconds(partial(aniso_cli.tvqp, tifffile.imread(files[side])), 2) / side**2
        for side in (1024, 4096)
    }
    yield (
        "`tvqp`: time a pixel at 16 MP over that at 1 MP, in process",
        pace[4096] / pace[1024],
        "≤",
        1.3,
    )
    peak = cost("tvqp", files[8192], "-o", tiled, "--max-memory", "1G")[1]
    yield "67 MP with `--max-memory 1G`: peak, MiB", peak / 2**20, "≤", 1024
    difference = np.abs(tifffile.imread(whole).astype(np.int16) - tifffile.imread(tiled)).max()
    yield "Its largest difference from the one-piece result, grey levels", difference, "≤", 2
    few, many = (
        cost("tvqp", files[side], "-o", tiled, "--max-memory", "500M") for side in (2592, 8192)
    )
    yield (
        "Ten times the pixels within 500M: peak, MiB, against " + f"{few[1] / 2**20:.0f}",
        many[1] / 2**20,
        "≤",
        500,
    )
    yield "Ten times the pixels within 500M: time, as a factor", many[0] / few[0], "≤", 12


def print_commands(folder: Path) -> None:
    files = [write_noisy(folder / f"{side}.tif", side) for side in (256, 1024, 4096)]
    print("| Command | 256² | 1 MP | 16 MP |\n|---|---|---|---|")
    for command in COMMANDS:
        cost(command, files[0], "-o", folder / "o.tif")  # compiles
        costs = [
            cost(command, file, "-o", folder / "o.tif", "--max-memory", "16G") for file in files
        ]
        print(
            f"| `{command}` | "
            + " | ".join(f"{t:.1f} s, {m / 2**20:.0f} MiB" for t, m in costs)
            + " |",
            flush=True,
        )


if __name__ == "__main__":
    parts = sys.argv[1:] or ["commands", "speed", "memory"]
    with tempfile.TemporaryDirectory() as scratch:
        if "commands" in parts:
            print_commands(Path(scratch))
        for measure in (speed, memory):
            if measure.__name__ in parts:
                print_targets(measure(Path(scratch)))
