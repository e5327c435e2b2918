"""PSNR and SSIM against a reference, for arrays and files alike."""

from dataclasses import asdict
from typing import Any

import numpy as np

from aniso_cli.errors import InputError
from aniso_cli.reports.metrics import Tally, tally

CUSTOMARY_PEAKS = (1.0, 255.0, 65535.0)


def float_peak(reference: np.ndarray) -> float:
    """Floats state no white level: take the least customary one that about holds the values."""
    largest = float(np.abs(reference[np.isfinite(reference)]).max(initial=0))
    return next((peak for peak in CUSTOMARY_PEAKS if largest <= 1.5 * peak), largest)


def check_same_shape(reference: tuple[int, ...], image: tuple[int, ...]) -> None:
    def spelled(frames: int, rows: int, columns: int, bands: int) -> str:
        return (
            f"{columns} × {rows}"
            + f", {bands} bands" * (bands > 1)
            + f", {frames} frames" * (frames > 1)
        )

    if reference != image:
        raise InputError(
            f"is {spelled(*image)} but the reference is {spelled(*reference)}; "
            "give images of one size"
        )


def tally_frames(
    reference: np.ndarray,
    image: np.ndarray,
    peak: float,
    core: tuple[slice, slice, slice] = (slice(None),) * 3,
) -> Tally:
    pairs = zip(reference[core[0]], image[core[0]], strict=True)
    return sum((tally(clean, frame, peak, core[1:]) for clean, frame in pairs), Tally())


def score_fields(
    after: Tally, peak: float, before: Tally | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The JSON fields, and a warning that says why one is missing."""
    fields = asdict(after.score(peak))
    note = fields.pop("note")
    if before is not None:
        score = before.score(peak)
        fields |= {"psnr_before": score.psnr, "ssim_before": score.ssim}
    return fields, [note] if note else []
