"""Real noise and JPEG: every command, blind, beside BM3D at its best level for each image."""

import argparse
import io
import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
import skimage.data
from PIL import Image
from skimage.io import imread

import aniso_cli
from aniso_cli.engine.frame import rms
from benchmarks.common import DATA, Row, bm3d, filled_with_nearest, print_targets, psnr, real_pairs

#: The gain of `denoise` over the input, in dB.
TARGETS = {"compact": 3.0, "dark": 7.0, "kinect": 1.7, "ct": 3.2, "polyu": 2.5, "fmd": 7.1}
TARGETS |= {"oct": 9.6, "sidd": 13.8, "sky": 12.3}
JPEG_TARGETS = {20: 0.85, 50: 0.7, 80: 0.45}
#: The sets on which the reported noise is checked.
LEVEL_SETS = ("polyu", "sidd", "fmd", "oct")
#: The share of BM3D's gain that is wanted on polyu and sidd.
SHARES = {"adaptive-tv": 0.8, "tvqp": 0.65, "diffuse": 0.65, "gwl": 0.65}
BUNDLED = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "moon")
Method = Callable[..., aniso_cli.Result]
METHODS: dict[str, Method] = {
    "denoise": aniso_cli.denoise,
    "denoise --no-network": partial(aniso_cli.denoise, network=False),
    **{name: getattr(aniso_cli, name.replace("-", "_")) for name in SHARES},
}


def known(name: str, clean: np.ndarray) -> np.ndarray:
    """Two sets have references that are 0 where they are unknown."""
    return clean > 0 if name in ("kinect", "sky") else np.ones(clean.shape, bool)


def gain(name: str, result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """A CT is scored in the window of soft tissue."""
    if name == "ct":
        result, noisy, clean = (np.clip(each, 864, 1264) for each in (result, noisy, clean))
    where = known(name, clean)
    return psnr(result, clean, where) - psnr(noisy, clean, where)


def gains(name: str, method: Method = aniso_cli.denoise, step: int = 1) -> list[float]:
    restore = partial(method, nodata=0 if name == "kinect" else None)
    return [gain(name, restore(x).image, x, clean) for x, clean in real_pairs(name)[::step]]


def best_bm3d_gain(name: str, noisy: np.ndarray, clean: np.ndarray) -> float:
    """At the level that is best for this image, among steps of 1.3."""
    errors = (noisy - clean.astype(float))[known(name, clean)]
    start = float(np.std(errors)) * (2.2 if noisy.ndim == 3 else 1.3)
    # BM3D knows no holes.
    filled = filled_with_nearest(noisy, noisy == 0) if name == "kinect" else noisy

    @cache
    def score(step: int) -> float:
        result = np.clip(bm3d(filled, start * 1.3**step), 0, np.iinfo(noisy.dtype).max)
        return gain(name, result, noisy, clean)

    # Outliers can make a second peak, so the climb starts from a sweep up to the largest error.
    last = max(int(math.log(np.abs(errors).max() / start, 1.3)), 0)
    step = max(range(0, last + 1, 4), key=score)
    for direction in (1, -1):
        while score(step + direction) > score(step):
            step += direction
    return score(step)


def as_jpeg(clean: np.ndarray, quality: int) -> np.ndarray:
    Image.fromarray(clean).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.array(Image.open(file))


def clean_photographs() -> Iterator[np.ndarray]:
    """The colour ones in grey too."""
    paths = sorted(
        path for key in ("kodak", "urban", "set12") for path in DATA.glob(f"{key}/*.png")
    )
    for image in [*map(imread, paths), *(getattr(skimage.data, name)() for name in BUNDLED)]:
        yield image
        if image.ndim == 3:
            yield np.rint(image[..., :3] @ [0.299, 0.587, 0.114]).astype(np.uint8)


def targets(found: dict[str, list[float]]) -> Iterator[Row]:
    for name, target in TARGETS.items():
        yield f"Gain on {name}, dB", np.mean(found[name]), "≥", target
    yield "The least gain of any image, dB", min(map(min, found.values())), "≥", 0
    kodak = list(map(imread, sorted(DATA.glob("kodak/*.png"))))
    for quality, target in JPEG_TARGETS.items():
        pairs = [(as_jpeg(clean, quality), clean) for clean in kodak]
        each = [gain("", aniso_cli.denoise(x).image, x, clean) for x, clean in pairs]
        yield f"Gain on Kodak as JPEG of quality {quality}, dB", np.mean(each), "≥", target
    ratios = [
        aniso_cli.tvqp(noisy, weight=0).noise / rms(noisy - clean.astype(float))
        for name in LEVEL_SETS
        for noisy, clean in real_pairs(name)
    ]
    near = np.abs(np.subtract(ratios, 1)) <= 0.4
    yield "Share with 0.6 to 1.4 of the true noise", near.mean(), "≥", 0.85
    changes = [aniso_cli.denoise(clean).removed for clean in clean_photographs()]
    for name, change, target in (("median", np.median(changes), 50), ("worst", max(changes), 36)):
        decibels = 20 * np.log10(255 / change) if change else np.inf
        yield f"{len(changes)} clean photographs, {name}, dB", decibels, "≥", target


def beside_the_peer(found: dict[str, dict[str, list[float]]]) -> Iterator[Row]:
    for name in TARGETS:
        peer = np.mean([best_bm3d_gain(name, x, clean) for x, clean in real_pairs(name)])
        yield f"`denoise` above BM3D on {name}, dB", np.mean(found["denoise"][name]) - peer, "≥", 0
        for command, target in SHARES.items() if name in ("polyu", "sidd") else ():
            share = np.mean(found[command][name]) / peer
            yield f"`{command}` on {name}: share of BM3D's gain", share, "≥", target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peer", action="store_true", help="leave out BM3D, which is slow")
    no_peer = parser.parse_args().no_peer
    if not DATA.is_dir():
        raise SystemExit(f"{DATA}: no such folder; run make data")
    warnings.simplefilter("ignore", UserWarning)
    print(f"| Gain in dB | {' | '.join(TARGETS)} |\n|---{'|--:' * len(TARGETS)}|")
    found = {}
    for title, method in METHODS.items():
        found[title] = {name: gains(name, method) for name in TARGETS}
        means = (f"{np.mean(each):.2f}" for each in found[title].values())
        print(f"| `{title}` | {' | '.join(means)} |", flush=True)
    print()
    print_targets(targets(found["denoise"]))
    if not no_peer:
        print()
        print_targets(beside_the_peer(found))


if __name__ == "__main__":
    main()
