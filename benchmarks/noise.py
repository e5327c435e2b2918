"""Errors of the noise estimate beside scikit-image's: `python -m benchmarks.noise`."""

import io
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import skimage.data
import tifffile
from PIL import Image
from scipy.ndimage import convolve, gaussian_filter
from skimage.restoration import estimate_sigma

from aniso_cli.engine.noise import estimate_noise
from benchmarks.common import DATA

BUNDLED = (
    *("astronaut", "brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass"),
    *("gravel", "hubble_deep_field", "immunohistochemistry", "moon", "page", "retina", "rocket"),
    "text",
)

# Clean planes and a generator -> noisy planes and the true deviation of their noise.
Damage = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, float]]


def planes_of(image: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.atleast_3d(image)[:1000, :1000], -1, 0).astype(float)


def photographs() -> Iterator[np.ndarray]:
    """Set12, Urban100 crops in grey and in colour, and aerial scenes stretched to 0..255."""
    for path in sorted([*DATA.glob("set12/*.png"), *DATA.glob("urban/*.png")]):
        with Image.open(path) as image:
            for mode in sorted({"L", image.mode}):
                yield planes_of(np.array(image.convert(mode)))
    for path in sorted(DATA.glob("aerial/*.tif")):
        image = tifffile.imread(path)
        planes = image.astype(float) if len(image) <= 4 else planes_of(image)
        low, high = np.percentile(planes, (0.5, 99.5))
        yield 255 * np.clip((planes - low) / (high - low), 0, 1)


def as_bytes(planes: np.ndarray) -> np.ndarray:
    return np.clip(planes.round(), 0, 255)


def compressed(planes: np.ndarray, quality: int) -> np.ndarray:
    file = io.BytesIO()
    pixels = np.moveaxis(as_bytes(planes), 0, -1).squeeze().astype(np.uint8)
    Image.fromarray(pixels).save(file, "JPEG", quality=quality)
    return planes_of(np.array(Image.open(file)))


def white(sigma: float, store: Callable[[np.ndarray], np.ndarray] = np.asarray) -> Damage:
    return lambda clean, random: (store(random.normal(clean, sigma)), sigma)


def blurred(sigma: float, grain: float) -> Damage:
    def damage(clean: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
        field = gaussian_filter(random.standard_normal(clean.shape), (0, grain, grain))
        return clean + sigma * field / field.std(), sigma

    return damage


def jpeg(sigma: float, quality: int) -> Damage:
    def damage(clean: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
        # The truth is what differs between two exposures, away from black and white.
        first, second = (compressed(random.normal(clean[:3], sigma), quality) for _ in range(2))
        return first, (first - second)[np.abs(clean[:3] - 128) < 88].std() / np.sqrt(2)

    return damage


def demosaiced(clean: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
    """Noise 15 on a Bayer mosaic, interpolated bilinearly."""
    mosaic = np.zeros((3, *clean.shape[1:]))
    mosaic[0, ::2, ::2] = mosaic[1, ::2, 1::2] = mosaic[1, 1::2, ::2] = mosaic[2, 1::2, 1::2] = 1
    square = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4

    def interpolate(planes: np.ndarray) -> np.ndarray:
        pairs = zip(planes * mosaic, (square, cross, square), strict=True)
        return np.array([convolve(plane, kernel, mode="mirror") for plane, kernel in pairs])

    noise = interpolate(random.normal(0, 15, mosaic.shape))
    return interpolate(clean[:3]) + noise, noise.std()


def counted(clean: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, float]:
    noisy = random.normal(4 * random.poisson(clean / 4), 5)
    return noisy, (noisy - clean).std()


DAMAGES: dict[str, Damage] = {
    **{f"White {sigma}": white(sigma) for sigma in (15, 25, 50)},
    **{f"White {sigma}, in 8 bits": white(sigma, as_bytes) for sigma in (15, 25, 50)},
    "Poisson-Gaussian, variance 4x + 25": counted,
    "15, blurred by 0.6 px": blurred(15, 0.6),
    "15, blurred by 1 px": blurred(15, 1.0),
    "15, demosaiced": demosaiced,
    "15, JPEG 90": jpeg(15, 90),
    "20, JPEG 75": jpeg(20, 75),
    "10, JPEG 75": jpeg(10, 75),
}


def estimates(planes: np.ndarray) -> tuple[float, float]:
    """Ours and scikit-image's, as the root mean square over the bands."""
    with warnings.catch_warnings(action="ignore"):
        theirs = estimate_sigma(planes, channel_axis=0)
    return estimate_noise([planes]).sigma, float(np.sqrt(np.mean(np.square(theirs))))


def percent_errors(images: list[np.ndarray], damage: Damage) -> np.ndarray:
    random = np.random.default_rng(0)
    damaged = (damage(clean, random) for clean in images)
    return np.array([100 * np.abs(np.divide(estimates(x), truth) - 1) for x, truth in damaged])


def cells(values: np.ndarray) -> str:
    return " | ".join(f"{np.median(column):.1f} / {column.max():.1f}" for column in values.T)


def main() -> None:
    if not DATA.is_dir():
        raise SystemExit(f"{DATA}: no such folder; run make data")
    sets = [list(photographs()), [planes_of(getattr(skimage.data, name)()) for name in BUNDLED]]
    print(
        f"| Noise | {len(sets[0])} photographs: aniso | scikit-image "
        f"| {len(sets[1])} bundled: aniso | scikit-image |\n|---|--:|--:|--:|--:|"
    )
    for name, damage in DAMAGES.items():
        print(f"| {name} | {' | '.join(cells(percent_errors(s, damage)) for s in sets)} |")
    clean = (np.array([estimates(planes) for planes in images]) for images in sets)
    print(f"| None added (estimate, grey levels) | {' | '.join(map(cells, clean))} |")


if __name__ == "__main__":
    main()
