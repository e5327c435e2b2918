"""The quality table: every model and `denoise` beside their peers, then `denoise`'s targets.

Ours run blind, with no option. The peers get the true noise level, and TV its best weight.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np
from skimage.restoration import denoise_nl_means

import aniso_cli
from aniso_cli.engine.frame import rms
from aniso_cli.engine.scenes import Scene, scene
from aniso_cli.methods import COMMANDS
from benchmarks.common import (
    Row,
    bm3d,
    near_corners,
    noisy,
    photographs,
    print_targets,
    psnr,
    tuned_tv,
)

SEEDS = (21, 22, 23)
BEST_MODELS = ("adaptive-tv corners", "adaptive-tv ellipse", "gwl gwl")
ABOVE_BM3D = {"polygons 50": 3.24, "polygons 150": 3.69, "arctan 10": 9.57, "set12 25": 0}
ABOVE_BM3D |= {"urban 25": 0, "aerial 25": 0.15}
DECIBELS = {"polygons 50": 36.9, "set12 25": 30.43, "urban 25": 28.9}
Method = Callable[..., np.ndarray]


def _ours(command: str, image: np.ndarray, *_: object, **options: object) -> np.ndarray:
    return getattr(aniso_cli, command.replace("-", "_"))(image, **options).image


def _non_local_means(image: np.ndarray, _: np.ndarray, sigma: float) -> np.ndarray:
    return denoise_nl_means(image, patch_size=7, patch_distance=11, h=0.6 * sigma, sigma=sigma)


METHODS: dict[str, Method] = {
    "denoise": partial(_ours, "denoise"),
    "denoise --no-network": partial(_ours, "denoise", network=False),
    **{
        f"{command} {model}": partial(_ours, command, model=model)
        for command in ("adaptive-tv", "tvqp", "gwl", "diffuse")
        for model in COMMANDS[command].models
        if model != "spacetime"
    },
    "tuned TV": tuned_tv,
    "non-local means": _non_local_means,
    "BM3D": lambda image, _, sigma: bm3d(image, sigma),
}


def image_sets() -> dict[str, tuple[list[Scene], float]]:
    polygons = [scene("polygons", seed=seed) for seed in SEEDS]
    sets = {
        "polygons 50": (polygons, 50),
        "polygons 150": (polygons, 150),
        "arctan 10": ([scene("arctan")], 10),
    }
    for folder in ("set12", "urban", "aerial"):
        if images := photographs(folder):
            sets[f"{folder} 25"] = [Scene(image) for image in images], 25
    return sets


def measure(method: Method, scenes: list[Scene], sigma: float) -> np.ndarray:
    """For each scene: PSNR, SSIM, corner PSNR and seconds per megapixel."""
    rows = []
    for seed, drawn in enumerate(scenes):
        image, start = noisy(drawn.image, sigma, seed), time.perf_counter()
        result = method(image, drawn.image, sigma)
        pace = (time.perf_counter() - start) / image.size * 1e6
        corner = psnr(result, drawn.image, near_corners(drawn)) if drawn.shapes else np.nan
        rows.append(
            [
                psnr(result, drawn.image),
                aniso_cli.compare(drawn.image, result, peak=255).ssim,
                corner,
                pace,
            ]
        )
    return np.array(rows)


def print_table(sets: dict[str, tuple[list[Scene], float]]) -> dict[tuple[str, str], float]:
    """Prints PSNR / SSIM for each set, and returns the mean PSNR by method and set."""
    print(
        f"| Method | {' | '.join(sets)} | Corners, polygons 50 | s/MP |\n"
        + "|---" * (len(sets) + 3)
        + "|"
    )
    means = {}
    for name, method in METHODS.items():
        figures = {key: measure(method, *case) for key, case in sets.items()}
        means |= {(name, key): rows[:, 0].mean() for key, rows in figures.items()}
        cells = [f"{rows[:, 0].mean():.2f} / {rows[:, 1].mean():.3f}" for rows in figures.values()]
        pace = (
            ""
            if name == "tuned TV"
            else f"{np.median(np.vstack(list(figures.values()))[:, 3]):.1f}"
        )
        corners = figures["polygons 50"][:, 2].mean()
        print(f"| {name} | {' | '.join(cells)} | {corners:.1f} | {pace} |", flush=True)
    return means


def targets(
    sets: dict[str, tuple[list[Scene], float]], means: dict[tuple[str, str], float]
) -> Iterator[Row]:
    for key in sets:
        lead = means["denoise", key] - means["BM3D", key]
        yield f"`denoise` above BM3D, {key}, dB", lead, "≥", ABOVE_BM3D[key]
        if key in DECIBELS:
            yield f"`denoise`, {key}, dB", means["denoise", key], "≥", DECIBELS[key]
    losses = []
    for key, case in sets.items():
        tried = [
            partial(METHODS[name], strength=s) for name in BEST_MODELS for s in (0.8, 1, 1.25, 1.6)
        ]
        losses.append(
            np.max([measure(method, *case)[:, 0] for method in tried], axis=0).mean()
            - means["denoise", key]
        )
    yield (
        "Below the best single model tuned on the clean image, mean of the sets, dB",
        np.mean(losses),
        "≤",
        0.3,
    )
    clean = [drawn.image for scenes, _ in sets.values() for drawn in scenes]
    worst = max(rms(aniso_cli.denoise(image).image - image) for image in clean)
    yield "A clean image comes back, worst, dB", 20 * np.log10(255 / max(worst, 1e-9)), "≥", 40
    image = noisy(clean[-1], 25)
    drift = max(
        rms(255 * method(image / 255) - method(image * 257) / 257)
        for method in METHODS.values()
        if isinstance(method, partial)
    )
    yield "0..1 against 0..65535, worst model, grey levels RMS", drift, "≤", 0.3


def kodak() -> Iterator[Row]:
    for name, target in (("grey", 30.15), ("colour", 31.9)):
        if images := photographs("kodak", grey=name == "grey"):
            ours, peer = (
                np.mean([psnr(METHODS[k](noisy(image, 25), image, 25), image) for image in images])
                for k in ("denoise", "BM3D")
            )
            yield f"`denoise`, kodak {name} 25 (BM3D: {peer:.2f}), dB", ours, "≥", target


if __name__ == "__main__":
    cases = image_sets()
    results = print_table(cases)
    print()
    print_targets(chain(targets(cases, results), kodak()))
