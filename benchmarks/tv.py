"""`tvqp`, `adaptive-tv` and the estimates of angle and shear."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import adaptive_tv, estimate_angles, estimate_shear, tvqp
from aniso_cli.engine.frame import rms
from aniso_cli.engine.scenes import Scene, scene
from benchmarks.common import Row, bm3d, noisy, photographs, print_targets, psnr, seconds, tuned_tv
from benchmarks.processes import photograph

# Not the seeds on which the defaults were fitted.
SEEDS = (21, 22, 23)


def corner_errors(drawn: Scene, field: np.ndarray, truth: str) -> list[float]:
    return [
        abs((field[round(y), round(x)] - getattr(shape, truth) + 45) % 90 - 45)
        for shape in drawn.shapes
        for x, y in shape.corners
    ]


def speckled_movie(size: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Clean frames, frames with noise 25 and one-frame speckles of 3 × 3, and where those are."""
    clean, rng = scene("moving", size, seed).image, np.random.default_rng(seed)
    film, speckles = noisy(clean, 25, seed), np.zeros(clean.shape, bool)
    for t in np.repeat(range(len(clean)), size**2 // 2000):
        row, column = rng.integers(0, size - 3, 2)
        where = t, slice(row, row + 3), slice(column, column + 3)
        film[where], speckles[where] = 255 * (clean[t, row, column] < 128), True
    return clean, film, speckles


def _gain(method: partial, images: list[np.ndarray], sigma: float, peer: str = "tv") -> float:
    gains = []
    for seed, clean in enumerate(images):
        image = noisy(clean, sigma, seed)
        theirs = tuned_tv(image, clean, sigma) if peer == "tv" else bm3d(image, sigma)
        gains.append(psnr(method(image).image, clean) - psnr(theirs, clean))
    return float(np.mean(gains))


def _scenes(name: str) -> list[np.ndarray]:
    return [scene(name, seed=seed).image for seed in SEEDS]


def accuracy() -> Iterator[Row]:
    cases = [noisy(scene("rectangles").image, s) for s in (10, 50, 150)] + [
        noisy(photograph(256), 25)
    ]
    errors = []
    for image in cases:
        for model in ("rotated", "sheared", "rof"):
            result = tvqp(image, model=model)
            tight = result.parameters | {"tolerance": result.parameters["tolerance"] / 10}
            errors.append(rms(result.image - tvqp(image, **tight).image))
    yield (
        "`tvqp`: default stop from the minimiser, worst of 12, grey levels RMS",
        max(errors),
        "≤",
        0.25,
    )
    image = noisy(photograph(128), 25)
    theirs = denoise_tv_chambolle(image.astype(float), weight=25, eps=0, max_num_iter=20_000)
    yield (
        "`rof` from converged scikit-image, RMS",
        rms(tvqp(image, model="rof", weight=25).image - theirs),
        "≤",
        0.25,
    )


def quality() -> Iterator[Row]:
    for sigma in (50, 100, 150):
        gain = _gain(partial(tvqp), _scenes("rectangles"), sigma)
        yield f"`tvqp` above tuned TV, rectangles, noise {sigma}, dB", gain, "≥", 1.5
    for model in ("tensor", "variational"):
        yield from _map_rows(
            f"`{model}` angle", partial(estimate_angles, model=model), "rectangles", "angle", 3
        )
    yield from _map_rows("Shear", partial(estimate_shear), "parallelograms", "shear", 0.1)
    gain = _gain(partial(tvqp, model="sheared"), _scenes("parallelograms"), 100)
    yield "`sheared` above tuned TV, noise 100, dB", gain, "≥", 2
    gain = _gain(partial(adaptive_tv, model="double"), _scenes("both"), 100)
    yield "`double` above tuned TV, turned parallelograms, noise 100, dB", gain, "≥", 1.5
    for sigma, target in ((50, 0), (100, 2.5)):
        gain = _gain(partial(adaptive_tv, model="corners"), _scenes("polygons"), sigma, "bm3d")
        yield f"`corners` above BM3D, polygons, noise {sigma}, dB", gain, "≥", target
    clean, film, _ = speckled_movie(128, SEEDS[0])
    plain = max(
        psnr(tvqp(film, model="rof", volume=True, weight=w).image, clean) for w in range(15, 90, 5)
    )
    ours = psnr(adaptive_tv(film, model="spacetime").image, clean)
    yield "`spacetime` above tuned 3D ROF, speckled movie, strength 1, dB", ours - plain, "≥", 2.5
    yield from _photograph_rows()


def _map_rows(what: str, method: partial, name: str, truth: str, target: float) -> Iterator[Row]:
    drawn = [scene(name, seed=seed) for seed in SEEDS]
    errors = np.concatenate(
        [corner_errors(d, method(noisy(d.image, 100)).image, truth) for d in drawn]
    )
    yield (
        f"{what} at the corners, noise 100, mean error (worst {errors.max():.2g})",
        errors.mean(),
        "≤",
        target,
    )


def _photograph_rows() -> Iterator[Row]:
    for folder in ("set12", "urban"):
        if images := photographs(folder):
            gain = _gain(partial(adaptive_tv, noise=25), images, 25)
            yield f"`ellipse` above tuned TV, {folder}, noise 25, dB", gain, "≥", 0.9
    gains = []
    for clean in photographs("urban", grey=False):
        image = noisy(clean, 25)
        apart = np.dstack([adaptive_tv(image[..., band]).image for band in range(3)])
        gains.append(psnr(adaptive_tv(image).image, clean) - psnr(apart, clean))
    if gains:
        yield "`ellipse` in colour above channel by channel, urban, dB", np.mean(gains), "≥", 1


def speed() -> Iterator[Row]:
    image = noisy(photograph(1024), 25)
    rof = partial(tvqp, image, model="rof", weight=25)
    exact = rof(tolerance=0.05).image
    peer, error = partial(denoise_tv_chambolle, image, weight=25, eps=0), rms(rof().image - exact)
    # Its error falls like a power of the iterations. Rounding down favours the peer.
    early, late = (rms(peer(max_num_iter=count) - exact) for count in (150, 300))
    count = int(300 * 2 ** (np.log(late / error) / np.log(early / late)) * 0.9)
    ratio = seconds(partial(peer, max_num_iter=count), repeats=1) / seconds(rof, repeats=5)
    yield "`rof` at 1 MP: speed-up over scikit-image at equal accuracy", ratio, "≥", 40

    default = seconds(partial(denoise_tv_chambolle, image.astype(float) / 255), repeats=5)
    ratio = seconds(partial(adaptive_tv, image, noise=25), repeats=5) / default
    yield (
        "`ellipse` at 1 MP: time over scikit-image's TV at its defaults, in process",
        ratio,
        "≤",
        2,
    )

    small = partial(tvqp, noisy(scene("rectangles", 128).image, 50), weight=70)
    results = []
    slow = seconds(lambda: results.append(small(solver="osqp").image), repeats=1)
    yield f"`rotated` at 128²: speed-up over OSQP ({slow:.1f} s)", slow / seconds(small), "≥", 300
    yield "FISTA from OSQP there, RMS", rms(small().image - results[0]), "≤", 0.25


if __name__ == "__main__":
    print_targets(row for part in (accuracy, quality, speed) for row in part())
