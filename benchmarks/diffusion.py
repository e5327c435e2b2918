"""`diffuse` against its explicit scheme, tuned TV, DIPlib and SimpleITK.

Run as `python -m benchmarks.diffusion`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

import aniso_cli
from aniso_cli.engine.scenes import scene
from benchmarks.common import Row, near_corners, noisy, print_targets, psnr, seconds, tuned_tv

# Steidl and Teuber, Fig. 5, at noise 150.
PAPER = {"sigma": 2.5, "rho": 20, "contrast": 1.5, "time": 400, "tau": 0.1, "nu": 0.001}
# Diffusion time of one iteration, which the decay of a cosine confirms for each. Both Perona-Malik
# filters run at their longest stable step. DIPlib's CED takes steps of 1 on a grid twice as fine.
DIPLIB_STEP, SIMPLEITK_STEP, DIPLIB_CED_STEP = 0.25, 0.125, 0.25
SEEDS = range(3)


def quality() -> Iterator[Row]:
    clean = scene("rectangles").image
    image = noisy(clean, 150)
    fast, explicit = (
        aniso_cli.diffuse(image, scheme=scheme, **PAPER).image for scheme in ("fast", "explicit")
    )
    yield "Paper's setting: fast against explicit, dB", psnr(fast, explicit), "≥", 50
    gain = psnr(fast, clean) - psnr(tuned_tv(image, clean, 150), clean)
    yield "Paper's setting: fast above tuned TV, dB", gain, "≥", 1.5
    for scheme, result in (("fast", fast), ("explicit", explicit)):
        drift = abs(result.mean(dtype=float) - image.mean(dtype=float))
        yield f"Paper's setting: drift of the mean, {scheme}, grey levels", drift, "≤", 1e-4

    for model, name in (("rotated", "rectangles"), ("sheared", "parallelograms")):
        steered = _corner_psnr(model, name)
        for peer in ("eed", "perona-malik"):
            what = f"Corners of {name}, noise 100: {model} ({steered:.1f} dB) above {peer}, dB"
            yield what, steered - _corner_psnr(peer, name), "≥", 0


def _corner_psnr(model: str, name: str) -> float:
    """Within 5 pixels of the true corners, with default options."""
    scores = []
    for seed in SEEDS:
        drawn = scene(name, seed=seed)
        result = aniso_cli.diffuse(noisy(drawn.image, 100, seed), model=model).image
        scores.append(psnr(result, drawn.image, near_corners(drawn)))
    return float(np.mean(scores))


def speed(small: int = 256, large: int = 1024) -> Iterator[Row]:
    import diplib
    import SimpleITK

    paper = partial(aniso_cli.diffuse, noisy(scene("rectangles", small).image, 150), **PAPER)
    explicit = seconds(partial(paper, scheme="explicit", backend="numpy"), repeats=1)
    yield "Paper's setting: speed-up over explicit in NumPy", explicit / seconds(paper), "≥", 300

    image = noisy(scene("rectangles", large).image, 50)
    diffuse = partial(aniso_cli.diffuse, image, noise=50, sigma=1.0, contrast=5.0, nu=0.002)
    itk_image = SimpleITK.GetImageFromArray(image)
    for time in (25, 100):
        steps, itk_steps = round(time / DIPLIB_STEP), round(time / SIMPLEITK_STEP)
        peers = (
            partial(diplib.PeronaMalikDiffusion, image, steps, 5.0, DIPLIB_STEP, "quadratic"),
            partial(
                SimpleITK.GradientAnisotropicDiffusion, itk_image, SIMPLEITK_STEP, 3, 1, itk_steps
            ),
        )
        fastest = min(seconds(peer, repeats=2) for peer in peers)
        ours = seconds(partial(diffuse, model="perona-malik", time=time))
        what = f"perona-malik to time {time}: speed-up over the faster of DIPlib and SimpleITK"
        yield what, fastest / ours, "≥", 5

    steps = round(5 / DIPLIB_CED_STEP)
    theirs = seconds(partial(diplib.CoherenceEnhancingDiffusion, image, 1, 4, steps), repeats=1)
    ours = seconds(partial(diffuse, model="ced", rho=4.0, time=5))
    yield "ced to time 5: speed-up over DIPlib", theirs / ours, "≥", 10


if __name__ == "__main__":
    print_targets(quality())
    print_targets(speed())
