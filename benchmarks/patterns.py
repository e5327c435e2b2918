"""Patterns that are not random: how much of each stays, and the false warnings on real images."""

import warnings
from collections.abc import Iterator

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter1d

from aniso_cli import denoise, sample
from aniso_cli.files import read_image
from benchmarks.common import DATA, Row, noisy, print_targets

SIDE = 256
ROWS, COLUMNS = np.indices((SIDE, SIDE))


def ripple(period: float = 9.3, degrees: float = 25) -> np.ndarray:
    across = COLUMNS * np.cos(np.radians(degrees)) + ROWS * np.sin(np.radians(degrees))
    return np.sin(2 * np.pi * across / period + 1)


def rings(centre: tuple[float, float] = (127.5, 127.5), width: float = 0) -> np.ndarray:
    """Of deviation 1: an offset for each whole radius, or one that is smooth over `width`."""
    radii = np.hypot(ROWS - centre[0], COLUMNS - centre[1])
    offsets = np.random.default_rng(3).normal(size=2 * SIDE)
    if not width:
        return offsets[radii.astype(int)]
    offsets = gaussian_filter1d(offsets, width)
    return np.interp(radii, range(2 * SIDE), offsets / offsets.std())


PERIODIC = {
    "a slanted ripple": ripple(),
    "a long ripple": ripple(31, 70),
    "slanted bars": np.sign(ripple(13.7, -40)),
    "a screen of dots": 2 * np.maximum(ripple(6.1, 15) * ripple(6.1, 105), 0) - 0.4,
    "a checkerboard": (-1.0) ** (ROWS + COLUMNS),
}
RINGS = {
    "rings": rings(),
    "wide rings": rings(width=1.2),
    "rings off the centre": rings((101.3, 149.8), 0.5),
}


def staying(pattern: np.ndarray, clean: np.ndarray, noise: float, **options: str) -> float:
    """The share of the pattern that is in the result."""
    result = denoise(noisy(clean + pattern, noise), **options).image
    return float(np.vdot(result - clean, pattern) / np.vdot(pattern, pattern))


def magnitude(clean: np.ndarray, sigma: float) -> np.ndarray:
    return np.hypot(noisy(clean, sigma), noisy(0 * clean, sigma, 1))


def head() -> np.ndarray:
    """Air, tissue of 50 around the core, and brighter parts."""
    radii = np.hypot(ROWS - 128, (COLUMNS - 128) * 1.2)
    return np.select([radii < 30, radii < 80, radii < 105], [400.0, 50, 200], 0)


def page(dust: float = 0.01) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Clean, dusty, and where its dots of 2 × 2 are."""
    paper = Image.new("1", (2 * SIDE, 2 * SIDE), 1)
    for top in range(10, 300, 28):
        ImageDraw.Draw(paper).text((10, top), "Corners stay sharp, if noise goes", font_size=22)
    rows, columns = np.indices(paper.size)
    dots = (rows > 330) & (rows % 12 < 2) & (columns % 7 < 2) & (columns < 500)
    clean = np.asarray(paper) & ~dots
    flipped = (np.random.default_rng(0).random(clean.shape) < dust) & ~dots
    return clean * np.uint8(255), (clean ^ flipped) * np.uint8(255), dots


def removals() -> Iterator[Row]:
    scene = sample("polygons").astype(float)
    for name, pattern in PERIODIC.items():
        share = staying(40 * pattern, scene, 60, stripes="periodic")
        yield f"What stays of {name} of 40 in noise 60, %", 100 * share, "≤", 10
    for name, pattern in RINGS.items():
        share = staying(50 * pattern, scene, 50, stripes="rings")
        yield f"What stays of {name} of 50 in noise 50, %", 100 * share, "≤", 20
    tissue = denoise(magnitude(head(), 50), law="rician").image[head() == 50].mean()
    yield "Tissue of 50 in Rician noise 50: error, %", abs(tissue / 50 - 1) * 100, "≤", 15
    clean, dusty, dots = page()
    result = denoise(dusty).image
    yield "Dust that stays on a page, %", 100 * (result != clean)[dusty != clean].mean(), "≤", 25
    yield "Pixels of its dots that go", np.count_nonzero(result[dots]), "≤", 0


def false_warnings() -> Iterator[Row]:
    paths = [p for p in sorted(DATA.rglob("*.*")) if p.suffix in (".png", ".jpg", ".tif", ".pgm")]
    paths = [p for p in paths if not {"clean", "training", "formats"} & {*p.parts}]
    found = {"--stripes periodic": [], "--stripes rings": [], "--law rician": []}
    for path in paths:
        values = read_image(path).values()[0]
        with warnings.catch_warnings(record=True, action="always") as said:
            denoise(values, axes="YXC", choice="input", region=(0, 0, 1, 1))
        for option, names in found.items():
            names += [path.name] * any(option in str(each.message) for each in said)
    for option, names in found.items():
        yield f"Of {len(paths)} images, told of `{option}`: {' '.join(names)}", len(names), "≤", 0


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        print_targets([*removals(), *false_warnings()])
