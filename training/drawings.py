"""Scenes that a computer made: text, line art, block codes and label masks, on 0..1."""

import string

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from training.scenes import FINE, SIZE, log_uniform, random_field

LETTERS = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 20)


def _inks(rng: Generator) -> list[tuple[int, ...]]:
    """The paper's first."""
    inks = rng.integers(0, 256, (rng.integers(3, 9), 3))
    if rng.random() < 0.7:
        inks[0], inks[1] = np.minimum(rng.integers(225, 300) + rng.integers(-9, 9, 3), 255), 0
    if rng.random() < 0.15:
        inks = 255 - inks
    return [tuple(ink) for ink in inks.tolist()]


def _write(canvas: Image.Image, rng: Generator, inks: list, share: float) -> None:
    pen, height = ImageDraw.Draw(canvas), log_uniform(rng, 8, 36)
    pen.fontmode = "L" if rng.random() < 0.8 else "1"
    font = ImageFont.load_default(height)
    for top in np.arange(0, SIZE, height * rng.uniform(1.05, 1.8)):
        if rng.random() < share:
            words = "".join(rng.choice(LETTERS, int(4 + 3 * share * SIZE / height)))
            left = rng.uniform(-10, 20 + SIZE * (1 - share))
            pen.text((left, top), words, inks[min(rng.geometric(0.7), len(inks) - 1)], font)


def page(rng: Generator) -> np.ndarray:
    inks = _inks(rng)
    canvas = Image.new("RGB", (SIZE, SIZE), inks[0])
    _write(canvas, rng, inks, rng.uniform(0.7, 1))
    return np.asarray(canvas) / 255


def line_art(rng: Generator) -> np.ndarray:
    """Cartoons, charts and maps: outlined fills, strokes, rules and labels."""
    inks, fine = _inks(rng), FINE if rng.random() < 0.75 else 1
    canvas = Image.new("RGB", (SIZE * fine,) * 2, inks[0])
    pen, stroke = ImageDraw.Draw(canvas), log_uniform(rng, 0.7, 3.5) * fine
    for _ in range(int(log_uniform(rng, 5, 70))):
        fill, line = inks[rng.integers(len(inks))], inks[min(rng.geometric(0.6), len(inks) - 1)]
        width, kind = max(round(stroke * rng.uniform(0.6, 1.4)), 1), rng.random()
        headings = rng.uniform(0, 7) + np.cumsum(rng.normal(rng.normal(0, 0.2), 0.2, 24))
        path = np.cumsum(np.exp(1j * headings)) * log_uniform(rng, 1, 10)
        points = [(z.real, z.imag) for z in fine * (path + complex(*rng.uniform(0, SIZE, 2)))]
        box = np.sort([points[0], points[-1]], axis=0).ravel().tolist()
        if kind < 0.3:
            pen.polygon(points, fill)
        if kind < 0.65:
            pen.line(points, line, width, "curve")
        else:
            (pen.ellipse if kind < 0.8 else pen.rectangle)(box, fill, line, width)
    canvas = canvas.reduce(fine)
    _write(canvas, rng, inks, rng.uniform(0, 0.4))
    return np.asarray(canvas) / 255


def block_code(rng: Generator) -> np.ndarray:
    """Square modules or bars, at random or in a regular pattern."""
    module, inks = log_uniform(rng, 2, 14), np.array(_inks(rng)) / 255
    places = (np.arange(SIZE) / (round(module) if rng.random() < 0.8 else module)).astype(int)
    modules = rng.integers(0, 2 if rng.random() < 0.75 else len(inks), (places[-1] + 1,) * 2)
    kind = rng.random()
    if kind < 0.15:
        modules[:] = modules[0]
    elif kind < 0.3:
        modules = np.indices(modules.shape).sum(axis=0) % 2
    if margin := rng.integers(5):
        modules = np.pad(modules[margin:-margin, margin:-margin], margin)
    return inks[modules[np.ix_(places, places)]]


def label_mask(rng: Generator) -> np.ndarray:
    width = log_uniform(rng, 8, 90)
    fields = [random_field(rng, lambda f: 1 / (1 + (f * width) ** 4)) for _ in range(3)]
    if rng.random() < 0.5:
        labels = np.argmax(fields, axis=0)
    else:
        labels = ndimage.label(fields[0] > rng.uniform(0, 1.3))[0]
    values = rng.random((labels.max() + 1, 3))
    if rng.random() < 0.5:
        values[:] = np.linspace(0, 1, len(values))[:, None]
    return values[labels]


def texture(rng: Generator) -> np.ndarray:
    """What fills a picture as evenly as noise does: a weave, or blades and pebbles."""
    inks = rng.uniform(0.1, 0.9, 3)
    if rng.random() < 0.35:
        turn, period = rng.uniform(0, 7) * rng.integers(2), log_uniform(rng, 2.2, 12)
        places = (np.arange(SIZE)[:, None] * 1j + np.arange(SIZE) + 0.3) * np.exp(1j * turn)
        places *= 2 * np.pi / (period if turn else 2 * round(period / 2))
        weave = np.sin(places.real) * np.sin(places.imag if rng.random() < 0.7 else 1)
        weave = np.tanh(weave * log_uniform(rng, 1, 300))
        return np.clip(inks + weave[..., None] * log_uniform(rng, 0.05, 0.5), 0, 1)
    canvas, length = Image.new("L", (2 * SIZE,) * 2), log_uniform(rng, 5, 50)
    pen, width = ImageDraw.Draw(canvas), int(log_uniform(rng, 2, 9))
    count = int(12 * SIZE**2 / (length * width))
    starts = rng.uniform(0, 2 * SIZE, (count, 2)) @ [1, 1j]
    ends = starts + rng.exponential(length, count) * np.exp(
        1j * rng.normal(0, rng.uniform(0.3, 4), count)
    )
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        # What lies deeper is darker.
        shade = int(255 * rng.uniform(0.3, 1) * (0.2 + 0.8 * k / count))
        pen.line(
            (start.real, start.imag, end.real, end.imag), shade, int(rng.integers(1, width + 1))
        )
    grey = ndimage.gaussian_filter(np.asarray(canvas.reduce(2)) / 255, rng.uniform(0.2, 0.9))
    return grey[..., None] * inks / inks.max()


KINDS = (page, page, line_art, line_art, line_art, line_art, block_code, label_mask)


def drawing(rng: Generator) -> np.ndarray:
    return KINDS[rng.integers(len(KINDS))](rng)
