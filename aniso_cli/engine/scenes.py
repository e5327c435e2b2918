"""Seeded test scenes on 0..255, anti-aliased, with known geometry."""

import math
from collections.abc import Callable

import numpy as np

from aniso_cli.frozen import frozen

SUBSAMPLES = 8
BACKGROUND = 30.0


@frozen
class Shape:
    """A convex polygon. `corners` are (x, y) as column and row, with pixel centres at integers."""

    corners: np.ndarray
    value: float
    angle: float | None = None
    shear: float | None = None


@frozen
class Scene:
    #: (rows, columns), or (frames, rows, columns) for a sequence.
    image: np.ndarray
    shapes: tuple[Shape, ...] = ()


def _placed(
    outline: np.ndarray, centre: np.ndarray, angle: float, shear: float = 0.0
) -> np.ndarray:
    """An outline with y up: turned, then sheared, then moved to `centre` on the pixel grid."""
    z = (outline[:, 0] + 1j * outline[:, 1]) * np.exp(1j * math.radians(angle))
    return centre + np.stack([z.real + shear * z.imag, -z.imag], axis=1)


def _box(width: float, height: float) -> np.ndarray:
    return np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * (width / 2, height / 2)


def _coverage(corners: np.ndarray, size: int) -> tuple[tuple[slice, slice], np.ndarray]:
    """The polygon's bounding window, and the share of each of its pixels that it covers."""
    left, top = np.clip(np.floor(corners.min(axis=0)).astype(int), 0, size)
    right, bottom = np.clip(np.ceil(corners.max(axis=0)).astype(int) + 1, 0, size)
    offsets = (np.arange(SUBSAMPLES) + 0.5) / SUBSAMPLES - 0.5
    columns = np.arange(left, right)
    covered = np.zeros((bottom - top, right - left))
    start, end = corners, np.roll(corners, -1, axis=0)
    rise = end[:, 1] - start[:, 1]
    for offset in offsets:
        # A line crosses a convex polygon in one interval, whose share of a pixel is exact.
        along = (np.arange(top, bottom)[:, None] + offset - start[:, 1]) / np.where(
            rise, rise, np.nan
        )
        crossing, met = start[:, 0] + along * (end[:, 0] - start[:, 0]), (along >= 0) & (along <= 1)
        low = np.where(met, crossing, size).min(axis=1, keepdims=True)
        high = np.where(met, crossing, -1).max(axis=1, keepdims=True)
        covered += np.clip(np.minimum(high, columns + 0.5) - np.maximum(low, columns - 0.5), 0, 1)
    return (slice(top, bottom), slice(left, right)), covered / SUBSAMPLES


def draw(shapes: list[Shape], size: int, background: float = BACKGROUND) -> Scene:
    image = np.full((size, size), background, np.float32)
    for shape in shapes:
        window, covered = _coverage(shape.corners, size)
        image[window] += covered * (shape.value - image[window])
    return Scene(image, tuple(shapes))


