"""The one result type."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """An image with the fields of `--json`. A field that does not apply is None."""

    #: The restored image in the input's shape and type; else the map, the cartoon or the error.
    image: np.ndarray = field(repr=False)
    command: str
    model: str | None = None
    noise: float | None = None
    #: Every value used. Passed back as keywords, they repeat the run.
    parameters: dict[str, Any]
    iterations: int | None = None
    converged: bool | None = None
    error_bound: float | None = None
    seconds: float
    change: float | None = None
    shares: dict[str, float] | None = None
    psnr: float | None = None
    ssim: float | None = None
    rmse: float | None = None
    peak: float | None = None
    identical: bool | None = None
    psnr_before: float | None = None
    ssim_before: float | None = None
    angle: float | None = None
    second_angle: float | None = None
    shear: float | None = None
    coherence: float | None = None
    rectangles: list[dict[str, Any]] | None = None
    #: The images along the way of diffuse, stacked along a new first axis.
    snapshots: np.ndarray | None = field(default=None, repr=False)
