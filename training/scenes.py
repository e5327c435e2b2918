"""Drawn scenes: what the photographs lack of façades, specimens and dense texture."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw
from scipy import ndimage

SIZE = 256
#: Shapes are drawn this many times larger, and averaged down.
FINE = 3
Colour = tuple[int, ...]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def palette(rng: Generator) -> Callable[[], Colour]:
    middle = rng.uniform(70, 180) + rng.normal(0, 20, 3)
    contrast, tint = rng.uniform(25, 110), log_uniform(rng, 2, 50)
    return lambda: tuple(
        int(value)
        for value in np.clip(
            middle + contrast * rng.uniform(-1, 1) + rng.normal(0, tint, 3), 0, 255
        )
    )


def blank(rng: Generator) -> tuple[Image.Image, ImageDraw.ImageDraw, Callable[[], Colour]]:
    colour = palette(rng)
    canvas = Image.new("RGB", (SIZE * FINE,) * 2, colour())
    return canvas, ImageDraw.Draw(canvas), colour


def pixels(canvas: Image.Image) -> np.ndarray:
    return np.asarray(canvas.reduce(FINE), np.float32) / 255


def random_field(rng: Generator, gain: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A Gaussian field of unit variance whose amplitude is `gain` of the frequency."""
    frequency = np.hypot(*np.meshgrid(np.fft.fftfreq(SIZE), np.fft.fftfreq(SIZE)))
    spectrum = np.fft.fft2(rng.standard_normal((SIZE, SIZE))) * gain(frequency + 1 / SIZE)
    field = np.fft.ifft2(spectrum).real
    return (field - field.mean()) / field.std()


def shading(rng: Generator) -> np.ndarray:
    return random_field(rng, lambda f: np.exp(-((f * 90) ** 2)))[..., None]


def _tinted(rng: Generator, plane: np.ndarray) -> np.ndarray:
    colour = palette(rng)
    start, end = np.array(colour()) * 0.6 / 255, 0.4 + np.array(colour()) * 0.6 / 255
    return start + plane[..., None] * (end - start)


def polygons(rng: Generator) -> np.ndarray:
    canvas, pen, colour = blank(rng)
    for _ in range(int(log_uniform(rng, 4, 60))):
        count = rng.choice([3, 4, 4, 4, 5, 6, 40])
        turns = (
            2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count) * (count != 4)) / count
        )
        outline = np.cos(turns + 0.785) + 1j * rng.uniform(0.3, 1) * np.sin(turns + 0.785)
        outline *= log_uniform(rng, 8, 70) * np.exp(1j * rng.uniform(0, 7) * (rng.random() < 0.8))
        corners = FINE * (outline + complex(*rng.uniform(0, SIZE, 2)))
        pen.polygon([(z.real, z.imag) for z in corners], colour())
    return pixels(canvas) + shading(rng) * rng.choice([0, 0.03, 0.1])


def _lattice(rng: Generator) -> np.ndarray:
    """One motif repeated and seen in perspective."""
    colour = palette(rng)
    motif = Image.new("RGB", (32, 32), colour())
    for _ in range(rng.integers(1, 6)):
        (left, right), (top, bottom) = np.sort(rng.integers(-10, 42, (2, 2))).tolist()
        ImageDraw.Draw(motif).rectangle((left, top, right, bottom), colour())
    y, x = np.indices((SIZE * FINE,) * 2, np.float32) / FINE - SIZE / 2
    depth = 1 + (x * rng.uniform(-1, 1) + y * rng.uniform(-1, 1)) * 0.003
    turn = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.normal(0, 0.05)
    cells = [
        (x * np.cos(angle) + y * np.sin(angle)) / depth * 32 / log_uniform(rng, 4, 50)
        for angle in (turn, turn + np.pi / 2 + rng.normal(0, 0.3))
    ]
    rows, columns = (np.floor(cell).astype(int) % 32 for cell in cells)
    return pixels(Image.fromarray(np.asarray(motif)[rows, columns]))


def facades(rng: Generator) -> np.ndarray:
    y, x = np.indices((SIZE, SIZE)) - SIZE / 2
    side = np.clip(x * rng.normal() + y * rng.normal() + rng.normal(0, 50), 0, 1)[..., None]
    return (side * _lattice(rng) + (1 - side) * _lattice(rng)) * (1 + 0.1 * shading(rng))


