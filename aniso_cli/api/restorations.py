"""The restoring commands. Their keywords are the command line's options; None is automatic.

An image is (rows, columns), (rows, columns, up to 4 bands) or (frames, rows, columns[, bands]);
`axes`, such as "CYX", says otherwise. NaN, Inf, masked and `nodata` samples are missing and stay
so. Wrong arguments raise ValueError.
"""

from numpy.typing import ArrayLike

from aniso_cli.api.arrays import Nodata
from aniso_cli.api.result import Result
from aniso_cli.api.running import run


def denoise(
    image: ArrayLike,
    *,
    noise: float | None = None,
    strength: float | None = None,
    choice: str | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Choose models and their weights by estimated risk, and blend them place by place.

    `strength` above 1 smooths more than is best for the PSNR. `choice`, taken from an earlier
    result's parameters, skips the choosing.

    >>> restored = denoise(noisy).image
    """
    return run("denoise", locals())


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
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Minimise ½‖u − f‖² + weight · Σ (‖M∇u‖₁ + ν|u_xy|) for a fixed steering field M.

    M follows turned rectangles ("rotated"; Setzer, Steidl and Teuber 2008) or parallelograms
    ("sheared"; Steidl and Teuber). "rof" is plain total variation. A larger `weight` flattens
    more and costs contrast, which `bregman` steps give back. `angles` and `shear` replace the
    estimates, whose scales are `sigma` and `rho`.

    >>> tvqp(noisy, model="rof", weight=25).error_bound
    """
    return run("tvqp", locals())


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
    spacing: float | None = None,
    speckles: bool | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Minimise ½‖u − f‖² + weight · Σ ‖M(u)∇u‖, steering anew from the result in each round.

    "ellipse" and "quadratic" (Grasmair and Lenzen 2010) suit photographs; "square", "double"
    (Lenzen et al.) and "corners" suit polygons; "spacetime" takes movies and volumes. Edges
    steeper than `contrast` are smoothed along, not across. One round is a convex problem.

    >>> adaptive_tv(noisy, model="corners").image
    """
    return run("adaptive-tv", locals())


def diffuse(
    image: ArrayLike,
    *,
    model: str = "rotated",
    noise: float | None = None,
    strength: float | None = None,
    time: float | None = None,
    contrast: float | None = None,
    diffusivity: str | None = None,
    epsilon: float | None = None,
    nu: float | None = None,
    angles: ArrayLike | None = None,
    shear: ArrayLike | None = None,
    sigma: float | None = None,
    rho: float | None = None,
    rho_x: float | None = None,
    rho_y: float | None = None,
    scheme: str | None = None,
    tau: float | None = None,
    snapshot_count: int | None = None,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Evolve ∂u/∂t = div(Mᵀ diag(g) M ∇u) up to `time` (Steidl and Teuber; Weickert).

    The diffusivity g falls where the gradient, smoothed by `sigma`, exceeds `contrast`.
    `snapshot_count` keeps that many images along the way, to choose a time by eye.

    >>> diffuse(noisy, model="eed", time=20, snapshot_count=5).snapshots
    """
    return run("diffuse", locals())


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
    reference: ArrayLike | None = None,
    peak: float | None = None,
    axes: str | None = None,
    nodata: Nodata = None,
    backend: str = "numba",
    threads: int | None = None,
) -> Result:
    """Penalise |Δu| away from edges (Lu, Huangfu and Huang 2018), for shading without steps.

    Gradients above `contrast` count as edges. "tgv" is second-order total generalised variation.

    >>> gwl(depth, nodata=0).image
    """
    return run("gwl", locals())
