"""`denoise` on stacks: beside itself frame by frame, BM4D, and FFmpeg's filters."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import tifffile
from skimage.io import imread

from aniso_cli import denoise, sample
from benchmarks.common import DATA, Row, noisy, photographs, print_targets, psnr, seconds
from benchmarks.films import crossed, panned, turning
from benchmarks.processes import cost, photograph

FRAMES, SIDE, NOISE = 10, 128, 25
Pair = tuple[np.ndarray, np.ndarray]


def stored(film: np.ndarray) -> np.ndarray:
    return film.round().clip(0, 255).astype(np.uint8)


def films() -> Iterator[tuple[str, list[Pair]]]:
    """(noisy, clean), in the 8 bits that FFmpeg's `nlmeans` needs."""
    set12 = photographs("set12")
    chosen = [set12[1][40:, 40:], set12[9][180:, 180:]]
    drawn = {
        "pan by (3, 1)": [panned(each, (1, 3), FRAMES, SIDE) for each in chosen],
        "pan by (1.3, 0.6)": [panned(each, (0.6, 1.3), FRAMES, SIDE) for each in chosen],
        "turn by 0.7°": [turning(each, 0.7, FRAMES, SIDE) for each in chosen],
        "moving object": [crossed(each, set12[10][200:, 200:], FRAMES, SIDE) for each in chosen],
        "moving rectangles": [sample("moving", size=SIDE)[:FRAMES]],
    }
    for name, cleans in drawn.items():
        yield name, [(stored(noisy(clean, NOISE)), clean) for clean in cleans]
    folder = DATA / "real" / "fmd_burst"
    both = (np.array([*map(imread, sorted(folder.glob(f"{k}/*")))]) for k in ("noisy", "clean"))
    yield "FMD bursts", list(zip(*(np.split(each[:, :192, :192], 2) for each in both), strict=True))


def ours(film: np.ndarray, **options: bool) -> np.ndarray:
    return denoise(film, axes="TYX", **options).image


def ffmpeg(graph: str, film: np.ndarray, *values: float) -> np.ndarray:
    raw = ["-f", "rawvideo", "-pix_fmt", "gray"]
    line = ["ffmpeg", "-v", "error", *raw, "-s", "{2}x{1}".format(*film.shape), "-i", "-"]
    line += ["-vf", graph.format(*values), *raw, "-"]
    done = subprocess.run(line, input=film.tobytes(), stdout=subprocess.PIPE, check=True)
    return np.frombuffer(done.stdout, np.uint8).reshape(film.shape)


def nlmeans(film: np.ndarray, strength: float) -> np.ndarray:
    return ffmpeg("nlmeans={0}", film, min(max(strength, 1), 30))


def bm4d(film: np.ndarray, sigma: float) -> np.ndarray:
    from bm4d import bm4d

    # Its blocks need more frames than a burst has.
    longer = np.pad(film, [(0, max(5 - len(film), 0)), (0, 0), (0, 0)], "reflect")
    return (
        np.moveaxis(bm4d(np.moveaxis(longer, 0, -1) / 255, sigma / 255), -1, 0)[: len(film)] * 255
    )


def tuned(
    peer: Callable[..., np.ndarray], starts: tuple[float, ...], film: np.ndarray, clean: np.ndarray
) -> tuple[float, float]:
    """PSNR and seconds at the best parameters, in steps of 1.25 from `starts` times the noise."""
    noise = float(np.std(film - clean.astype(float)))

    @cache
    def score(*steps: int) -> tuple[float, float]:
        start = time.perf_counter()
        result = peer(film, *(noise * s * 1.25**k for s, k in zip(starts, steps, strict=True)))
        return psnr(np.clip(result, 0, 255), clean), time.perf_counter() - start

    steps = np.zeros(len(starts), int)
    units = np.eye(len(starts), dtype=int)
    for move in 2 * [*units, *-units]:
        while score(*steps + move)[0] > score(*steps)[0] + 0.005:
            steps += move
    return score(*steps)


def untuned(film: np.ndarray, clean: np.ndarray, **options: bool) -> tuple[float, float]:
    return psnr(ours(film, **options), clean), seconds(partial(ours, film, **options), 1)


METHODS = {
    "`denoise`": untuned,
    "`--no-neighbours`": partial(untuned, neighbours=False),
    "BM4D": partial(tuned, bm4d, (1,)),
    "`hqdn3d`": partial(tuned, partial(ffmpeg, "hqdn3d={0}:0:{1}:0"), (1.5, 1.5)),
    "`nlmeans`": partial(tuned, nlmeans, (0.7,)),
}


def quality() -> None:
    print(f"| dB (ms a frame) | {' | '.join(METHODS)} |\n|---{'|--:' * len(METHODS)}|")
    for name, pairs in films():
        means = (np.mean([method(*pair) for pair in pairs], axis=0) for method in METHODS.values())
        cells = (f"{score:.2f} ({1000 * took / len(pairs[0][0]):.0f})" for score, took in means)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def costs(folder: Path) -> Iterator[Row]:
    for name, clean in (
        ("a panned photograph", panned(photograph(640), (1, 3), 32, 512)),
        ("moving rectangles", sample("moving", size=512)),
    ):
        film = stored(noisy(clean, NOISE))
        times = [seconds(partial(ours, film, neighbours=asked), 2) for asked in (True, False)]
        yield f"Time over `--no-neighbours`, {name} of 512²", times[0] / times[1], "≤", 2.5
    there, peaks = panned(photograph(256), (1, 3), 40, 128), []
    for frames in (200, 2000):
        clean = np.pad(there, [(0, frames - len(there)), (0, 0), (0, 0)], "reflect")
        tifffile.imwrite(folder / "in.tif", stored(noisy(clean, NOISE)))
        peaks.append(cost("denoise", folder / "in.tif", "-o", folder / "out.tif")[1] / 2**20)
    yield (
        f"Peak for 2000 frames of 128² over that for 200 ({peaks[0]:.0f} MiB)",
        peaks[1] / peaks[0],
        "≤",
        1.1,
    )


if __name__ == "__main__":
    quality()
    with tempfile.TemporaryDirectory() as scratch:
        print_targets(costs(Path(scratch)))
