"""PSNR, SSIM and RMSE as sums, so that tiles and frames add up to the score of the whole."""

import math
from dataclasses import astuple

import numpy as np

from aniso_cli.errors import InputError, OptionError
from aniso_cli.frozen import frozen
from aniso_cli.reports.records import Measures

SSIM_SIGMA = 1.5
SSIM_RADIUS = 5
STRIP_PIXELS = 1 << 19


@frozen
class Score:
    """How close an image is to its reference; a warning says why a figure is absent."""

    psnr: float | None
    ssim: float | None
    rmse: float | None
    peak: float
    identical: bool
    warnings: tuple[str, ...] = ()

    def measures(self) -> Measures:
        found = Measures(psnr=self.psnr, ssim=self.ssim, rmse=self.rmse, peak=self.peak)
        return found | {"identical": self.identical}


@frozen
class Tally:
    """Sums over the samples that both images have."""

    squared_error: float = 0.0
    samples: int = 0
    similarity: float = 0.0
    windows: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def score(self, peak: float) -> Score:
        """The figures, for the same `peak` that the sums were taken with."""
        peak = _checked_peak(peak)
        if not self.samples:
            return Score(None, None, None, peak, False, ("no pixel is valid in both images",))
        rmse = math.sqrt(self.squared_error / self.samples)
        psnr = 20 * math.log10(peak / rmse) if rmse else None
        if self.windows:
            return Score(psnr, self.similarity / self.windows, rmse, peak, not rmse)
        side = 2 * SSIM_RADIUS + 1
        note = f"no SSIM: its {side} × {side} window fits around no valid pixel"
        return Score(psnr, None, rmse, peak, not rmse, (note,))


def tally(
    reference: np.ndarray,
    image: np.ndarray,
    peak: float,
    core: tuple[slice, slice] = (slice(None), slice(None)),
) -> Tally:
    """Compare two frames, or two tiles, within `core`.

    SSIM (Wang et al. 2004) counts only windows that lie inside the arrays. Tiles therefore add up
    to their frame when each brings `SSIM_RADIUS` pixels of context wherever the frame has them.
    """
    check_same_shape(reference, image)
    peak = _checked_peak(peak)
    height, width, bands = reference.shape
    top, bottom, _ = core[0].indices(height)
    left, right, _ = core[1].indices(width)
    columns, core_columns = _with_context(left, right)
    strip_height = max(STRIP_PIXELS // max(right - left, 1), 4 * SSIM_RADIUS)
    total = Tally()
    for start in range(top, bottom, strip_height):
        rows, core_rows = _with_context(start, min(start + strip_height, bottom))
        for band in range(bands):
            strip = (rows, columns, band)
            total += _tally_strip(reference[strip], image[strip], peak, (core_rows, core_columns))
    return total


def check_same_shape(reference: np.ndarray, image: np.ndarray) -> None:
    """Refuse two frames that cannot be compared pixel by pixel."""
    if reference.shape != image.shape:
        found, wanted = (" × ".join(map(str, frame.shape)) for frame in (image, reference))
        raise InputError(
            f"it is {found} but the reference is {wanted} (rows × columns × bands); "
            "compare images of the same size"
        )


def _checked_peak(peak: float) -> float:
    if not 0 < peak < math.inf:
        raise OptionError(f"the peak is {peak}; give --peak a finite value above 0")
    return float(peak)


def _with_context(start: int, stop: int) -> tuple[slice, slice]:
    """The span widened by the window's radius, and the span's place within that."""
    first = max(start - SSIM_RADIUS, 0)
    return slice(first, stop + SSIM_RADIUS), slice(start - first, stop - first)


def _tally_strip(
    reference: np.ndarray, image: np.ndarray, peak: float, core: tuple[slice, slice]
) -> Tally:
    valid = np.isfinite(reference) & np.isfinite(image)
    x, y = (np.where(valid, plane, 0).astype(np.float64) for plane in (reference, image))
    squared_error = float(np.square(x[core] - y[core]).sum())
    samples = int(valid[core].sum())

    inside = (slice(SSIM_RADIUS, -SSIM_RADIUS),) * 2
    centres = np.zeros_like(valid)
    centres[inside] = valid[inside]
    centres = centres[core]
    if not centres.any():
        return Tally(squared_error, samples)
    similarity = _similarity(x / peak, y / peak, valid)[core][centres]
    return Tally(squared_error, samples, float(similarity.sum()), similarity.size)


def _similarity(x: np.ndarray, y: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The SSIM map for a peak of 1, each window reweighted over its valid pixels."""
    from scipy.ndimage import gaussian_filter

    def blur(plane: np.ndarray) -> np.ndarray:
        return gaussian_filter(plane, SSIM_SIGMA, radius=SSIM_RADIUS)

    weight = 1.0 if valid.all() else np.where(valid, blur(valid.astype(np.float64)), 1.0)
    # Without this, the variance of data far from zero is lost to cancellation.
    offset = x[valid].mean()
    x, y = (x - offset) * valid, (y - offset) * valid
    mean_x, mean_y = blur(x) / weight, blur(y) / weight
    variances = blur(x * x + y * y) / weight - (mean_x**2 + mean_y**2)
    covariance = blur(x * y) / weight - mean_x * mean_y
    mean_x += offset
    mean_y += offset
    luminance = (2 * mean_x * mean_y + 0.01**2) / (mean_x**2 + mean_y**2 + 0.01**2)
    return luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)
