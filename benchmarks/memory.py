"""Whole processes on images and movies beyond `--max-memory`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

import aniso_cli
from benchmarks.common import Row, noisy, print_targets
from benchmarks.processes import cost, write_noisy

MIB = 2**20
SIDE = 8192
LIMITED, UNLIMITED = ("--max-memory", "1G"), ("--max-memory", "16G")


def in_one_piece(folder: Path) -> Iterator[Row]:
    small, large = (write_noisy(folder / f"{side}.tif", side) for side in (256, 4096))
    cost("tvqp", small, "-o", folder / "out.tif")  # fills the caches
    least, most = (cost("tvqp", f, "-o", folder / "out.tif", *UNLIMITED)[1] for f in (small, large))
    yield "`tvqp`: bytes a grey pixel, at 16 MP", (most - least) / 4096**2, "≤", 100


def in_tiles(folder: Path) -> Iterator[Row]:
    whole, tiled = folder / "whole.tif", folder / "tiled.tif"
    for name, clean, noise in (
        ("rectangles, noise 50", aniso_cli.sample("rectangles", size=2048), 50),
        ("photograph, noise 25", None, 25),
    ):
        file = write_noisy(folder / "in.tif", SIDE, clean, noise)
        cost("tvqp", file, "-o", whole, *UNLIMITED)
        seconds, peak = cost("tvqp", file, "-o", tiled, *LIMITED)
        yield f"67 MP within 1G, {name} ({seconds:.0f} s): peak, MiB", peak / MIB, "≤", 1024
        difference = np.abs(tifffile.imread(whole).astype(np.int16) - tifffile.imread(tiled)).max()
        yield "Its largest difference from the one-piece result, grey levels", difference, "≤", 2
    file = write_noisy(folder / "in.tif", round(SIDE * 10**0.5))
    longer, peak = cost("tvqp", file, "-o", tiled, *LIMITED)
    yield "671 MP of that photograph within 1G: peak, MiB", peak / MIB, "≤", 1024
    yield "Its time over that for 67 MP", longer / seconds, "≤", 12


def in_windows(folder: Path) -> Iterator[Row]:
    scene, film, times = aniso_cli.sample("moving", size=256), folder / "film.tif", []
    for frames in (200, 2000):
        clean = np.pad(scene, [(0, frames - len(scene)), (0, 0), (0, 0)], "symmetric")
        tifffile.imwrite(film, noisy(clean, 25).round().clip(0, 255).astype(np.uint8))
        output = "-o", folder / "out.tif"
        seconds, peak = cost("adaptive-tv", film, "--model", "spacetime", *output, *LIMITED)
        times.append(seconds)
        yield f"`spacetime`, {frames} frames of 256² within 1G: peak, MiB", peak / MIB, "≤", 1024
    yield "The longer movie's time over the shorter's", times[1] / times[0], "≤", 12


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = in_one_piece, in_tiles, in_windows
        print_targets(row for part in parts for row in part(Path(scratch)))
