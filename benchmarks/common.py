"""Images, peers and measures that the benchmarks share."""

import time
from collections.abc import Callable, Iterable

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.optimize import minimize_scalar
from skimage.io import imread
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import tvqp
from aniso_cli.engine.scenes import Scene
from benchmarks.data import DATA

Row = tuple[str, float, str, float]


def noisy(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    """With Gaussian noise, neither rounded nor clipped."""
    noise = np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + sigma * noise).astype(np.float32)


def psnr(image: np.ndarray, clean: np.ndarray, where: np.ndarray | None = None) -> float:
    errors = (image.astype(np.float64) - clean) ** 2
    return float(10 * np.log10(255**2 / np.nanmean(errors if where is None else errors[where])))


def near_corners(scene: Scene, distance: float = 5) -> np.ndarray:
    rows, columns = np.indices(scene.image.shape[-2:])
    corners = np.concatenate([shape.corners for shape in scene.shapes])
    return np.any([np.hypot(columns - x, rows - y) <= distance for x, y in corners], axis=0)


def photographs(folder: str, grey: bool = True) -> list[np.ndarray]:
    """One of the sets of real images, on 0..255. Empty where the data is not installed."""
    images = []
    for path in sorted((DATA / folder).glob("*.*")):
        pixels = imread(path)
        image = pixels.astype(np.float32)
        if image.ndim == 3 and grey:
            image = image[..., :3] @ np.float32([0.299, 0.587, 0.114])
        if pixels.dtype != np.uint8:
            image = np.minimum(image * np.float32(255 / np.percentile(image, 99.9)), 255)
        images.append(image[-512:, -512:])
    return images


def filled_with_nearest(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    return image[tuple(distance_transform_edt(missing, return_indices=True)[1])]


def tuned_tv(image: np.ndarray, clean: np.ndarray, sigma: float) -> np.ndarray:
    """Plain TV at the weight that is best for this image.

    The better of scikit-image at its default stop and of its true minimiser, which is up to 2 dB
    better in heavy noise. `tvqp --model rof` reaches that minimiser; benchmarks.tv checks it.
    """
    results = {}

    def loss(factor: float, solve: Callable[..., np.ndarray]) -> float:
        result = solve(image, weight=factor * sigma)
        results[psnr(result, clean)] = result
        return -psnr(result, clean)

    def converged(image: np.ndarray, weight: float) -> np.ndarray:
        return tvqp(image, model="rof", weight=weight, noise=sigma).image

    for solve in (denoise_tv_chambolle, converged):
        minimize_scalar(loss, bounds=(0.2, 2.2), args=(solve,), options={"xatol": 0.04})
    return results[max(results)]


def bm3d(image: np.ndarray, sigma: float) -> np.ndarray:
    from bm3d import bm3d as grey, bm3d_rgb as colour

    return 255 * (colour if image.ndim == 3 else grey)(image / 255, sigma / 255)


def real_pairs(name: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """(noisy, clean) of one of the sets with real noise, as their files hold them."""
    folder = DATA / "real" / name
    paths = sorted((folder / "noisy").glob("*.*"))
    return [(imread(path), imread(folder / "clean" / path.name)) for path in paths]


def seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """The best of a few runs."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        best = min(best, time.perf_counter() - start)
    return best


def print_targets(rows: Iterable[Row]) -> None:
    """A Markdown table of (what, measured, "≥" or "≤", target), printed as the rows come."""
    print("| Measure | Result | Target | |\n|---|---|---|---|")
    for what, value, relation, target in rows:
        met = value >= target if relation == "≥" else value <= target
        figure = f"{value:.0f}" if abs(value) >= 100 else f"{value:.4g}"
        print(
            f"| {what} | {figure} | {relation} {target:g} | {'met' if met else '**missed**'} |",
            flush=True,
        )
