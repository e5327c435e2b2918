"""Batches of crops, each with its noise and with what the network is told about it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training import scenes, sensors
from training.scenes import log_uniform

DRAWN_SCENES = 900
DRAWN_SHARE = 0.2


@dataclass(frozen=True)
class Lesson:
    sensor: Callable[[np.ndarray, Generator], sensors.Shot]
    share: float
    grey_share: float
    #: The share of crops that is enlarged: a sensor's own pixels are softer than our photographs.
    soft_share: float
    #: The share for which the network is not told the level.
    blind_share: float


LESSONS = (
    Lesson(sensors.white, 0.39, grey_share=0.55, soft_share=0.25, blind_share=0.1),
    Lesson(sensors.raw_camera, 0.14, grey_share=0.04, soft_share=0.85, blind_share=0.25),
    Lesson(sensors.finished_camera, 0.23, grey_share=0.08, soft_share=0.9, blind_share=0.45),
    Lesson(sensors.photons, 0.08, grey_share=0.8, soft_share=0.8, blind_share=0.4),
    Lesson(sensors.grain, 0.06, grey_share=0.6, soft_share=0.7, blind_share=0.55),
    Lesson(sensors.speckle, 0.04, grey_share=1.0, soft_share=0.8, blind_share=0.35),
    Lesson(sensors.silent, 0.06, grey_share=0.55, soft_share=0.25, blind_share=0.9),
)


def _level_by_brightness(shot: sensors.Shot) -> np.ndarray:
    """What a survey would find: the variance as a smooth function of the local brightness."""
    brightness = ndimage.uniform_filter(shot.noisy.mean(axis=2), 5)[::2, ::2]
    power = np.mean((shot.noisy - shot.wanted) ** 2, axis=2)[::2, ::2]
    spread = np.clip((brightness - brightness.mean()) / (brightness.std() + 0.03), -2, 2)
    terms = np.stack([np.ones_like(spread), spread, spread**2], axis=2).reshape(-1, 3)
    ridge = np.diag([0, 0.02, 0.05]) * len(terms)
    fitted = terms @ np.linalg.solve(terms.T @ terms + ridge, terms.T @ power.ravel())
    return np.sqrt(np.maximum(fitted, 0.1 * power.mean())).reshape(power.shape)


class Batches:
    def __init__(self, folder: Path, seed: int) -> None:
        paths = sorted(folder.rglob("*.png"))
        if not paths:
            raise SystemExit(f"{folder} holds no PNG images")
        self.photographs = [Image.open(path).convert("RGB") for path in paths]
        # Large pictures count for more, but not by their whole area: variety matters too.
        weights = np.array([(image.width * image.height) ** 0.75 for image in self.photographs])
        self.chances = weights / weights.sum()
        rng = np.random.default_rng(seed)
        self.drawn = [Image.fromarray(scenes.scene(rng)) for _ in range(DRAWN_SCENES)]
        self.seed = seed

    def _crop(self, rng: Generator, size: int, lesson: Lesson) -> np.ndarray:
        if rng.random() < DRAWN_SHARE:
            image = self.drawn[rng.integers(len(self.drawn))]
        else:
            image = self.photographs[rng.choice(len(self.chances), p=self.chances)]
        most = 1.8 if lesson.soft_share < 0.5 else 3.5
        zoom = log_uniform(rng, 1, most) if rng.random() < lesson.soft_share else 1
        side = min(round(size / zoom), *image.size)
        left, top = (int(rng.integers(length - side + 1)) for length in image.size)
        box = (left, top, left + side, top + side)
        crop = np.asarray(image.resize((size, size), Image.Resampling.BICUBIC, box), np.float32)
        crop = np.rot90(crop / 255, rng.integers(4))[:: rng.choice([-1, 1])]
        if rng.random() < lesson.grey_share:
            crop = (crop @ sensors.LUMA)[..., None]
        elif rng.random() < 0.3:
            crop = crop[..., rng.permutation(3)]
        if lesson.soft_share > 0.5 and rng.random() < 0.5:
            crop = sensors.blurred(crop, log_uniform(rng, 0.5, 3))  # out of focus
        elif rng.random() < (0.4 if lesson.sensor is sensors.silent else 0.15):
            crop = crop + (crop - sensors.blurred(crop, rng.uniform(0.7, 2))) * rng.uniform(0.2, 1)
        if rng.random() < 0.4:
            middle = crop.mean()
            crop = (crop - middle) * rng.uniform(0.7, 1.6) + middle + rng.uniform(-0.1, 0.1)
        return np.clip(crop, 0, 1)

    def _example(self, rng: Generator, size: int) -> tuple[np.ndarray, ...]:
        lesson = LESSONS[rng.choice(len(LESSONS), p=[lesson.share for lesson in LESSONS])]
        clean = self._crop(rng, size, lesson)
        if rng.random() < 0.6:
            # Half of all crops are sky or wall, which teach little.
            other = self._crop(rng, size, lesson)
            clean = max(clean, other, key=lambda crop: np.abs(np.diff(crop, axis=0)).mean())
        blind = rng.random() < lesson.blind_share
        if not blind and rng.random() < 0.04:
            # Texture that looks like noise, so that the network takes no more than it is told.
            clean = np.clip(sensors.grain(clean, rng).noisy, 0, 1).astype(np.float32)
        shot = lesson.sensor(clean, rng)
        told = np.zeros((size // 2, size // 2, 3))
        if blind:
            told[..., 2] = 1
        elif shot.white_level is not None and rng.random() < 0.85:
            told[..., :1] = np.broadcast_to(shot.white_level, (size, size, 1))[::2, ::2]
        else:
            told[..., 1] = (_level_by_brightness(shot) + 0.001) * np.exp(rng.normal(0, 0.12))
        noisy, wanted = (np.broadcast_to(x, (size, size, 3)) for x in (shot.noisy, shot.wanted))
        return noisy, wanted, told

    def at(self, step: int, crops: int, size: int) -> list[np.ndarray]:
        """Noisy, wanted and told, bands last. A step's batch depends on the seed alone."""
        rng = np.random.default_rng([self.seed, step])
        examples = [self._example(rng, size) for _ in range(crops)]
        return [np.array(part, np.float32) for part in zip(*examples, strict=True)]
