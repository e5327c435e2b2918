"""What the samples of a page mean, and the changes that make them fit for smoothing."""

from typing import Any

import numpy as np

from aniso_cli.errors import InputError

from ..header import COLOUR_BANDS, full_peak
from . import tags

_COLOUR_OF = {
    tags.MIN_IS_WHITE: "grey",
    tags.MIN_IS_BLACK: "grey",
    tags.MASK: "grey",
    tags.MOSAIC: "grey",
    tags.PALETTE: "grey",
    tags.RGB: "rgb",
    tags.YCBCR: "rgb",
    tags.CMYK: "cmyk",
    tags.LAB: "lab",
    tags.ICC_LAB: "lab",
}
_LUMA_WEIGHTS, _REFERENCE_LEVELS = 529, 532


def colour_of(page: Any) -> str:
    """The colour space of a page's first samples."""
    if 262 not in page.tags:
        return "grey"
    if page.photometric not in _COLOUR_OF:
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colour encoding ({name}) is not supported; export it as RGB or grey")
    colour = _COLOUR_OF[page.photometric]
    return colour if page.samplesperpixel >= COLOUR_BANDS[colour] else "grey"


def peak_of(page: Any, dtype: np.dtype) -> float | None:
    if dtype.kind == "u" and isinstance(page.bitspersample, int):
        return float(2**page.bitspersample - 1)
    return full_peak(dtype)


def alpha_index(page: Any) -> int | None:
    first_extra = page.samplesperpixel - len(page.extrasamples)
    kinds = (tags.ASSOCIATED_ALPHA, tags.STRAIGHT_ALPHA)
    found = (first_extra + i for i, kind in enumerate(page.extrasamples) if kind in kinds)
    return next((index for index in found if index > 0), None)


def palette_of(page: Any) -> np.ndarray:
    """(entries, 3), in 8 bits unless that loses something."""
    table = np.asarray(page.colormap, np.uint16).T
    if table.max() < 256:  # written by programs that take the entries for bytes
        return table.astype(np.uint8)
    if not (table % 257).any() or not (table % 256).any():
        return (table >> 8).astype(np.uint8)
    return table


def toggle_storage(samples: np.ndarray, photometric: int, peak: float | None) -> None:
    """Switch, in place and either way, between stored samples and ones that rise steadily.

    Min-is-white becomes brightness; Lab's signed a and b get their zero in mid-range.
    """
    if samples.dtype.kind != "u" or peak is None:
        return
    if photometric == tags.MIN_IS_WHITE:
        samples[..., 0] ^= min(int(peak), np.iinfo(samples.dtype).max)
    elif photometric == tags.LAB:
        samples[..., 1:3] ^= (int(peak) + 1) // 2


def ycbcr_to_rgb(samples: np.ndarray, page: Any, peak: float) -> None:
    """Convert in place, by section 21 of the TIFF 6.0 specification."""
    middle = (peak + 1) / 2
    red, green, blue = _fractions(page, _LUMA_WEIGHTS, [0.299, 0.587, 0.114])
    levels = _fractions(page, _REFERENCE_LEVELS, [0, peak, middle, peak, middle, peak])
    black, white = levels[::2], levels[1::2]
    scaled = (samples[..., :3] - black) * [peak, middle - 1, middle - 1] / (white - black)
    luma, cb, cr = np.moveaxis(scaled, -1, 0)
    r, b = luma + cr * (2 - 2 * red), luma + cb * (2 - 2 * blue)
    rgb = np.stack([r, (luma - red * r - blue * b) / green, b], axis=-1)
    samples[..., :3] = np.rint(rgb).clip(0, peak)


def _fractions(page: Any, code: int, default: list[float]) -> np.ndarray:
    numbers = page.tags.valueof(code)
    return np.array(default) if numbers is None else np.divide(numbers[::2], numbers[1::2])