def pebbles(rng: Generator) -> np.ndarray:
    """Discs that hide one another, or rings, as vesicles are."""
    canvas, pen, colour = blank(rng)
    smallest, rim = log_uniform(rng, 1, 6), colour() if rng.random() < 0.5 else None
    tail = rng.uniform(2, 8)
    for _ in range(int(SIZE**2 / smallest**2 * log_uniform(rng, 0.03, 0.5))):
        centre = rng.uniform(0, SIZE * FINE, 2)
        radii = FINE * min(smallest * (1 + rng.pareto(tail)), 50) * rng.uniform(0.7, 1.3, 2)
        pen.ellipse((*(centre - radii), *(centre + radii)), colour(), rim, int(smallest + 1))
    return pixels(canvas)


def fibres(rng: Generator) -> np.ndarray:
    """Fur, grass and filaments."""
    canvas, pen, colour = blank(rng)
    flow, disorder = shading(rng)[..., 0] * 0.5 + rng.uniform(0, 7), log_uniform(rng, 0.05, 2)
    length, width = log_uniform(rng, 5, 80), rng.integers(2, 8)
    for _ in range(int(SIZE**2 / length * log_uniform(rng, 0.02, 1.5))):
        column, row = rng.uniform(0, SIZE, 2)
        heading = flow[int(row), int(column)] + rng.normal(0, disorder)
        steps = np.exp(1j * (heading + np.arange(6) * rng.normal(0, 0.12))) * length / 6
        path = FINE * (complex(column, row) + np.cumsum(steps) - steps.sum() / 2)
        pen.line([(z.real, z.imag) for z in path], colour(), int(rng.integers(1, width + 1)))
    return pixels(canvas)


def spots(rng: Generator) -> np.ndarray:
    """Stars and puncta of many heights over a faint cloud."""
    count = int(log_uniform(rng, 20, 1200))
    sky = np.zeros((SIZE * FINE,) * 2)
    sky[tuple(rng.integers(0, SIZE * FINE, (2, count)))] = 0.05 * (1 + rng.pareto(1.2, count))
    width = log_uniform(rng, 0.6, 2.5) * FINE
    sky = ndimage.gaussian_filter(sky, width)[::FINE, ::FINE] * 2 * np.pi * width**2
    cloud = np.exp(0.7 * random_field(rng, lambda f: f**-1.7)) * log_uniform(rng, 0.005, 0.1)
    return (sky + cloud)[..., None] * rng.uniform(0.6, 1, 3)


def ridges(rng: Generator) -> np.ndarray:
    """Bent parallel waves, as in a fingerprint or a cloth."""
    y, x = np.indices((SIZE, SIZE))
    turn = rng.uniform(0, np.pi)
    across = x * np.cos(turn) + y * np.sin(turn) + shading(rng)[..., 0] * log_uniform(rng, 1, 15)
    wave = np.sin(2 * np.pi * across / log_uniform(rng, 3, 14))
    return _tinted(rng, 0.5 + np.tanh(wave) * (0.3 + 0.15 * shading(rng)[..., 0]))


def rock(rng: Generator) -> np.ndarray:
    """A rough surface with power at every scale, rougher in some places than in others."""
    slope = rng.uniform(0.8, 1.5)
    roughness = np.exp(0.5 * random_field(rng, lambda f: f**-1.2))
    return _tinted(
        rng, 0.5 + 0.4 * np.tanh(0.6 * roughness * random_field(rng, lambda f: f**-slope))
    )


def sand(rng: Generator) -> np.ndarray:
    """Texture as fine and random as noise, but of one hue, and lit unevenly."""
    width, slope = rng.uniform(0, 3), rng.uniform(0, 0.7)
    grains = random_field(rng, lambda f: np.exp(-((f * width) ** 2)) * (f + 0.05) ** -slope)
    light = np.exp(log_uniform(rng, 0.03, 0.35) * grains[..., None] + 0.15 * shading(rng))
    return np.clip(light * palette(rng)() / 255, 0, 1)


KINDS = (polygons, polygons, facades, facades, facades, pebbles, fibres, spots, ridges, rock)


def scene(rng: Generator) -> np.ndarray:
    """(SIZE, SIZE, 3) on 0..1."""
    image = KINDS[rng.integers(len(KINDS))](rng)
    if rng.random() < 0.5:
        image = ndimage.gaussian_filter(image, rng.uniform(0.3, 0.9), axes=(0, 1))
    return np.clip(image, 0, 1)
