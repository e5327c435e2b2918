"""Real noise: every command, blind, beside BM3D at the level that is best for each image."""

import warnings
from collections.abc import Iterator

import numpy as np
import skimage.data
from skimage.io import imread

import aniso_cli
from aniso_cli.engine.frame import rms
from benchmarks.common import DATA, Row, best_bm3d, print_targets, psnr, real_pairs

TARGETS = {"polyu": 38.0, "sidd": 37.0, "fmd": 34.4, "oct": 27.2}
#: The share of BM3D's gain that each command should reach on the cameras' sets.
SHARES = {"adaptive-tv": 0.8, "tvqp": 0.65, "diffuse": 0.65, "gwl": 0.65}
BUNDLED = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "moon")
METHODS = {
    "noisy": lambda image: image,
    "`denoise`": lambda image: aniso_cli.denoise(image).image,
    "`denoise --no-network`": lambda image: aniso_cli.denoise(image, network=False).image,
    "`adaptive-tv`": lambda image: aniso_cli.adaptive_tv(image).image,
    "`tvqp`": lambda image: aniso_cli.tvqp(image).image,
    "`diffuse`": lambda image: aniso_cli.diffuse(image).image,
    "`gwl`": lambda image: aniso_cli.gwl(image).image,
}
Means = dict[str, dict[str, float]]


def _row(name: str, means: dict[str, float]) -> None:
    print(f"| {name} | {' | '.join(f'{mean:.2f}' for mean in means.values())} |", flush=True)


def ours() -> Means:
    print(f"| Method | {' | '.join(TARGETS)} |\n|---{'|--:' * len(TARGETS)}|")
    means: Means = {}
    for name, method in METHODS.items():
        means[name] = {
            key: np.mean([psnr(method(noisy), clean) for noisy, clean in real_pairs(key)])
            for key in TARGETS
        }
        _row(name, means[name])
    return means


def peer() -> dict[str, float]:
    means = {key: np.mean([best_bm3d(*pair) for pair in real_pairs(key)]) for key in TARGETS}
    _row("BM3D at its best level", means)
    return means


def clean_photographs() -> Iterator[np.ndarray]:
    """The colour ones in grey too."""
    paths = sorted(
        path for key in ("kodak", "urban", "set12") for path in DATA.glob(f"{key}/*.png")
    )
    for image in [*map(imread, paths), *(getattr(skimage.data, name)() for name in BUNDLED)]:
        yield image
        if image.ndim == 3:
            yield np.rint(image[..., :3] @ [0.299, 0.587, 0.114]).astype(np.uint8)


def harm_and_levels() -> Iterator[Row]:
    ratios = np.array(
        [
            aniso_cli.tvqp(noisy, weight=0).noise / rms(noisy - clean.astype(float))
            for key in TARGETS
            for noisy, clean in real_pairs(key)
        ]
    )
    yield "Share with 0.6 to 1.4 of the true noise", np.mean(np.abs(ratios - 1) <= 0.4), "≥", 0.85
    changes = [rms(aniso_cli.denoise(x).image - x.astype(float)) for x in clean_photographs()]
    for name, change, target in (("median", np.median(changes), 42), ("worst", max(changes), 36)):
        yield (
            f"{len(changes)} clean photographs, {name}, dB",
            20 * np.log10(255 / change),
            "≥",
            target,
        )


def targets(means: Means, bm3d: dict[str, float]) -> Iterator[Row]:
    for key, target in TARGETS.items():
        yield f"`denoise` on {key}, dB", means["`denoise`"][key], "≥", target
        yield f"`denoise` above BM3D on {key}, dB", means["`denoise`"][key] - bm3d[key], "≥", 0
    for key in ("polyu", "sidd"):
        start = means["noisy"][key]
        for command, target in SHARES.items():
            share = (means[f"`{command}`"][key] - start) / (bm3d[key] - start)
            yield f"`{command}` on {key}: share of BM3D's gain", share, "≥", target
    yield from harm_and_levels()


if __name__ == "__main__":
    if not DATA.is_dir():
        raise SystemExit(f"{DATA}: no such folder; run make data")
    warnings.simplefilter("ignore", UserWarning)
    table = ours(), peer()
    print()
    print_targets(targets(*table))
