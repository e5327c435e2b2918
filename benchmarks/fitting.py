"""Fits constants of `denoise`, on the training photographs under simulated sensors."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from types import ModuleType
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize

from aniso_cli import adaptive_tv, add_noise, denoise, gwl
from aniso_cli.engine.network.told import WHITE_OCTAVES
from aniso_cli.engine.noise import Noise, estimate, estimate_noise, laws, level, model
from aniso_cli.engine.remedies import constants, inpainting
from aniso_cli.engine.remedies.measures import roughness_of
from aniso_cli.engine.survey import Survey
from aniso_cli.methods import gwl as shading
from aniso_cli.methods.denoise import choosing
from aniso_cli.pipeline import cautions
from benchmarks.common import DATA, psnr
from training.scenes import log_uniform
from training.sensors import blurred, range_finder, swell
from training.simulator import LESSONS, READER, RESTORER, WHITE, Simulator
from training.specimens import stars

SIDE, COUNT = 160, 160
FACTORS = np.geomspace(0.35, 2, 6)
#: Noisy, clean, and the noise as it is read.
Shot = tuple[np.ndarray, np.ndarray, Noise]


def shots() -> Iterator[Shot]:
    simulator = Simulator(DATA / "training", RESTORER)
    for seed in range(COUNT):
        shot, _ = simulator.picture(np.random.default_rng([2026, seed]), SIDE)
        noisy, clean = (255 * x.astype(np.float32) for x in (shot.noisy, shot.wanted))
        if (noise := estimate_noise([np.moveaxis(noisy, 2, 0)])).sigma:
            yield noisy, clean, noise


def octave_weights(grainy: list[Shot]) -> None:
    """Each picture is restored at several weights, between which the fit interpolates."""

    def calls_for(noise: Noise, weights: np.ndarray, lost: float) -> float:
        power = noise.octaves[0] / WHITE_OCTAVES @ np.abs(weights)
        return np.log(power * (1 - lost * noise.trait("lost")) ** 2) / 2

    weights, curves = np.array(model.OCTAVE_WEIGHTS), []
    for noisy, clean, noise in grainy:
        scores = []
        for factor in FACTORS:
            with patch.object(model, "OCTAVE_WEIGHTS", factor**2 * weights):
                scores.append(psnr(adaptive_tv(noisy).image, clean) - psnr(noisy, clean))
        curves.append((np.log(FACTORS) + calls_for(noise, weights, model.LOST_WEIGHT), scores))

    def loss(x: np.ndarray) -> float:
        pairs = zip(grainy, curves, strict=True)
        return -np.mean([np.interp(calls_for(s[2], x[:-1], x[-1]), *curve) for s, curve in pairs])

    start = np.append(weights, model.LOST_WEIGHT)
    best = minimize(loss, start, method="Nelder-Mead", options={"maxfev": 1500})
    print(f"OCTAVE_WEIGHTS {np.abs(best.x[:-1]).round(2)}, LOST_WEIGHT {best.x[-1]:.2f}:")
    print(f"`adaptive-tv` gains {-best.fun:.2f} dB with them, and {-loss(start):.2f} now")


def blends(grainy: list[Shot]) -> None:
    scores, shares = defaultdict(list), (0.3, 0.5, 0.7, 0.8, 0.9, 1)
    for noisy, clean, noise in grainy:
        corners = denoise(noisy, choice="corners:0.7").image
        flat = Survey([np.moveaxis(noisy, 2, 0)], noise).detail[0] < choosing.FLAT_DETAIL
        for strength in (1, 1.1, 1.25):
            change = denoise(noisy, choice=f"network:{strength}").image - corners
            row = [psnr(corners + share * change, clean) for share in shares]
            scores["flat" if flat else "busy", strength].append(
                np.subtract(row, psnr(noisy, clean))
            )
    print(f"\nGRAINY_BLEND: the gain with {shares} of `network`, and `corners` for the rest")
    for (kind, strength), rows in sorted(scores.items()):
        print(f"{len(rows)} {kind} pictures, strength {strength}:", np.mean(rows, axis=0).round(2))


def idle_from() -> None:
    """In white noise, what the choice loses without each model."""
    simulator, losses = Simulator(DATA / "training", WHITE), defaultdict(list)
    models = tuple(choosing.IDLE_FROM)
    for seed in range(COUNT):
        rng = np.random.default_rng([2026, seed])
        clean = 255 * simulator.scene(rng, 224, LESSONS[0]).astype(np.float32)
        image, scores = add_noise(clean, noise=log_uniform(rng, 6, 80), seed=seed), []
        for without in (None, *models):
            with patch.dict(choosing.IDLE_FROM, {name: name != without for name in models}):
                scores.append(psnr(denoise(image).image, clean))
        detail = Survey([np.moveaxis(image, 2, 0)]).detail[0]
        losses[min(int(20 * detail), 8) / 20].append(scores[0] - np.array(scores[1:]))
    print(f"\nIDLE_FROM: what {models} each add, in dB")
    for detail, found in sorted(losses.items()):
        print(f"{len(found)} pictures from {detail}:", np.mean(found, axis=0).round(3))


def _nearly_white(kind: str, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    noise, other = rng.normal(size=(2, *clean.shape))
    if kind == "shared by the colours":
        noise += other[..., :1] * rng.uniform(0, 0.43) ** 0.5
    elif kind == "uneven":
        shape = swell(rng, SIDE) if rng.random() < 0.5 else clean.mean(2, keepdims=True) / 255
        noise *= log_uniform(rng, 1.1, 2.2) ** shape
    elif kind == "with grain":
        grain = blurred(other, rng.uniform(0.7, 2))
        noise += grain / grain.std() * rng.uniform(0.2, 0.9)
    return noise / noise.std()


def ramp_ends(module: ModuleType, name: str, tried: list[tuple[float, float]]) -> None:
    """The network's gain in white noise and near it. Plain white noise is the most common."""
    simulator = Simulator(DATA / "training", WHITE)
    print(f"\n{name}: the gain with {tried}")
    for kind in ("plain", "shared by the colours", "uneven", "with grain"):
        gains = np.zeros((COUNT // 4, len(tried)))
        for seed, row in enumerate(gains):
            rng = np.random.default_rng([2026, seed])
            clean = 255 * simulator.scene(rng, SIDE, LESSONS[-1 if "colours" in kind else 0])
            noisy = np.float32(clean + log_uniform(rng, 3, 50) * _nearly_white(kind, clean, rng))
            for k, ends in enumerate(tried):
                with patch.object(module, name, ends):
                    result = denoise(noisy, choice="network").image
                row[k] = psnr(result, clean) - psnr(noisy, clean)
        print(f"{kind}:", gains.mean(axis=0).round(3))


def much_picture(everything: list[Shot]) -> None:
    """A run is overdone if it is over 2 dB worse than the automatic one."""
    fine, overdone = [], []
    for noisy, clean, _ in everything[::2]:
        usual, strong = denoise(noisy), adaptive_tv(noisy, strength=4)
        fine.append(usual.picture_removed)
        if psnr(strong.image, clean) < psnr(usual.image, clean) - 2:
            overdone.append(strong.picture_removed)
    print("\n| MUCH_PICTURE | Automatic runs that are warned of | Overdone ones |\n|---|---|---|")
    for limit in (0.1, 0.15, 0.2, 0.25, 0.3):
        warned = (np.mean(np.greater(each, limit)) for each in (fine, overdone))
        print(f"| {limit} | {' | '.join(f'{share:.0%}' for share in warned)} |")


def little_of_detail() -> None:
    """Runs that change little of the range. One is useful if it gains 1 dB, and else idle."""
    simulator, warned = Simulator(DATA / "training", READER), defaultdict(list)
    limits = 0.01, 0.02, 0.05, 0.1, 0.2, np.inf

    def is_warned(image: np.ndarray, limit: float) -> bool:
        recording = warnings.catch_warnings(record=True, action="always")
        with patch.object(cautions, "LITTLE_OF_DETAIL", limit), recording as told:
            denoise(image)
        return any("nearly nothing" in str(each.message) for each in told)

    for seed in range(6 * COUNT):
        shot, _ = simulator.picture(np.random.default_rng([2026, seed]), SIDE)
        noisy, clean = (255 * x.astype(np.float32) for x in (shot.noisy, shot.wanted))
        if is_warned(noisy, np.inf):
            after, before = (np.mean((x - clean) ** 2) for x in (denoise(noisy).image, noisy))
            kind = "useful" if after < before / 10**0.1 else "idle"
            warned[kind].append([is_warned(noisy, limit) for limit in limits])
    print(f"\nLITTLE_OF_DETAIL: the runs that are warned of at {limits}")
    for kind, rows in warned.items():
        print(f"{kind}:", np.sum(rows, axis=0))


def blank_gap() -> None:
    """Pictures in whole numbers whose lowest or highest value stands apart, as holes or not."""
    simulator, gains = Simulator(DATA / "training", READER), defaultdict(list)
    gaps = 2, 4, 8, 16, 32, 64, 1e9
    for seed in range(10 * COUNT):
        rng = np.random.default_rng([2026, seed])
        shot, known = simulator.picture(rng, SIDE)
        scale = rng.choice([255, 4095]) / max(shot.noisy.max(), 1)
        kept = 1 if known is None else known[..., None]
        noisy, clean = np.float32(np.rint(scale * shot.noisy * kept)), scale * shot.wanted * kept
        crops, row = [np.moveaxis(noisy, 2, 0)], []
        with patch.object(constants, "BLANK_GAP", gaps[0]):
            if not constants.blanks_of(crops, roughness_of(crops)):
                continue
        for gap in gaps:
            with patch.object(constants, "BLANK_GAP", gap):
                row.append(10 * np.log10(np.mean((denoise(noisy).image - clean) ** 2) + 0.1))
        gains["whole" if known is None else "with holes"].append(row[-1] - np.array(row[:-1]))
    print(f"\nBLANK_GAP: the mean and the least gain over no blanks with {gaps[:-1]}")
    for kind, rows in gains.items():
        print(f"{len(rows)} {kind}:", np.mean(rows, 0).round(2), np.min(rows, 0).round(1))


def inpainting_blur() -> None:
    """Round holes in the scenes, which are nearly clean by the time that they are filled."""
    simulator, widths = Simulator(DATA / "training", WHITE), (0.3, 0.45, 0.6, 0.8, 1, 1.3)
    scores, places = np.zeros((COUNT, len(widths))), np.indices((SIDE, SIDE)) % 32 - 16
    for seed, row in enumerate(scores):
        rng = np.random.default_rng([2026, seed])
        clean, radius = 255 * simulator.scene(rng, SIDE, LESSONS[0]), log_uniform(rng, 1, 8)
        holes, seen = np.hypot(*places) <= radius, clean + rng.normal(size=clean.shape)
        for k, width in enumerate(widths):
            with patch.object(inpainting, "SIGMA", width):
                filled = inpainting.inpainted(np.moveaxis(seen, 2, 0), holes, 255, radius)
            row[k] = psnr(np.moveaxis(filled, 0, 2), clean, holes)
    print(f"\ninpainting.SIGMA: dB in the holes at {widths}:", scores.mean(axis=0).round(2))


def furthest() -> None:
    """Bright points on an even ground: stars under photon noise, and reflectors under speckle."""
    limits, gains = (3, 10, 30, 100, np.inf), defaultdict(list)
    for seed in range(COUNT):
        rng, kind = np.random.default_rng([2026, seed]), "stars" if seed % 4 else "reflectors"
        points = sum(stars(rng) - 0.05 for _ in range(rng.integers(1, 6))).clip(0)[..., None]
        clean = log_uniform(rng, 10, 1000) * (1 + points * log_uniform(rng, 1, 10))
        clean *= np.exp(rng.random() * swell(rng, len(clean)) * (kind != "stars"))
        looks, row = log_uniform(rng, 1, 20), []
        counted = rng.normal(rng.poisson(clean), 5)
        noisy = np.float32(counted if kind == "stars" else rng.gamma(looks, clean / looks))
        if laws.law_of(estimate_noise([np.moveaxis(noisy, 2, 0)])):
            for limit in limits:
                with patch.object(laws, "FURTHEST", limit):
                    row.append(psnr(denoise(noisy).image, clean) - psnr(noisy, clean))
            gains[kind].append(row)
    print(f"\nFURTHEST: the mean and the least gain with {limits}, where a law is found")
    for kind, rows in gains.items():
        print(f"{len(rows)} of {kind}:", np.mean(rows, 0).round(1), np.min(rows, 0).round(1))


def terraces() -> None:
    """Depth maps, and whatever else has level treads: JPEG's blocks, faint noise in 8 bits."""
    simulator, gains = Simulator(DATA / "training", READER), defaultdict(list)
    tried = 0, 0.25, 0.5, 0.75, 1
    for seed in range(5 * COUNT):
        rng, kind = np.random.default_rng([2026, seed]), "others" if seed % 8 else "depth maps"
        if kind == "others":
            shot, _ = simulator.picture(rng, SIDE)
        else:
            rooms = next(lesson for lesson in LESSONS if lesson.sensor is range_finder)
            shot = range_finder(simulator.scene(rng, SIDE, rooms), rng)
        scale, row = 255 if kind == "others" else 1000, []
        noisy, clean = np.float32(np.rint(scale * shot.noisy)), scale * shot.wanted
        survey = Survey([np.moveaxis(noisy, 2, 0)])
        if survey.noise.sigma and survey.terraced > 0.05:
            for more in tried:
                with patch.object(shading, "TERRACES", more):
                    row.append(10 * np.log10(np.mean((gwl(noisy).image - clean) ** 2) + 0.1))
            gains[kind].append(row[0] - np.array(row[1:]))
    print(f"\nTERRACES: the mean and the least gain over none with {tried[1:]}, if there are any")
    for kind, rows in gains.items():
        print(f"{len(rows)} {kind}:", np.mean(rows, 0).round(2), np.min(rows, 0).round(1))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    everything = list(shots())
    grainy = [shot for shot in everything if not shot[2].is_white]
    octave_weights(grainy)
    blends(grainy)
    idle_from()
    ramp_ends(level, "SHARED_NOISE", [(0.04, 0.15), (0.1, 0.2), (0.2, 0.3)])
    ramp_ends(estimate, "NOT_LOWER", [(0.84, 0.91), (0.88, 0.94), (0.92, 0.98)])
    much_picture(everything)
    little_of_detail()
    blank_gap()
    inpainting_blur()
    furthest()
    terraces()
