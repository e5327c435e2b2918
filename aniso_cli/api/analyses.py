"""The commands that measure an image. Arguments are as for the restorations."""

from numpy.typing import ArrayLike

from aniso_cli.api.arrays import Nodata
from aniso_cli.api.result import Result
from aniso_cli.api.running import run


def estimate_angles(
    image: ArrayLike,
    *,
    model: str = "tensor",
    noise: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    mu: float | None = None,
    shear: ArrayLike | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Map the direction along the structure, in degrees counter-clockwise from the horizontal.

    "tensor" and "variational" give the angle of rectangles (−45..45), "single" one direction
    (−90..90) and "double" two. A larger `rho`, or `mu`, gives a smoother map.

    >>> estimate_angles(noisy).angle
    """
    return run("estimate-angles", locals())


def estimate_shear(
    image: ArrayLike,
    *,
    noise: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    rho_x: float | None = None,
    rho_y: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Map the shear of parallelograms with horizontal sides; positive leans to the right.

    `rho` is the scale at which corners are left out; `rho_x` and `rho_y` spread the estimate.

    >>> tvqp(noisy, model="sheared", shear=estimate_shear(noisy).image)
    """
    return run("estimate-shear", locals())


def find_rectangles(
    image: ArrayLike,
    *,
    noise: float | None = None,
    strength: float | None = None,
    weight: float | None = None,
    min_size: float | None = None,
    max_size: float | None = None,
    min_score: float | None = None,
    angles: ArrayLike | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Find rectangles among the edges of the image's cartoon (Steidl and Teuber, section 5).

    The result's image is the cartoon, which a larger `weight` simplifies.

    >>> [found["corners"] for found in find_rectangles(noisy).rectangles]
    """
    return run("find-rectangles", locals())
