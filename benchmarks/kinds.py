"""`denoise` on each kind of noise, beside the usual remedy; and false alarms on all the data."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic

from aniso_cli import add_noise, denoise, sample, tvqp
from aniso_cli.engine.noise import estimate_noise
from aniso_cli.engine.remedies.bands import related_groups
from aniso_cli.engine.remedies.constants import SMALL_SIDE, Constants
from aniso_cli.engine.scenes import scene
from aniso_cli.errors import InputError
from aniso_cli.files import ReadOptions
from aniso_cli.options import Settings
from aniso_cli.pipeline import diagnosis
from aniso_cli.pipeline.planning import survey_crops
from aniso_cli.pipeline.sources import Opened, open_files
from benchmarks.common import DATA, photographs, psnr, seconds

Line = tuple[str, float, str]
SIDE = 256


def salt_and_pepper() -> Iterator[Line]:
    scores = []
    for clean in (each.astype(np.uint8) for each in photographs("set12")):
        noisy = add_noise(clean, salt_pepper=0.05)
        scores.append([psnr(x, clean) for x in (denoise(noisy).image, median_filter(noisy, 3))])
    ours, median = np.mean(scores, axis=0)
    yield "Salt and pepper, 5 % of Set12: dB", ours, f"3 × 3 median {median:.1f}"


def hot_pixels() -> Iterator[Line]:
    points = np.zeros((SIDE, SIDE))
    points[16::32, 16::32] = np.geomspace(2000, 20000, 64).reshape(8, 8)
    stars = 2 * np.pi * gaussian_filter(points, 1)
    clean = (1000 + stars).astype(np.uint16)
    noisy = add_noise(clean, noise=40, hot_pixels=0.003, hot_height=8000)
    hot, result = noisy > clean + 4000.0, denoise(noisy).image.astype(float)
    yield "Hot pixels: % of their height left", np.abs(result - clean)[hot].mean() / 80, ""
    kept = (result - 1000)[points > 0] / points[points > 0]
    yield "Stars of σ = 1 px among them: least % kept", 100 * kept.min(), ""


def stripes() -> Iterator[Line]:
    sets = {
        "flat ground": [np.zeros((SIDE, SIDE))] * 4,
        "polygons": [8 * sample("polygons", seed=seed) for seed in range(4)],
        "Set12 at 0..255": photographs("set12"),
        "Set12 at 0..2040": [8 * each for each in photographs("set12")],
    }
    for name, images in sets.items():
        left = []
        for seed, clean in enumerate(images):
            error = denoise(add_noise(clean, noise=40, row_stripes=40, seed=seed)).image - clean
            left.append(error.mean(axis=1).std() / 0.4)
        yield f"Row stripes of 40 in noise of 40, on {name}: % left", float(np.mean(left)), ""


def speckle() -> Iterator[Line]:
    levels = np.random.default_rng(0).permutation(np.geomspace(0.001, 10, 16)).reshape(4, 4)
    clean = np.kron(levels, np.ones((64, 64)))

    def error(result: np.ndarray) -> float:
        return float(np.sqrt(np.mean((10 * np.log10(np.maximum(result, 1e-9) / clean)) ** 2)))

    for looks in (1, 4):
        noisy = add_noise(clean, looks=looks)
        result, logs = denoise(noisy).image, np.log(noisy) - np.log(noisy / clean).mean()
        tv = min(error(np.exp(denoise_tv_chambolle(logs, w))) for w in np.geomspace(0.3, 8, 12))
        yield f"Speckle of {looks} looks: error in dB", error(result), f"TV on the log {tv:.2f}"
        means = [result[part].mean() / noisy[part].mean() for part in (clean < 0.01, clean > 1)]
        yield (
            "Its mean, in dark or bright ground: % off",
            100 * np.abs(np.subtract(means, 1)).max(),
            "",
        )


def few_photons() -> Iterator[Line]:
    points = np.random.default_rng(0).random((SIDE, SIDE)) < 6e-4
    sets = {
        "Set12": photographs("set12"),
        "polygons": [sample("polygons", seed=seed) for seed in range(4)],
        "Gaussian spots": [9000 * gaussian_filter(points * 1.0, 3)],
    }
    for name, images in sets.items():
        scores = []
        for clean in images:
            noisy = add_noise(clean, photons=0.5)
            blur = max(psnr(gaussian_filter(noisy, s), clean) for s in np.geomspace(1, 12, 16))
            scores.append([psnr(denoise(noisy).image, clean), blur])
        ours, blur = np.mean(scores, axis=0)
        yield f"Half a photon at the peak, {name}: dB", ours, f"best blur {blur:.1f}"


def varying() -> Iterator[Line]:
    scores = []
    for clean in photographs("set12")[:7]:
        noisy = add_noise(clean, noise=20, noise_right=120)
        parts = (np.hsplit(each, 4) for each in (denoise(noisy).image, noisy, clean))
        scores += [[psnr(r, c), psnr(denoise(x).image, c)] for r, x, c in zip(*parts, strict=True)]
    ours, alone = np.array(scores).T
    yield "Noise from 20 to 120, by quarters: dB", ours.mean(), f"each alone {alone.mean():.1f}"
    yield "The worst quarter, beside its run alone: dB", (ours - alone).min(), ""


def stains() -> Iterator[Line]:
    pictures = np.dstack(photographs("set12")[:3])
    clean = pictures / pictures.max(axis=(0, 1)) * [20000, 600, 30]
    noisy = add_noise(clean, photons="20000,600,30")
    together = denoise(noisy).image
    gains = [
        psnr(together[..., k], clean[..., k]) - psnr(denoise(noisy[..., k]).image, clean[..., k])
        for k in range(3)
    ]
    yield "Unrelated stains: the worst, beside its run alone, dB", min(gains), ""


def holes() -> Iterator[Line]:
    scores, (rows, columns) = [], np.indices((SIDE, SIDE))
    for seed in range(4):
        drawn = scene("polygons", SIDE, seed)
        middles = [shape.corners[:2].mean(axis=0) for shape in drawn.shapes]
        gaps = np.any([np.hypot(columns - x, rows - y) <= 6 for x, y in middles], axis=0)
        noisy = np.where(gaps, np.nan, add_noise(drawn.image, noise=15))
        both = denoise(noisy, fill=True).image, inpaint_biharmonic(drawn.image, gaps)
        scores.append([psnr(each, drawn.image, gaps) for each in both])
    ours, peer = np.mean(scores, axis=0)
    yield "Holes of radius 6 on edges, at noise 15: dB", ours, f"biharmonic, clean input {peer:.1f}"


def ordinary_cost() -> Iterator[Line]:
    """The looking is timed by itself: whole runs differ by more than it takes."""
    for grey in (True, False):
        noisy = add_noise(np.tile(photographs("kodak", grey)[0], (2, 2, 1)[: 3 - grey]), noise=25)
        for name, run in (("denoise", denoise), ("tvqp", tvqp)):
            share = _looking(np.atleast_3d(noisy)) / seconds(partial(run, noisy))
            yield (
                f"Looking for them, 1 MP {'grey' if grey else 'colour'}: % of `{name}`",
                100 * share,
                "",
            )


def _looking(image: np.ndarray) -> float:
    crops, _ = survey_crops((1, *image.shape), lambda window: image[None][window])
    parts = [*crops, np.moveaxis(image, -1, 0)]
    constants = seconds(lambda: list(map(Constants(SMALL_SIDE, 25).found, parts)))
    return constants + seconds(lambda: kinds_in(crops)) - seconds(lambda: estimate_noise(crops))


def kinds_in(crops: list[np.ndarray]) -> list[str]:
    cleaned = diagnosis.defects(crops, [], crops[0].shape[1:], Settings())
    level = diagnosis.levelled(cleaned.crops, [], Settings())
    apart = len(related_groups(level.crops, level.noise)) > 1
    return (
        [*cleaned.kinds, *level.kinds]
        + ["specks"] * bool(cleaned.found.specks)
        + ["unrelated bands"] * apart
    )


def crops_of(source: Opened) -> list[np.ndarray]:
    return survey_crops(source.header.shape, lambda window: source.read(*window).values())[0]


def alarms() -> None:
    """Every file as it is, and the photographs with Gaussian noise too."""
    found, counts = defaultdict(list), defaultdict(int)
    for seed, path in enumerate(sorted(DATA.rglob("*.*"))):
        with suppress(InputError), ExitStack() as closing:
            source = open_files((path,), None, ReadOptions(), closing)
            cases = {"as it is": crops_of(source)}
            if source.header.dtype == np.uint8 and not {"formats", "real", "depth"} & {*path.parts}:
                rng, sigma = np.random.default_rng(seed), (5, 15, 25, 50, 100)[seed % 5]
                noisy = [rng.normal(crop, sigma).astype(np.float32) for crop in cases["as it is"]]
                cases["with Gaussian noise"] = (
                    [x.round().clip(0, 255) for x in noisy] if seed % 2 else noisy
                )
            for case, crops in cases.items():
                counts[case] += 1
                if kinds := kinds_in(crops):
                    found[case].append(f"- {path.relative_to(DATA)}: {', '.join(kinds)}")
    for case, count in counts.items():
        print(f"\n{len(found[case])} of {count}, {case}:", *found[case], sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Case | `denoise` | Beside |\n|---|---|---|")
    for lines in (
        salt_and_pepper,
        hot_pixels,
        stripes,
        speckle,
        few_photons,
        varying,
        stains,
        holes,
        ordinary_cost,
    ):
        for what, value, beside in lines():
            print(f"| {what} | {value:.3g} | {beside} |", flush=True)
    alarms()
