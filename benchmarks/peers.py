"""PSNR against time, for us and the fastest peers. Writes docs/images/peers.png."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path

import cv2
import diplib
import numpy as np
import SimpleITK
from matplotlib.figure import Figure
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle

import aniso_cli
from benchmarks.common import bm3d, noisy, psnr, seconds
from benchmarks.diffusion import DIPLIB_STEP, SIMPLEITK_STEP
from benchmarks.movies import stored, tuned
from benchmarks.processes import photograph

OURS = ("denoise", "tvqp", "adaptive-tv", "diffuse", "gwl")


def _diplib(image: np.ndarray, contrast: float, steps: float) -> np.ndarray:
    options = max(round(steps), 1), contrast, DIPLIB_STEP, "quadratic"
    return np.asarray(diplib.PeronaMalikDiffusion(image.astype(np.float32), *options))


def _simpleitk(image: np.ndarray, conductance: float, steps: float) -> np.ndarray:
    options = SIMPLEITK_STEP, conductance, 1, max(round(steps), 1)
    given = SimpleITK.GetImageFromArray(image.astype(np.float32))
    return SimpleITK.GetArrayFromImage(SimpleITK.GradientAnisotropicDiffusion(given, *options))


def _nl_means(image: np.ndarray, h: float) -> np.ndarray:
    return denoise_nl_means(image, 7, 11, h, sigma=h / 0.6, preserve_range=True)


#: Each with the parameters, over the noise, from which it is tuned.
PEERS: dict[str, tuple[Callable[..., np.ndarray], tuple[float, ...]]] = {
    "scikit-image TV": (lambda image, weight: denoise_tv_chambolle(1.0 * image, weight), (1,)),
    "scikit-image NL means": (_nl_means, (0.6,)),
    "OpenCV NL means": (lambda image, h: cv2.fastNlMeansDenoising(image, None, h), (1,)),
    "DIPlib Perona-Malik": (_diplib, (0.5, 0.5)),
    "SimpleITK diffusion": (_simpleitk, (0.06, 0.6)),
    "BM3D": (bm3d, (1,)),
}


def points(clean: np.ndarray, noise: float) -> dict[str, tuple[float, float]]:
    """PSNR and seconds, in process, on 8 bits."""
    image, found = stored(noisy(clean, noise)), {}
    for name in OURS:
        run = partial(getattr(aniso_cli, name.replace("-", "_")), image)
        found[name] = psnr(run().image, clean), seconds(run)
    return found | {name: tuned(*peer, image, clean) for name, peer in PEERS.items()}


def draw(cases: dict[str, dict[str, tuple[float, float]]]) -> None:
    figure = Figure((11, 4), layout="constrained")
    for axes, (title, found) in zip(figure.subplots(1, 2), cases.items(), strict=True):
        for (name, (score, took)), marker in zip(found.items(), cycle("*os^DP"), strict=False):
            colour = "tab:red" if name in OURS else "tab:gray"
            axes.plot(took, score, marker, color=colour, label=name, markersize=8, alpha=0.8)
        axes.set(title=title, xscale="log", xlabel="seconds", ylabel="PSNR, dB")
    figure.legend(handles=axes.lines, loc="outside right center")
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "peers.png", dpi=100)


if __name__ == "__main__":
    draw(
        {
            "A photograph of 512², noise 25": points(photograph(512), 25),
            "Polygons of 512², noise 50": points(aniso_cli.sample("polygons", size=512), 50),
        }
    )
