"""Pictures for the networks: a scene, a sensor's noise, and what files do to the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image

from training import cameras, drawings, scenes, sensors, specimens
from training.scenes import log_uniform
from training.sensors import Shot, blurred

Painter = Callable[[Generator], np.ndarray]
#: So many scenes of each family are drawn, each when it is first needed.
DRAWN = {scenes.scene: 900, drawings.drawing: 600, specimens.specimen: 600}
DRAWN |= {specimens.room: 250, scenes.sand: 80, drawings.texture: 200, specimens.terrain: 300}


@dataclass(frozen=True)
class Lesson:
    sensor: Callable[[np.ndarray, Generator], Shot]
    #: Its share of the pictures of the restorer, of the reader and of the restorer of white noise.
    shares: tuple[float, float, float]
    #: The shares of the first four families in `DRAWN`. The rest are photographs.
    drawn: tuple[float, float, float, float]
    grey: float
    #: The share of scenes that is enlarged: a sensor's own pixels are softer than our photographs.
    soft: float
    #: The share that is enlarged with its noise.
    resampled: float = 0.0
    #: The share that is then saved as a JPEG.
    saved: float = 0.0
    #: The share that gets grain too.
    doubled: float = 0.0


LESSONS = (
    Lesson(sensors.white, (0.18, 0.12, 0.82), (0.18, 0.04, 0.06, 0), 0.55, 0.2, 0, 0.06, 0.05),
    Lesson(sensors.uneven, (0.04, 0.07, 0.05), (0.15, 0.03, 0.12, 0), 0.6, 0.25, 0, 0.08, 0.15),
    Lesson(cameras.raw_camera, (0.16, 0.10, 0), (0.12, 0.06, 0, 0), 0.05, 0.8, 0.1),
    Lesson(cameras.finished_camera, (0.21, 0.15, 0), (0.12, 0.06, 0, 0), 0.08, 0.85, 0.3),
    Lesson(sensors.photons, (0.07, 0.07, 0.08), (0.3, 0.02, 0.22, 0), 0.75, 0.65, 0.04, 0.05, 0.05),
    Lesson(sensors.grain, (0.09, 0.09, 0), (0.12, 0.03, 0.25, 0), 0.5, 0.6, 0.05, 0.2),
    Lesson(sensors.scan, (0.055, 0.09, 0), (0.05, 0, 0.7, 0), 1.0, 0.3),
    Lesson(sensors.speckle, (0.04, 0.05, 0.02), (0.2, 0.02, 0.2, 0), 0.95, 0.6, 0.1, 0.1),
    Lesson(cameras.compressed, (0.13, 0.08, 0), (0.05, 0.22, 0, 0), 0.25, 0.15, 0.06),
    Lesson(sensors.range_finder, (0.025, 0.05, 0), (0, 0, 0, 1), 1.0, 0.4),
    Lesson(sensors.silent, (0, 0.11, 0), (0.12, 0.2, 0.06, 0), 0.45, 0.15),
    Lesson(sensors.shared, (0, 0.02, 0.03), (0.18, 0.04, 0.06, 0), 0, 0.2),
)
RESTORER, READER, WHITE = range(3)


@cache
def _drawn(painter: Painter, index: int) -> Image.Image:
    scene = painter(np.random.default_rng([list(DRAWN).index(painter), index]))
    if scene.ndim == 2:
        return Image.fromarray(scene.astype(np.float32))
    return Image.fromarray(np.rint(scene * 255).astype(np.uint8))


def _any_drawn(painter: Painter, rng: Generator) -> Image.Image:
    return _drawn(painter, int(rng.integers(DRAWN[painter])))


def _cut(image: Image.Image, rng: Generator, size: int, zoom: float = 1) -> np.ndarray:
    side = min(round(size / zoom), *image.size)
    left, top = (int(rng.integers(length - side + 1)) for length in image.size)
    crop = image.resize(
        (size, size), Image.Resampling.BICUBIC, (left, top, left + side, top + side)
    )
    crop = np.atleast_3d(np.asarray(crop, np.float32) / (1 if image.mode == "F" else 255))
    return np.rot90(crop, rng.integers(4))[:: rng.choice([-1, 1])]


def _enlarged(image: np.ndarray, size: int) -> np.ndarray:
    bands = [Image.fromarray(band) for band in np.moveaxis(image.astype(np.float32), 2, 0)]
    return np.stack([band.resize((size, size), Image.Resampling.BICUBIC) for band in bands], 2)


def _framed(shot: Shot, rng: Generator) -> Shot:
    """Within bars, a frame or a round field of view, which has no noise or little."""
    size = len(shot.noisy)
    y, x = np.abs(np.indices((size, size, 1))[:2] / size - rng.uniform(0.35, 0.65, (2, 1, 1, 1)))
    outside = (y, x, np.maximum(y, x), np.hypot(y, x))[rng.integers(4)] > rng.uniform(0.2, 0.45)
    ground = rng.choice([shot.noisy.min(), shot.noisy.max(), rng.random()])
    faint = (shot.noisy - shot.wanted).std() * log_uniform(rng, 0.01, 0.3) * rng.integers(2)
    return replace(
        shot,
        noisy=np.where(outside, ground + faint * sensors.normal(rng, shot.noisy.shape), shot.noisy),
        wanted=np.where(outside, ground, shot.wanted),
        level=None if shot.level is None else np.where(outside, faint, shot.level),
    )


def _known(rng: Generator, size: int) -> np.ndarray:
    if rng.random() < 0.3:
        return rng.random((size, size)) > log_uniform(rng, 0.01, 0.6)
    field = blurred(sensors.normal(rng, (size, size)), log_uniform(rng, 1.5, 10))
    return field < np.quantile(field[::2, ::2], rng.uniform(0.55, 0.98))


class Simulator:
    def __init__(self, folder: Path, network: int) -> None:
        paths = sorted(folder.rglob("*.png"))
        if not paths:
            raise SystemExit(f"{folder} holds no PNG images")
        self.photographs = [Image.open(path).convert("RGB") for path in paths]
        # Large pictures count for more, but not by their whole area: variety matters too.
        weights = np.array([(image.width * image.height) ** 0.75 for image in self.photographs])
        self.chances, self.network = weights / weights.sum(), network

    def _view(self, rng: Generator, size: int, lesson: Lesson, family: int) -> np.ndarray:
        if family < len(lesson.drawn):
            image = _any_drawn(list(DRAWN)[family], rng)
        else:
            image = self.photographs[rng.choice(len(self.chances), p=self.chances)]
        zoom = log_uniform(rng, 0.5, 1) if rng.random() < 0.2 else 1
        if rng.random() < lesson.soft:
            zoom = log_uniform(rng, 1, 3.2 if lesson.soft > 0.5 and image.mode != "F" else 1.8)
        return _cut(image, rng, size, zoom)

    def scene(self, rng: Generator, size: int, lesson: Lesson) -> np.ndarray:
        family = rng.choice(len(lesson.drawn) + 1, p=[*lesson.drawn, 1 - sum(lesson.drawn)])
        scene = self._view(rng, size, lesson, family)
        if rng.random() < 0.5:
            # Half of all crops are sky or wall, which teach little.
            other = self._view(rng, size, lesson, family)
            scene = max(scene, other, key=lambda crop: np.abs(np.diff(crop[::3], axis=1)).mean())
        is_plain = lesson.sensor in (sensors.white, sensors.silent)
        if self.network == READER and is_plain and rng.random() < 0.1:
            scene = _cut(_any_drawn(specimens.terrain, rng), rng, size)
        if scene.shape[2] == 1:
            return scene
        if self.network == READER and rng.random() < (
            0.3 if lesson.sensor is sensors.silent else 0.08
        ):
            scene = _cut(_any_drawn(drawings.texture, rng), rng, size)
        if rng.random() < (0.05, 0.3, 0.02)[self.network]:
            other = self._view(rng, size, lesson, family)
            if rng.random() < (0.7, 0.25, 0.5)[self.network]:
                other = _cut(_any_drawn(scenes.sand, rng), rng, size)
            scene = np.where(sensors.swell(rng, size) > rng.uniform(0.4, 0.75), other, scene)
        if rng.random() < lesson.grey:
            scene = (scene @ sensors.LUMA)[..., None]
        elif rng.random() < 0.3:
            scene = scene[..., rng.permutation(3)]
        if lesson.soft > 0.5 and rng.random() < 0.4:
            scene = blurred(scene, log_uniform(rng, 0.5, 3))  # out of focus
        elif rng.random() < (0.35 if lesson.sensor is sensors.silent else 0.15):
            scene = scene + (scene - blurred(scene, rng.uniform(0.7, 2))) * rng.uniform(0.2, 1)
        if rng.random() < 0.4:
            middle = scene.mean()
            scene = (scene - middle) * rng.uniform(0.6, 1.6) + middle + rng.uniform(-0.1, 0.1)
        return np.clip(scene, 0, 1)

    def picture(self, rng: Generator, size: int) -> tuple[Shot, np.ndarray | None]:
        """A shot, and its known pixels if some are missing."""
        lesson = LESSONS[rng.choice(len(LESSONS), p=[one.shares[self.network] for one in LESSONS])]
        if rng.random() < lesson.resampled:
            small = round(size / log_uniform(rng, 1.1, 2.6))
            shot = lesson.sensor(self.scene(rng, small, replace(lesson, soft=0.4)), rng)
            noisy, wanted = _enlarged(shot.noisy, size), _enlarged(shot.wanted, size)
            shot = replace(shot, noisy=noisy, wanted=wanted, level=None, white=False)
        else:
            shot = lesson.sensor(self.scene(rng, size, lesson), rng)
        if rng.random() < lesson.doubled:
            shot = sensors.with_grain(shot, rng)
        savable = shot.wanted.min() >= 0 and shot.wanted.max() <= 1
        if savable and rng.random() < lesson.saved:
            shot = cameras.saved(shot, rng, 45)
        if self.network == WHITE and not shot.white:
            return self.picture(rng, size)
        framed = 0.4 if lesson.sensor is sensors.scan else (0.04, 0.09, 0.02)[self.network]
        if rng.random() < framed:
            shot = _framed(shot, rng)
        holed = rng.random() < (0.6 if lesson.sensor is sensors.range_finder else 0.05)
        known = _known(rng, size) if holed else None
        if known is not None and lesson.sensor is sensors.range_finder and rng.random() < 0.3:
            # Holes of depth 0, which no nodata names.
            noisy, wanted = (each * known[..., None] for each in (shot.noisy, shot.wanted))
            return replace(shot, noisy=noisy, wanted=wanted), None
        return shot, known
