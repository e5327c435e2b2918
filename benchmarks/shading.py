"""GWL and TGV against their targets, on reconstructions of the paper's scenes and on depth maps."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from skimage.io import imread

import aniso_cli
from aniso_cli.engine.scenes import scene
from benchmarks.common import (
    DATA,
    Row,
    bm3d,
    filled_with_nearest,
    noisy,
    print_targets,
    psnr,
    seconds,
    tuned_tv,
)

NOISE = 10
# The paper's figures in dB, for its own scenes.
PAPER = {"saddle": 49.4, "arctan": 49.6}
MAPS = {"cones": "middlebury_cones_disp2.png", "motorcycle": "middlebury_motorcycle_disp_f32.tif"}

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]


def sampled(surface: Surface, size: int = 256, angle: float = 0, subsamples: int = 1) -> np.ndarray:
    """A function on the square −1..1, turned, and anti-aliased if `subsamples` is above 1."""
    rows, columns = (np.indices((size * subsamples,) * 2) + 0.5) / (size * subsamples) * 2 - 1
    z = (columns - 1j * rows) * np.exp(-1j * np.radians(angle))
    fine = surface(z.real, z.imag).reshape(size, subsamples, size, subsamples)
    return fine.mean(axis=(1, 3)).astype(np.float32)


def saddle(height: float, sides: tuple[float, float]) -> Surface:
    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        middle = np.where(np.abs(y) < 0.4, 128 + height * (x * x - y * y) / 0.16, 128 + 60 * y)
        return np.where(np.abs(x) < 0.4, middle, np.where(x < 0, *sides))

    return surface


def arctan_disc(height: float, level: float) -> Surface:
    return lambda x, y: np.where(
        np.hypot(x, y) < 0.55, level + height * np.arctan2(y, x + 0.75), 90 + 40 * (x + y)
    )


def variants() -> dict[str, np.ndarray]:
    """Other readings of the paper's figures. The constants were not fitted on these."""
    return {
        "small saddle": sampled(saddle(70, (40, 220)), 128),
        "large steep saddle": sampled(saddle(125, (20, 235)), 384),
        "weak saddle": sampled(saddle(25, (110, 145))),
        "oblique saddle": sampled(saddle(70, (40, 220)), angle=35),
        "oblique anti-aliased saddle": sampled(saddle(70, (40, 220)), angle=20, subsamples=4),
        "round arctan": sampled(arctan_disc(80, 170), subsamples=4),
        "weak round arctan": sampled(arctan_disc(35, 105)),
    }


def depth_maps() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """On 0..255, and where they are known. Gaps take the nearest value, since TV has no mask."""
    for name, file in MAPS.items():
        if (path := DATA / "depth" / file).exists():
            depth = imread(path).astype(np.float32)
            known = np.isfinite(depth) & (depth > 0)
            depth = filled_with_nearest(depth, ~known)
            yield name, depth * (255 / depth.max()), known


def _paper_scene(name: str) -> Iterator[Row]:
    clean = scene(name).image
    image = noisy(clean, NOISE)
    fast, explicit, tgv = (
        psnr(aniso_cli.gwl(image, **options).image, clean)
        for options in ({}, {"scheme": "explicit"}, {"model": "tgv"})
    )
    tv, peer = psnr(tuned_tv(image, clean, NOISE), clean), psnr(bm3d(image, NOISE), clean)
    yield f"gwl, {name}, beside the paper's figure (dB)", fast, "≥", PAPER[name]
    yield f"gwl, {name}, over tuned TV (dB)", fast - tv, "≥", 1.5
    yield f"gwl, {name}, over BM3D (dB)", fast - peer, "≥", 1.5 if name == "arctan" else 0
    yield f"gwl, {name}, fast over explicit (dB)", fast - explicit, "≥", -0.3
    yield f"gwl explicit, {name}, over tuned TV (dB)", explicit - tv, "≥", 1.5
    yield f"tgv, {name}, over tuned TV (dB)", tgv - tv, "≥", 0


def _clean_images() -> Iterator[Row]:
    """Smoothed as if they were noisy, since without noise the default changes nothing."""
    harmonic = sampled(lambda x, y: 128 + 100 * (x * x - y * y) + 25 * x * y)
    step = sampled(lambda x, y: np.where(x < 0, 60, 180), angle=25)
    for name, clean in (("harmonic image", harmonic), ("oblique step", step)):
        change = np.abs(aniso_cli.gwl(clean, noise=NOISE).image - clean).max()
        yield f"gwl, clean {name}, largest change (grey levels)", float(change), "≤", 1


def quality() -> Iterator[Row]:
    for name in PAPER:
        yield from _paper_scene(name)
    for name, clean in variants().items():
        image = noisy(clean, NOISE, seed=1)
        ours = psnr(aniso_cli.gwl(image).image, clean)
        tv, peer = psnr(tuned_tv(image, clean, NOISE), clean), psnr(bm3d(image, NOISE), clean)
        yield f"gwl, {name}, over tuned TV (dB)", ours - tv, "≥", 1.5
        yield f"gwl, {name}, over BM3D (dB)", ours - peer, "≥", 0
    for name, clean, known in depth_maps():
        for sigma in (5, 10, 25):
            image = noisy(clean, sigma)
            ours, tv = aniso_cli.gwl(image).image, tuned_tv(image, clean, sigma)
            gain = psnr(ours, clean, known) - psnr(tv, clean, known)
            yield f"gwl, {name} at noise {sigma}, over tuned TV (dB)", gain, "≥", 0
    yield from _clean_images()


def speed() -> Iterator[Row]:
    image = noisy(scene("arctan").image, NOISE)
    fast, explicit = (
        seconds(partial(aniso_cli.gwl, image, noise=NOISE, scheme=scheme, threads=1), repeats=2)
        for scheme in ("fast", "explicit")
    )
    yield "gwl, times as fast as the explicit kernel", explicit / fast, "≥", 20


if __name__ == "__main__":
    print_targets(quality())
    print_targets(speed())
