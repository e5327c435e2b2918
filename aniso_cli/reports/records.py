"""The fields of `--json`, as docs/conventions.md describes them. Absent ones do not apply."""

from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from aniso_cli.engine.rectangles.box import Outline


class Measures(TypedDict, total=False):
    """What a run finds. `Result` has the same fields."""

    command: str
    model: str | None
    noise: float | None
    kinds: list[str]
    pixels: dict[str, int]
    frames_averaged: float
    parameters: dict[str, object]
    iterations: int
    converged: bool
    error_bound: float | None
    change: float
    removed: float
    picture_removed: float
    shares: dict[str, float]
    angle: float | None
    second_angle: float | None
    elevation: float | None
    mean_angle: float | None
    angle_spread: float | None
    shear: float | None
    coherence: float
    rectangles: list["Outline"]
    seconds: float
    psnr: float | None
    ssim: float | None
    rmse: float | None
    peak: float | None
    identical: bool
    psnr_before: float | None
    ssim_before: float | None


class Record(Measures, total=False):
    """With what concerns files."""

    version: str
    input: str
    output: str | None
    reference: str
    shapes: list[dict[str, object]]
    images: list["Record"]
    warnings: list[str]
    error: str
    skipped: bool
