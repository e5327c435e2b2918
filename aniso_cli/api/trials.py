"""The commands for trying methods out: scenes, noise and scores."""

import time
import warnings

import numpy as np
from numpy.typing import ArrayLike

from aniso_cli.api.arrays import Arranged, Nodata
from aniso_cli.api.result import Result
from aniso_cli.api.scoring import check_same_shape, float_peak, score_fields, tally_frames
from aniso_cli.engine.scenes import Scene, scene
from aniso_cli.errors import OptionError
from aniso_cli.options import OPTIONS, PEAK, SCENES, SIZE


def make_scene(name: str, size: int, seed: int) -> Scene:
    if name not in SCENES:
        raise OptionError(f"the scene is one of {', '.join(SCENES)}, not {name!r}")
    return scene(name, SIZE.checked("size", size), OPTIONS["seed"].checked("seed", seed))


def with_noise(values: np.ndarray, noise: float, seed: int) -> np.ndarray:
    rng = np.random.default_rng(OPTIONS["seed"].checked("seed", seed))
    return values + OPTIONS["noise"].checked("noise", noise) * rng.standard_normal(
        values.shape, np.float32
    )


def sample(name: str, *, size: int = 256, seed: int = 0) -> np.ndarray:
    """A clean test scene as float32 on 0..255; `seed` varies its geometry.

    >>> sample("rectangles", size=512).shape
    """
    return make_scene(name, size, seed).image


def add_noise(
    image: ArrayLike, *, noise: float, seed: int = 0, axes: str | None = None, nodata: Nodata = None
) -> np.ndarray:
    """The image with white Gaussian noise of standard deviation `noise`, in its own type.

    >>> noisy = add_noise(sample("rectangles"), noise=100)
    """
    source = Arranged.of(image, axes, nodata)
    return source.image(with_noise(source.values, noise, seed))


def compare(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
) -> Result:
    """PSNR, SSIM (Wang et al. 2004) and RMSE over the pixels that both images have.

    The result's image is the error, image − reference.

    >>> compare(clean, restored, peak=255).psnr
    """
    started = time.perf_counter()
    clean, other = Arranged.of(reference, axes, nodata), Arranged.of(image, axes, nodata)
    check_same_shape(clean.values.shape, other.values.shape)
    white = PEAK.checked("peak", peak) or clean.peak or float_peak(clean.values)
    values = other.values * other.gain_to(clean)
    fields, notes = score_fields(tally_frames(clean.values, values, white), white)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return Result(
        image=other.laid_out(values - clean.values),
        command="compare",
        parameters={"peak": white},
        seconds=time.perf_counter() - started,
        **fields,
    )