def _centres(size: int, pitch: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Jittered centres of a grid of about that pitch, and the grid's true pitch."""
    count = max(1, round(size / pitch))
    grid = np.indices((count, count)).reshape(2, -1).T[:, ::-1] + 0.5
    return (grid + rng.uniform(-0.03, 0.03, grid.shape)) * size / count - 0.5, size / count


def _parallelograms(size: int, rng: np.random.Generator, turned: bool, sheared: bool) -> Scene:
    centres, pitch = _centres(size, 128, rng)
    shapes = []
    for centre in centres:
        angle = rng.uniform(-45, 45) if turned else 0.0
        shear = rng.uniform(-1, 1) if sheared else 0.0
        corners = _placed(_box(1, rng.uniform(0.55, 0.95)), np.zeros(2), angle, shear)
        corners *= pitch * rng.uniform(0.34, 0.41) / np.abs(corners).max()
        shapes.append(Shape(centre + corners, rng.uniform(190, 240), angle, shear))
    return draw(shapes, size)


def polygons(size: int, rng: np.random.Generator) -> Scene:
    """Three to six corners, of many sizes and contrasts, darker and brighter than the ground."""
    centres, pitch = _centres(size, 85, rng)
    shapes = []
    for centre in centres:
        count = int(rng.choice([3, 3, 4, 4, 5, 6]))
        turns = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
        outline = np.stack([np.cos(turns), np.sin(turns)], axis=1) * pitch * rng.uniform(0.22, 0.5)
        value = rng.uniform(0, 20) if rng.random() < 0.25 else rng.uniform(140, 255)
        shapes.append(Shape(_placed(outline, centre, rng.uniform(0, 360)), value))
    return draw(shapes, size, background=80.0)


def stripes(size: int, rng: np.random.Generator) -> Scene:
    """Bars 10 pixels wide that rise to the right at 30°."""
    rows, columns = np.indices((size, size), np.float32)
    across = rows * math.cos(math.pi / 6) + columns * math.sin(math.pi / 6) + rng.uniform(0, 20)
    return Scene(
        BACKGROUND + 190 * np.clip(np.abs(across % 20 - 10) - 4.5, 0, 1).astype(np.float32)
    )


def _unit_square(size: int) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = (np.indices((size, size), np.float32) + 0.5) / size * 2 - 1
    return columns, -rows


def saddle(size: int, rng: np.random.Generator) -> Scene:
    """A harmonic saddle between two ramps, between two constant sides."""
    x, y = _unit_square(size)
    middle = np.where(np.abs(y) < 0.5, 128 + 256 * (x * x - y * y), 128 + 80 * x * np.sign(y))
    sides = np.where(x < 0, *rng.uniform((40, 200), (60, 220)))
    return Scene(np.where(np.abs(x) < 0.5, middle, sides).astype(np.float32))


def arctan(size: int, rng: np.random.Generator) -> Scene:
    """A patch of the harmonic arctan(y/x) on a ramp."""
    x, y = _unit_square(size)
    patch = 150 + 60 * np.arctan2(y, x + rng.uniform(0.55, 0.65))
    inside = np.maximum(np.abs(x), np.abs(y)) < 0.5
    return Scene(np.where(inside, patch, 80 + 50 * x).astype(np.float32))


def moving(size: int, rng: np.random.Generator, frames: int = 16) -> Scene:
    """Rectangles that drift and turn; `shapes` are those of the first frame."""
    centres, pitch = _centres(size, max(size // 2, 1), rng)
    count = len(centres)
    sides, values = rng.uniform(0.35, 0.55, (count, 2)) * pitch, rng.uniform(130, 230, count)
    angles, spins = rng.uniform(-45, 45, count), rng.uniform(-1, 1, count)
    speeds = rng.uniform(-1.2, 1.2, (count, 2))

    def at(t: float) -> Scene:
        poses = zip(sides, centres + speeds * t, angles + spins * t, values, strict=True)
        return draw([Shape(_placed(_box(*s), c, a), v, a) for s, c, a, v in poses], size)

    film = [at(t - frames / 2) for t in range(frames)]
    return Scene(np.stack([scene.image for scene in film]), film[0].shapes)


BUILDERS: dict[str, Callable[[int, np.random.Generator], Scene]] = {
    "rectangles": lambda size, rng: _parallelograms(size, rng, turned=True, sheared=False),
    "parallelograms": lambda size, rng: _parallelograms(size, rng, turned=False, sheared=True),
    "both": lambda size, rng: _parallelograms(size, rng, turned=True, sheared=True),
    "polygons": polygons,
    "stripes": stripes,
    "saddle": saddle,
    "arctan": arctan,
    "moving": moving,
}


def scene(name: str, size: int = 256, seed: int = 0) -> Scene:
    return BUILDERS[name](size, np.random.default_rng(seed))
