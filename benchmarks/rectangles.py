"""Rectangle finding against its targets, and what the cartoon contributes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from tifffile import imread

import aniso_cli
from aniso_cli.engine.scenes import Scene, Shape, draw, scene
from benchmarks.common import DATA, Row, noisy, print_targets, seconds

NOISE = 100
SEEDS = range(6)
TOLERANCE = 3
AERIAL = DATA / "aerial" / "vegas_pan_u16.tif"
# Its parts without anything built, as (left, top, right, bottom); model-labelled.
SCRUB = (810, 70, 1100, 340), (400, 360, 720, 480), (560, 480, 720, 670), (800, 510, 1290, 660)

Builder = Callable[[np.random.Generator], Scene]


def polygon(outline: np.ndarray, centre: complex, angle: float, value: float = 210) -> Shape:
    points = centre + outline * np.exp(-1j * np.radians(angle))
    return Shape(np.stack([points.real, points.imag], axis=1), value)


def box(width: float, height: float, shear: float = 0) -> np.ndarray:
    x, y = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) * [[width / 2], [height / 2]]
    return x + shear * y + 1j * y


def regular(corners: int, radius: float) -> np.ndarray:
    return radius * np.exp(2j * np.pi * np.arange(corners) / corners)


def grid(
    outline: Callable[[np.random.Generator], np.ndarray],
    rng: np.random.Generator,
    pitch: int = 128,
    size: int = 256,
    angle: float | None = None,
    values: tuple[float, float] = (210, 30),
) -> Scene:
    """One shape to a cell, at a random angle unless one is given."""
    middles = np.arange(pitch / 2, size, pitch)
    shapes = [
        polygon(
            outline(rng),
            complex(x, y) + complex(*rng.uniform(-2, 2, 2)),
            rng.uniform(-90, 90) if angle is None else angle,
            values[0],
        )
        for x in middles
        for y in middles
    ]
    return draw(shapes, size, values[1])


def sides(low: float, high: float) -> Callable[[np.random.Generator], np.ndarray]:
    return lambda rng: box(*rng.uniform(low, high, 2))


def neighbours(rng: np.random.Generator) -> Scene:
    """Two rows of three, in line, 6 to 25 pixels apart."""
    gap, angle = rng.uniform(6, 25), rng.uniform(-45, 45)
    places = [complex(x * (40 + gap), y * (55 + gap)) for x in (-1, 0, 1) for y in (-0.5, 0.5)]
    return draw([polygon(box(40, 55) + place, 128 + 128j, angle) for place in places], 256)


def at_the_border(rng: np.random.Generator) -> Scene:
    """In each corner of the image, 3 pixels from two borders; two are parallel to them."""
    shapes = []
    for k, corner in enumerate((1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j)):
        outline = box(*rng.uniform(35, 75, 2)) * np.exp(1j * rng.uniform(0, np.pi) * (k % 2))
        x, y = 125 - outline.real.max(), 125 - outline.imag.max()
        shapes.append(
            polygon(outline, 127.5 + 127.5j + complex(x * corner.real, y * corner.imag), 0)
        )
    return draw(shapes, 256)


RECTANGLES: dict[str, Builder] = {
    "the sample scene": lambda rng: scene("rectangles", seed=int(rng.integers(1000))),
    "sides of 12 to 24": partial(grid, sides(12, 24), pitch=64),
    "sides of 150 to 250": partial(grid, sides(150, 250), pitch=384, size=384),
    "long and thin": partial(grid, lambda rng: box(*rng.uniform((120, 12), (230, 20))), pitch=256),
    "dark on bright": partial(grid, sides(30, 85), values=(40, 220)),
    "contrast 100": partial(grid, sides(30, 85), values=(180, 80)),
    "axis-parallel": partial(grid, sides(30, 100), angle=0),
    "at 45°": partial(grid, sides(30, 85), angle=45),
    "aligned neighbours": neighbours,
    "at the border": at_the_border,
}
OTHERS: dict[str, Builder] = {
    "pure noise": lambda rng: draw([], 512, 128),
    "discs": partial(grid, lambda rng: regular(64, rng.uniform(7, 28)), pitch=64),
    "triangles": partial(grid, lambda rng: regular(3, rng.uniform(10, 28)), pitch=64),
    "stripes": lambda rng: scene("stripes", seed=int(rng.integers(1000))),
    "parallelograms": partial(grid, lambda rng: box(*rng.uniform((25, 25, 0.25), (65, 65, 0.8)))),
}


def corner_errors(found: list[dict], shapes: tuple[Shape, ...]) -> np.ndarray:
    """For each true shape, the worst corner's distance in the rectangle that fits it best."""
    corners = np.reshape([rectangle["corners"] for rectangle in found], (-1, 1, 4, 2))
    distances = (np.linalg.norm(corners - shape.corners[:, None], axis=-1) for shape in shapes)
    return np.array([d.min(axis=2).max(axis=1).min(initial=np.inf) for d in distances])


