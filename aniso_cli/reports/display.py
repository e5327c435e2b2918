"""Frames as screen colours: the display range, residuals, and the colour of missing pixels."""

import math
from collections.abc import Sequence

import numpy as np

from aniso_cli.frozen import frozen
from aniso_cli.reports.text import number

MISSING = (255, 0, 255)
MISSING_NOTE = "Missing pixels are magenta."
# Blue through near-white to red; none of it can be taken for MISSING.
DIVERGING = ((20, 60, 140), (85, 155, 210), (247, 247, 247), (235, 130, 95), (150, 15, 30))
HEADROOM = 0.08
SAMPLE_PIXELS = 1 << 18


@frozen
class Display:
    """Shows `low` as black and `high` as white (for inks, the other way round)."""

    low: float
    high: float
    colour: str

    def rgb(self, frame: np.ndarray) -> np.ndarray:
        """The frame as 8-bit (rows, columns, 3)."""
        shown = shown_bands(frame, self.colour).astype(np.float64)
        levels = np.clip((shown - self.low) / (self.high - self.low), 0, 1)
        if self.colour == "cmyk" and levels.shape[2] == 4:
            levels = (1 - levels[..., :3]) * (1 - levels[..., 3:])
        levels = np.rint(255 * np.nan_to_num(levels)).astype(np.uint8)
        pixels = np.broadcast_to(levels, (*frame.shape[:2], 3)).copy()
        pixels[~np.isfinite(shown).all(axis=2)] = MISSING
        return pixels

    def describe(self, *frames: np.ndarray) -> str:
        """What a reader must know to interpret these frames."""
        # Enough digits to tell the two ends apart, however far from zero they lie.
        largest = max(abs(self.low), abs(self.high))
        digits = 4 + max(int(math.log10(largest / (self.high - self.low))), 0)
        words = f"Display range {number(self.low, digits)} to {number(self.high, digits)}"
        bands, shown = frames[0].shape[2], shown_bands(frames[0], self.colour).shape[2]
        if self.colour == "lab":
            words += ", lightness only"
        elif shown < bands or (self.colour == "bands" and bands > 1):
            words += f", band 1 of {bands}" if shown == 1 else f", bands 1 to {shown} of {bands}"
        complete = all(np.isfinite(frame).all() for frame in frames)
        return f"{words}." if complete else f"{words}. {MISSING_NOTE}"


def shown_bands(frame: np.ndarray, colour: str) -> np.ndarray:
    """The bands that reach the screen: one, three as red, green and blue, or four inks."""
    bands = frame.shape[2]
    if colour == "cmyk" and bands >= 4:
        return frame[..., :4]
    return frame[..., :3] if colour in ("rgb", "bands") and bands >= 3 else frame[..., :1]


def brightness(frame: np.ndarray, colour: str) -> np.ndarray:
    """The mean of the shown bands, (rows, columns), NaN where one is missing."""
    shown = shown_bands(frame, colour)
    return np.where(np.isfinite(shown), shown, np.nan).mean(axis=2, dtype=np.float64)


def fit_display(clean: np.ndarray, colour: str, noisy: Sequence[np.ndarray] = ()) -> Display:
    """One range for nearly all of `clean` and the bulk of each `noisy` frame.

    The tails of heavy noise would wash the picture out; leaving the noisy frames out altogether
    would blow up the last ripples of a flat result.
    """
    samples = [_finite(shown_bands(_sample(frame), colour)) for frame in (clean, *noisy)]
    tails = [0.2] + [10.0] * len(noisy)
    ends = [
        np.percentile(values, [tail, 100 - tail])
        for values, tail in zip(samples, tails, strict=True)
        if values.size
    ]
    if not ends:
        return Display(0.0, 1.0, colour)
    low, high = float(np.min(ends)), float(np.max(ends))
    pooled = np.concatenate(samples)
    # Without headroom, clipping would hide half the ripples of the darkest and brightest areas.
    headroom = HEADROOM * (high - low) or math.inf
    low, high = max(low - headroom, float(pooled.min())), min(high + headroom, float(pooled.max()))
    margin = 0.0 if low < high else abs(low) / 2 or 1.0
    return Display(low - margin, high + margin, colour)


def residual(minuend: np.ndarray, subtrahend: np.ndarray) -> np.ndarray:
    """The difference at each pixel in the band where it is largest: a mean would cancel."""
    both = np.isfinite(minuend) & np.isfinite(subtrahend)
    difference = np.full(minuend.shape, np.nan)
    np.subtract(minuend, subtrahend, out=difference, where=both, dtype=np.float64)
    largest = np.abs(difference).argmax(axis=2, keepdims=True)
    return np.take_along_axis(difference, largest, axis=2)[..., 0]


def residual_limit(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> float:
    """The end of one symmetric scale that holds nearly all of each pair's residual."""
    sizes = [np.abs(_finite(residual(*map(_sample, pair)))) for pair in pairs]
    limits = [np.percentile(size, 99.5) or size.max() for size in sizes if size.size]
    return float(max(limits, default=0.0)) or 1.0


def residual_rgb(values: np.ndarray, limit: float) -> np.ndarray:
    """A residual as 8-bit (rows, columns, 3): blue at −`limit`, red at `limit`."""
    levels = np.rint(127 * (1 + np.clip(values / limit, -1, 1)))
    palette = np.vstack([gradient(DIVERGING, np.linspace(0, 1, 255)), MISSING])
    return np.rint(palette).astype(np.uint8)[np.nan_to_num(levels, nan=255).astype(np.uint8)]


def level_rgb(levels: np.ndarray) -> tuple[np.ndarray, float]:
    """Levels from white at 0 to red at the highest, and that level."""
    highest = float(_finite(levels).max(initial=0)) or 1.0
    return residual_rgb(levels, highest), highest


def gradient(stops: Sequence[tuple[int, int, int]], position: np.ndarray) -> np.ndarray:
    """The colours at `position`, which runs from 0 to 1 through evenly spaced `stops`."""
    places = np.linspace(0, 1, len(stops))
    channels = [np.interp(position, places, channel) for channel in np.transpose(stops)]
    return np.stack(channels, axis=-1)


def _sample(frame: np.ndarray) -> np.ndarray:
    # An odd step sees both phases of a pattern that repeats every second pixel.
    step = int(math.sqrt(frame.shape[0] * frame.shape[1] / SAMPLE_PIXELS)) | 1
    return frame[::step, ::step]


def _finite(values: np.ndarray) -> np.ndarray:
    return values[np.isfinite(values)].astype(np.float64)
