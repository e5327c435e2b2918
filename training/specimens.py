"""Grey scenes that instruments see. What is faint lies in 0..1, and much may lie far outside."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special

from training.scenes import SIZE, log_uniform, random_field, shading


def _blobs(rng: Generator, width: float) -> np.ndarray:
    return random_field(rng, lambda f: np.exp(-((f * width) ** 2)))


def _above(field: np.ndarray, height: float) -> np.ndarray:
    """1 where the field is higher, with an edge about a pixel wide."""
    return special.expit(4 * (field - height) / (np.hypot(*np.gradient(field)) + 1e-6))


def body(rng: Generator) -> np.ndarray:
    """A slice of folded tissue, organs and vessels, within bone and air."""
    contrast, period = log_uniform(rng, 0.05, 0.6), log_uniform(rng, 9, 60)
    folds = random_field(rng, lambda f: np.exp(-((np.log(f * period) / 0.6) ** 2)) / f)
    folds += _blobs(rng, 70) * rng.uniform(0, 1.2)
    tissue = 0.5 + contrast * (0.5 * _above(folds, 0) - 0.7 * _above(-folds, rng.uniform(0.6, 2)))
    for _ in range(rng.integers(1, 6)):
        field = _blobs(rng, log_uniform(rng, 6, 90))
        part = _above(field, rng.uniform(0.5, 2.5))
        if rng.random() < 0.3:
            part = np.exp(-((field / (0.8 * np.hypot(*np.gradient(field)) + 1e-6)) ** 2))
        tissue += part * (0.5 + contrast * rng.normal(0, 0.7) - tissue)
    tissue += contrast * rng.uniform(0, 0.12) * random_field(rng, lambda f: f**-1.5)
    y, x = np.indices((SIZE, SIZE)) - SIZE * rng.uniform(0.3, 0.7, (2, 1, 1))
    inside = (
        log_uniform(rng, 70, 200) - np.hypot(y, x * rng.uniform(0.8, 1.3)) + 8 * _blobs(rng, 60)
    )
    bone = air = 0.0
    if rng.random() < 0.55:
        bone, air = log_uniform(rng, 1, 10), -log_uniform(rng, 0.5, 6)
        tissue += bone * _above(_blobs(rng, 40), rng.uniform(1.3, 3)) * (1 + 0.15 * _blobs(rng, 5))
    shell = _above(inside, rng.uniform(2, 9)) - _above(inside, rng.uniform(9, 20))
    tissue += shell * (bone * rng.integers(2) - 0.3)
    image = air + _above(inside, 0) * (tissue * (1 + 0.05 * shading(rng)[..., 0]) - air)
    return ndimage.gaussian_filter(image, rng.uniform(0.3, 1.2))


def stars(rng: Generator) -> np.ndarray:
    count, width = int(log_uniform(rng, 5, 3000)), log_uniform(rng, 0.7, 2.5)
    places = rng.normal(SIZE / 2, log_uniform(rng, 40, 300), (2, count)).astype(int) % SIZE
    sky = np.zeros((SIZE, SIZE))
    sky[tuple(places)] = np.minimum(log_uniform(rng, 0.02, 0.2) * (1 + rng.pareto(0.8, count)), 40)
    sky = ndimage.gaussian_filter(sky, width) + 0.1 * ndimage.gaussian_filter(sky, 3 * width)
    cloud = np.exp(rng.uniform(0, 0.6) * random_field(rng, lambda f: f**-2.0))
    return sky * 2 * np.pi * width**2 + cloud * log_uniform(rng, 0.02, 0.3)


def room(rng: Generator) -> np.ndarray:
    """A depth map: slanted and curved surfaces that hide one another."""
    y, x = np.indices((SIZE, SIZE)) / SIZE

    def surface(distance: float) -> np.ndarray:
        slant = rng.normal(0, 0.2) * (x - 0.5) + rng.normal(0, 0.2) * (y - 0.5)
        return distance + slant + _blobs(rng, log_uniform(rng, 30, 150)) * rng.choice([0, 0, 0.02])

    depth = np.minimum(surface(0.8), surface(0.85))
    for _ in range(rng.integers(0, 9)):
        turned = (x + 1j * y - complex(*rng.random(2))) * np.exp(1j * rng.uniform(0, 7))
        u, v = (np.abs(part) / log_uniform(rng, 0.03, 0.5) for part in (turned.real, turned.imag))
        reach = np.maximum(u, v) if rng.random() < 0.6 else np.hypot(u, v)
        front = surface(rng.uniform(0.2, 0.85)) + rng.choice([0, 0.08]) * reach**2
        depth = np.where(reach < 1, np.minimum(depth, front), depth)
    return depth


KINDS = (body, body, body, body, stars, stars, room)


def specimen(rng: Generator) -> np.ndarray:
    return KINDS[rng.integers(len(KINDS))](rng)


def terrain(rng: Generator) -> np.ndarray:
    """Heights, rough at every scale and so nowhere flat; with ridges or valleys, or without."""
    slope, soft = rng.uniform(1.4, 2.2), rng.uniform(0, 2.5)
    first, second = (
        random_field(rng, lambda f: (f + 0.01) ** -slope * np.exp(-((f * soft) ** 2)))
        for _ in range(2)
    )
    return 0.5 + log_uniform(rng, 0.1, 1) * (first + rng.uniform(-2, 2) * np.abs(second))