def trials(build: Builder, **options: float) -> Iterator[tuple[Scene, list[dict]]]:
    """Each seed as floats, and rounded and clipped to 8 bits."""
    for seed in SEEDS:
        truth = build(np.random.default_rng(seed))
        image = noisy(truth.image, NOISE, seed)
        for stored in (image, np.clip(image.round(), 0, 255).astype(np.uint8)):
            yield truth, aniso_cli.find_rectangles(stored, **options).rectangles


def tally(build: Builder, **options: float) -> tuple[np.ndarray, int]:
    """The corner errors of all true rectangles, and the number of false ones."""
    results = list(trials(build, **options))
    errors = np.concatenate([corner_errors(found, truth.shapes) for truth, found in results])
    return errors, sum(len(found) for _, found in results) - int((errors <= TOLERANCE).sum())


def quality() -> Iterator[Row]:
    for name, build in RECTANGLES.items():
        errors, false = tally(build)
        yield f"Worst corner of {len(errors)} rectangles, {name} (px)", errors.max(), "≤", TOLERANCE
        yield f"False rectangles, {name}", false, "≤", 0
    for name, build in OTHERS.items():
        yield f"False rectangles, {name}", sum(len(found) for _, found in trials(build)), "≤", 0
    yield from cartoon_against_none()


def cartoon_against_none() -> Iterator[Row]:
    """The paper's claim about false rectangles. The targets are the counts with `weight=0`."""
    (errors, false), (raw_errors, raw_false) = (
        tally(RECTANGLES["the sample scene"], **options) for options in ({}, {"weight": 0})
    )
    missed, raw_missed = (int((e > TOLERANCE).sum()) for e in (errors, raw_errors))
    yield "Missed with the cartoon, against without", missed, "≤", raw_missed
    yield "False with the cartoon, against without", false, "≤", raw_false
    if AERIAL.exists():
        counts = [
            sum(
                any(left <= x < right and top <= y < bottom for left, top, right, bottom in SCRUB)
                for x, y in (found["centre"] for found in result.rectangles)
            )
            for result in (aniso_cli.find_rectangles(imread(AERIAL), weight=w) for w in (None, 0))
        ]
        yield "False on aerial scrub with the cartoon, against without", counts[0], "≤", counts[1]


def speed() -> Iterator[Row]:
    images = {"noise 100": noisy(scene("rectangles", 1024).image, NOISE)}
    if AERIAL.exists():
        images["aerial"] = imread(AERIAL)[-1024:, :1024]
    for name, image in images.items():
        taken = seconds(partial(aniso_cli.find_rectangles, image))
        yield f"Rectangles in 1 MP, {name} (s)", taken, "≤", 5
        without = seconds(partial(aniso_cli.find_rectangles, image, weight=0), repeats=1)
        yield f"Time without the cartoon over time with it, {name}", without / taken, "≥", 1


if __name__ == "__main__":
    print_targets(quality())
    print_targets(speed())
