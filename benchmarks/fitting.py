"""Fits the constants for real noise, on the training photographs under simulated sensors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import Image

from aniso_cli import add_noise, denoise
from aniso_cli.engine.noise import Noise, estimate_noise, stabilise
from aniso_cli.engine.noise.metering import Readings
from aniso_cli.engine.noise.model import Grain
from aniso_cli.engine.noise.residual import WEIGHT_FACTOR
from aniso_cli.engine.remedies import speckle
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.survey import Survey
from aniso_cli.methods.denoise.planning import plan
from aniso_cli.options import Settings
from benchmarks.common import DATA, psnr
from training import sensors
from training.scenes import log_uniform

SIDE = 256
SENSORS = {"finished_camera": 40, "raw_camera": 20, "grain": 20, "speckle": 10, "photons": 40}
Pair = tuple[np.ndarray, np.ndarray]


def shots(sensor: str, count: int) -> Iterator[Pair]:
    """Noisy and clean planes on 0..255. A sensor's own pixels are softer than our photographs."""
    rng, paths = np.random.default_rng(1), sorted((DATA / "training").rglob("*.png"))
    for index in rng.choice(len(paths), count, replace=False):
        image = Image.open(paths[index]).convert("RGB")
        side = min(round(SIDE / (1 if sensor == "silent" else log_uniform(rng, 1, 3))), *image.size)
        left, top = (int(rng.integers(length - side + 1)) for length in image.size)
        crop = image.resize((SIDE, SIDE), box=(left, top, left + side, top + side))
        clean = np.asarray(crop, np.float32) / 255
        if sensor in ("speckle", "photons") or ("camera" not in sensor and rng.random() < 0.5):
            clean = (clean @ sensors.LUMA)[..., None]
        shot = getattr(sensors, sensor)(clean, rng)
        noisy, wanted = (255 * np.moveaxis(x, -1, 0) for x in (shot.noisy, shot.wanted))
        yield noisy.astype(np.float32, order="C"), wanted


def least_share() -> None:
    """LEAST_SHARE is the highest that misses under 3 % of the crops with faint camera noise."""
    clean, noisy = (
        np.array(
            [
                read.likely.mean()
                for x, _ in shots(sensor, 150)
                if (read := Readings.of([x], Noise.white(0, len(x))))
            ]
        )
        for sensor in ("silent", "finished_camera")
    )
    print("| LEAST_SHARE | Clean, taken for noisy | Noisy, taken for clean |\n|---|---|---|")
    for share in np.arange(0.15, 0.6, 0.1):
        print(f"| {share:.2f} | {np.mean(clean >= share):.1%} | {np.mean(noisy < share):.1%} |")


def _restored(noisy: np.ndarray, noise: Noise, choice: str) -> np.ndarray:
    survey = Survey([stabilise(noisy, noise)], noise.evened() if noise.growth else noise)
    made = plan(survey, Settings(choice=choice))
    return (made.within(Photons(noise)) if noise.growth else made).apply(noisy).planes


def _weighted(noise: Noise, factor: float) -> Noise:
    def scaled(grain: Grain | None) -> Grain | None:
        return grain and replace(grain, weight=grain.weight * factor / WEIGHT_FACTOR)

    return replace(noise, grain=scaled(noise.grain), colour_grain=scaled(noise.colour_grain))


def _blends(noisy: np.ndarray, noise: Noise, other: str) -> Iterator[tuple[str, np.ndarray]]:
    for strength in (0.9, 1, 1.1, 1.2):
        network = _restored(noisy, noise, f"network:{strength}")
        rest = _restored(noisy, noise, f"network:{strength}:0,{other}:{strength}:1")
        for share in (0.5, 0.65, 0.8, 1):
            name = f"`network` {share} and `{other}`, at {strength}"
            yield name, rest + share * (network - rest)


def _tried(noisy: np.ndarray, noise: Noise) -> Iterator[tuple[str, np.ndarray]]:
    if noise.curve:
        for factor in (0.7, 0.8, 0.9, 1):
            yield f"WEIGHT_FACTOR {factor}", _restored(noisy, _weighted(noise, factor), "ellipse")
        yield from _blends(noisy, noise, "corners")
    elif noise.growth:
        yield from _blends(noisy, noise, "patches")


def weights_and_shares() -> None:
    """For grainy noise, and for white noise that grows with the signal."""
    scores: dict[str, list[float]] = {}
    for noisy, clean in (
        pair for sensor, count in SENSORS.items() for pair in shots(sensor, count)
    ):
        for name, result in _tried(noisy, estimate_noise([noisy])):
            scores.setdefault(name, []).append(psnr(result, clean))
    print("\n| Setting | Images | Mean PSNR |\n|---|---|---|")
    for name, each in scores.items():
        print(f"| {name} | {len(each)} | {np.mean(each):.2f} |")


def look_weight() -> None:
    print("\n| LOOK_WEIGHT | Mean PSNR under speckle of 1, 2 and 4 looks |\n|---|---|")
    cleans = [clean.mean(axis=0) + 5 for _, clean in shots("silent", 9)]
    for speckle.LOOK_WEIGHT in (0.1, 0.2, 0.3, 0.4, 0.5):
        results = (denoise(add_noise(x, looks=2 ** (k % 3))).image for k, x in enumerate(cleans))
        print(f"| {speckle.LOOK_WEIGHT} | {np.mean(list(map(psnr, results, cleans))):.2f} |")


if __name__ == "__main__":
    least_share()
    weights_and_shares()
    look_weight()
