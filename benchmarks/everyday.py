"""Speed as a user meets it: `denoise` beside BM3D, a camera's file, the slow cases.

Whatever is compared takes turns, since shared machines change their pace.
"""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from skimage import data
from threadpoolctl import threadpool_limits

import aniso_cli
from aniso_cli.engine.network import passes, stored
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.runtime.execution import executing
from benchmarks.common import Row, bm3d, noisy, print_targets, real_pairs, seconds
from benchmarks.processes import ANISO, cost, photograph, wall_seconds, write_noisy


def _in_turns(*jobs: Callable[[], object], turns: int = 3) -> np.ndarray:
    return np.min([[seconds(job, 1) for job in jobs] for _ in range(turns)], axis=0)


def _run(command: str, file: Path) -> Callable[[], float]:
    out = file.with_name("out.json" if command == "find-rectangles" else "out.tif")
    return partial(wall_seconds, *ANISO, command, file, "-o", out, "-q", repeats=1)


def beside_bm3d(folder: Path) -> Iterator[Row]:
    colour = np.pad(data.astronaut(), [(0, 512), (0, 512), (0, 0)], "symmetric")
    for name, clean, noise, target in (
        ("grey photograph", photograph(1024), 25, 35),
        ("colour photograph", colour, 25, 60),
        ("of polygons", aniso_cli.sample("polygons", size=1024), 50, 30),
    ):
        image = noisy(clean, noise).round().clip(0, 255).astype(np.uint8)
        tifffile.imwrite(folder / "in.tif", image)
        ours = _run("denoise", folder / "in.tif")
        before, theirs = seconds(ours), seconds(partial(bm3d, image, noise), repeats=1)
        ratio = theirs / np.mean([before, seconds(ours)])
        yield f"`denoise`, 1 MP {name}: speed-up over BM3D ({theirs:.0f} s)", ratio, "≥", target


def camera_file(folder: Path) -> Iterator[Row]:
    """A crop of a camera's JPEG, mirrored out."""
    crop, costs = real_pairs("polyu")[1][0], []
    for size in (866, 1155), (3000, 4000):
        padding = [(0, side - have) for side, have in zip((*size, 3), crop.shape, strict=True)]
        Image.fromarray(np.pad(crop, padding, "symmetric")).save(folder / "in.jpg", quality=95)
        run = partial(cost, "denoise", folder / "in.jpg", "-o", folder / "out.jpg")
        costs.append(min(run(), run()))
    (small, _), (large, peak) = costs
    yield f"`denoise`, a 12 MP JPEG ({large:.1f} s): time over 1 MP", large / small, "≤", 15
    yield "Its peak memory, MiB", peak / 2**20, "≤", 701


def network() -> Iterator[Row]:
    """The products that it does form, with Winograd's saving, over all of its time."""
    side, operations = 1024, 0.0
    for name, weight in stored.weights("white").items():
        if not name.startswith("hint"):
            level = int(next(filter(str.isdigit, name), 0))
            winograd = 4 if weight.shape[-1] == 3 else 1
            operations += 2 * weight.size / winograd * (side >> level + 1) ** 2
    planes, matrix = noisy(np.zeros((3, side, side)), 1), noisy(np.zeros((2000, 2000)), 1)
    with executing(threads=1), threadpool_limits(1):
        ours, sgemm = _in_turns(
            partial(passes.correction, planes, None, 1.0, Noise.white(1, 3).hints(True)),
            lambda: matrix @ matrix,
            turns=6,
        )
    peak = 2 * len(matrix) ** 3 / sgemm
    what = f"The network on one core: share of sgemm's {peak / 1e9:.0f} GFLOP/s"
    yield what, operations / ours / peak, "≥", 0.4


def slow_cases(folder: Path) -> Iterator[Row]:
    images = noisy(aniso_cli.sample("polygons", size=1024), 100), noisy(photograph(1024), 25)
    flat, busy = _in_turns(*(partial(aniso_cli.tvqp, image) for image in images))
    yield "`tvqp` at 1 MP: polygons at noise 100 over a photograph, in process", flat / busy, "≤", 3
    file = write_noisy(folder / "large.tif", 4096)
    search, solve = _in_turns(_run("find-rectangles", file), _run("tvqp", file), turns=2)
    yield "`find-rectangles` over `tvqp` at 16 MP", search / solve, "≤", 3


def rows(folder: Path) -> Iterator[Row]:
    for part in (beside_bm3d, camera_file, slow_cases):
        yield from part(folder)
    yield from network()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_targets(rows(Path(scratch)))
