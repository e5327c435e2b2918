"""The commands on arrays. Their keywords are the command line's options; None is automatic.

An image is (rows, columns), (rows, columns, up to 4 bands) or (frames, rows, columns[, bands]);
`axes`, such as "CYX", says otherwise, as do the names of an xarray DataArray's dimensions. NaN,
Inf, masked and `nodata` samples are missing, as are those where `mask` is not zero, and stay so
unless `fill` is set. `as_printed` gives a paper's method without our additions. Wrong arguments
raise ValueError.
"""

# mypy: disable-error-code="empty-body"

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec

import numpy as np
from numpy.typing import ArrayLike

from aniso_cli.pipeline import arrays, utilities
from aniso_cli.pipeline.arrays import Arranged, Nodata, Result

Arguments = ParamSpec("Arguments")


def _driven(declared: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Gives a signature its body: the driver, with the command of the same name."""
    command, signature = declared.__name__.replace("_", "-"), inspect.signature(declared)

    @wraps(declared)
    def call(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        bound = signature.bind(*positional, **keywords)
        bound.apply_defaults()
        return arrays.run(command, **bound.arguments)

    return call


@_driven
def denoise(
    image: ArrayLike,
    *,
    noise: float | None = None,
    strength: float | None = None,
    choice: str | None = None,
    network: bool | None = None,
    neighbours: bool | None = None,
    volume: bool | None = None,
    spacing: float | None = None,
    colour_strength: float | None = None,
    keep_grain: float | None = None,
    region: tuple[int, int, int, int] | str | None = None,
    wrap: str | None = None,
    mask: ArrayLike | None = None,
    specks: bool | None = None,
    stripes: str | None = None,
    law: str | None = None,
    bands: str | None = None,
    constants: bool | None = None,
    fill: bool | None = None,
    fill_radius: float | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Choose models and their weights by estimated risk, and blend them place by place.

    `strength` above 1 smooths more than is best for the PSNR. `choice`, taken from an earlier
    result's parameters, skips the choosing. With `network=False` the trained network only
    measures the noise, and restores no pixel. A stack with `axes="ZYX"`, a `spacing` or `volume`
    is restored in three dimensions.

    >>> restored = denoise(noisy).image
    """


@_driven
def tvqp(
    image: ArrayLike,
    *,
    model: str = "rotated",
    noise: float | None = None,
    strength: float | None = None,
    weight: float | None = None,
    nu: float | None = None,
    angles: ArrayLike | None = None,
    shear: ArrayLike | None = None,
    transform: ArrayLike | None = None,
    estimator: str | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    rho_x: float | None = None,
    rho_y: float | None = None,
    mu: float | None = None,
    rounds: int | None = None,
    bregman: int | None = None,
    solver: str | None = None,
    tolerance: float | None = None,
    volume: bool | None = None,
    spacing: float | None = None,
    as_printed: bool | None = None,
    colour_strength: float | None = None,
    keep_grain: float | None = None,
    region: tuple[int, int, int, int] | str | None = None,
    wrap: str | None = None,
    mask: ArrayLike | None = None,
    specks: bool | None = None,
    stripes: str | None = None,
    law: str | None = None,
    bands: str | None = None,
    constants: bool | None = None,
    fill: bool | None = None,
    fill_radius: float | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Minimise ½‖u − f‖² + weight · Σ (‖M∇u‖₁ + ν|u_xy|) for a fixed steering field M.

    M follows turned rectangles ("rotated"; Setzer, Steidl and Teuber 2008) or parallelograms
    ("sheared"; Steidl and Teuber). "rof" is plain total variation. A larger `weight` flattens
    more and costs contrast, which `bregman` steps give back. `angles` and `shear` replace the
    estimates, whose scales are `sigma` and `rho`.

    >>> tvqp(noisy, model="rof", weight=25).error_bound
    """


@_driven
def adaptive_tv(
    image: ArrayLike,
    *,
    model: str = "ellipse",
    noise: float | None = None,
    strength: float | None = None,
    weight: float | None = None,
    nu: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    contrast: float | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    volume: bool | None = None,
    spacing: float | None = None,
    speckles: bool | None = None,
    as_printed: bool | None = None,
    colour_strength: float | None = None,
    keep_grain: float | None = None,
    region: tuple[int, int, int, int] | str | None = None,
    wrap: str | None = None,
    mask: ArrayLike | None = None,
    specks: bool | None = None,
    stripes: str | None = None,
    law: str | None = None,
    bands: str | None = None,
    constants: bool | None = None,
    fill: bool | None = None,
    fill_radius: float | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Minimise ½‖u − f‖² + weight · Σ ‖M(u)∇u‖, steering anew from the result in each round.

    "ellipse" and "quadratic" (Grasmair and Lenzen 2010) suit photographs; "square", "double"
    (Lenzen et al.) and "corners" suit polygons; "spacetime" takes movies and volumes. Edges
    steeper than `contrast` are smoothed along, not across. One round is a convex problem.

    >>> adaptive_tv(noisy, model="corners").image
    """


@_driven
def diffuse(
    image: ArrayLike,
    *,
    model: str = "rotated",
    noise: float | None = None,
    strength: float | None = None,
    time: float | None = None,
    weight: float | None = None,
    contrast: float | None = None,
    diffusivity: str | None = None,
    epsilon: float | None = None,
    nu: float | None = None,
    edge_nu: float | None = None,
    angles: ArrayLike | None = None,
    shear: ArrayLike | None = None,
    transform: ArrayLike | None = None,
    estimator: str | None = None,
    mu: float | None = None,
    rounds: int | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    rho_x: float | None = None,
    rho_y: float | None = None,
    scheme: str | None = None,
    tau: float | None = None,
    volume: bool | None = None,
    spacing: float | None = None,
    snapshot_count: int | None = None,
    as_printed: bool | None = None,
    colour_strength: float | None = None,
    keep_grain: float | None = None,
    region: tuple[int, int, int, int] | str | None = None,
    wrap: str | None = None,
    mask: ArrayLike | None = None,
    specks: bool | None = None,
    stripes: str | None = None,
    law: str | None = None,
    bands: str | None = None,
    constants: bool | None = None,
    fill: bool | None = None,
    fill_radius: float | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Evolve ∂u/∂t = div(Mᵀ diag(g) M ∇u) up to `time` (Steidl and Teuber; Weickert).

    The diffusivity g falls where the gradient, smoothed by `sigma`, exceeds `contrast`.
    `snapshot_count` keeps that many images along the way, to choose a time by eye.

    >>> diffuse(noisy, model="eed", time=20, snapshot_count=5).snapshots
    """


@_driven
def gwl(
    image: ArrayLike,
    *,
    model: str = "gwl",
    noise: float | None = None,
    strength: float | None = None,
    weight: float | None = None,
    contrast: float | None = None,
    scheme: str | None = None,
    time: float | None = None,
    tau: float | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    as_printed: bool | None = None,
    colour_strength: float | None = None,
    keep_grain: float | None = None,
    region: tuple[int, int, int, int] | str | None = None,
    wrap: str | None = None,
    mask: ArrayLike | None = None,
    specks: bool | None = None,
    stripes: str | None = None,
    law: str | None = None,
    bands: str | None = None,
    constants: bool | None = None,
    fill: bool | None = None,
    fill_radius: float | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Penalise second derivatives away from edges, for shading without steps.

    The default is our own line smoother. The schemes "explicit" and "reweighted" are the equation
    and the energy of Lu, Huangfu and Huang 2018. Gradients above `contrast` count as edges. "tgv"
    is second-order total generalised variation.

    >>> gwl(depth, nodata=0).image
    """


@_driven
def estimate_angles(
    image: ArrayLike,
    *,
    model: str = "tensor",
    noise: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    mu: float | None = None,
    shear: ArrayLike | None = None,
    volume: bool | None = None,
    spacing: float | None = None,
    as_printed: bool | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Map the direction along the structure, in degrees counter-clockwise from the horizontal.

    "tensor" and "variational" give the angle of rectangles (−45..45), "single" one direction
    (−90..90) and "double" two. A larger `rho`, or `mu`, gives a smoother map. With `volume`
    each voxel has the angle of its fibre within the slice, and its elevation.

    >>> estimate_angles(noisy).angle
    """


@_driven
def estimate_shear(
    image: ArrayLike,
    *,
    noise: float | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    rho_x: float | None = None,
    rho_y: float | None = None,
    as_printed: bool | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Map the shear of parallelograms with horizontal sides; positive leans to the right.

    `rho` is the scale at which corners are left out; `rho_x` and `rho_y` spread the estimate.

    >>> tvqp(noisy, model="sheared", shear=estimate_shear(noisy).image)
    """


@_driven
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
    backend: str = "compiled",
    threads: int | None = None,
) -> Result:
    """Find rectangles among the edges of the image's cartoon (Steidl and Teuber, section 5).

    The result's image is the cartoon, which a larger `weight` simplifies.

    >>> [found["corners"] for found in find_rectangles(noisy).rectangles]
    """


def sample(name: str, *, size: int = 256, seed: int = 0) -> np.ndarray:
    """A clean test scene as float32 on 0..255; `seed` varies its geometry.

    >>> sample("rectangles", size=512).shape
    """
    return utilities.make_scene(name, size, seed).image


def add_noise(
    image: ArrayLike,
    *,
    noise: float | None = None,
    noise_right: float | None = None,
    photons: float | str | None = None,
    looks: float | None = None,
    row_stripes: float | None = None,
    column_stripes: float | None = None,
    hot_pixels: float | None = None,
    hot_height: float | None = None,
    dead_pixels: float | None = None,
    salt_pepper: float | None = None,
    seed: int = 0,
    axes: str | None = None,
    nodata: Nodata = None,
) -> np.ndarray:
    """The image with noise of the named kinds, in its own type. `noise` is white and Gaussian.

    >>> noisy = add_noise(sample("rectangles"), noise=100)
    """
    return arrays.with_noise(**locals())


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
    return arrays.compare(Arranged(reference, axes, nodata), Arranged(image, axes, nodata), peak)
