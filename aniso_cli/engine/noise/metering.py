"""The level of noise that is not white, as the network reads it in a blind pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from aniso_cli.engine.network import passes
from aniso_cli.engine.noise.model import Curve, Noise
from aniso_cli.engine.noise.residual import MOST_IMBALANCE, residual_noise
from aniso_cli.engine.noise.sheet import Sheet, brightness_ranges, cells, sheet_of, upright
from aniso_cli.engine.operators.gaussian import gaussian

FEWEST_CELLS = 36
# A quantile is about 0 where the network takes a cell for clean, and else near the highest one.
SEEN = 0.3
# The share of cells with noise below which a picture counts as clean. From benchmarks.fitting.
LEAST_SHARE = 0.25
# The share of sure cells from which there is no doubt.
CERTAIN = 0.8
# The meter errs by up to this factor on white noise, which the patches measure far better.
METER_ERROR = 1.15
# A camera leaves the finest scale this much quieter. Only then is a minority of cells believed.
SMOOTHED = 4


@dataclass(frozen=True)
class Readings:
    """The blind pass on a sheet. For each of its usable cells, in the file's units."""

    sheet: Sheet
    likely: np.ndarray
    sure: np.ndarray
    #: The lowest quantile over the highest, which is least where there is texture.
    tightness: np.ndarray
    brightness: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, crops: Sequence[np.ndarray], white: Noise) -> Self | None:
        """None if the crops are too small. Bands of no one camera go as so many grey pictures."""
        balance = _balance(white)
        if len(balance) != 3 or balance.max() > MOST_IMBALANCE * balance.min():
            crops = [
                c[k : k + 1] / float(balance[k]) for c in crops for k in np.flatnonzero(balance)
            ]
        sheet = sheet_of(crops)
        if sheet is None or np.count_nonzero(sheet.usable) < FEWEST_CELLS:
            return None
        low, middle, high = passes.measure(sheet.planes, sheet.valid)[:, sheet.usable].astype(float)
        likely, sure = middle > SEEN * high, low > SEEN * high
        # Where a cell may also be clean, the median lies at the foot of the noise's likely levels.
        levels = sheet.scale * np.where(sure, middle, np.sqrt(middle * high))
        brightness = sheet.brightness(cells(sheet.planes.mean(axis=0))[sheet.usable])
        return cls(sheet, likely, sure, low / (high + 1e-30), brightness, levels)

    @property
    def show_noise(self) -> bool:
        return bool(self.likely.mean() >= 0.5)


def _balance(white: Noise) -> np.ndarray:
    return np.array(white.bands) / white.sigma if white.sigma else np.ones(len(white.bands))


def certainty_of(crops: Sequence[np.ndarray], noise: Noise, faint: bool) -> float:
    """That of grainy noise. White noise is certain, or not, as the network confirms it.

    Flat patches prove it without the network, unless it is as `faint` as fine texture is.
    """
    if noise.certainty is not None and (noise.grain or not noise.certainty or not faint):
        return noise.certainty
    readings = Readings.of(crops, noise)
    if readings is None:
        return float(not faint)
    return float(readings.sure.mean() > 2 / 3 if faint else readings.show_noise)


def metered(
    crops: Sequence[np.ndarray],
    white: Noise,
    enlarged: bool = False,
    believed: tuple[float, float] = (METER_ERROR, math.inf),
) -> Noise:
    """What the network finds, if that is within the `believed` factors of `white`; else `white`.

    If the image is as smooth as an `enlarged` one, its grain may be coarser than the network knows.
    """
    readings = Readings.of(crops, white)
    if readings is None:
        return white
    sheet, (least, most) = readings.sheet, believed
    if enlarged and readings.sure.mean() < CERTAIN:
        thinned = Readings.of([upright(crop)[:, ::2, ::2] for crop in crops], white)
        if thinned and thinned.sure.mean() > max(readings.sure.mean(), 0.5):
            readings = thinned
    found = _grainy(sheet, readings, white) if readings.likely.mean() >= LEAST_SHARE else None
    if not readings.show_noise:
        white, least = replace(white, certainty=0.0), SMOOTHED
    if found is None or not least < found.sigma / (white.sigma or 1e-9 * found.sigma) < most:
        return white
    return replace(found, certainty=float(readings.sure.mean()) * readings.show_noise)


def _grainy(sheet: Sheet, readings: Readings, white: Noise) -> Noise | None:
    together, likely = len(sheet.planes) == len(white.bands), readings.likely
    if len(sheet.planes) == 1:  # without colour to go by, the meter counts some texture as noise
        likely = likely & (readings.tightness >= np.quantile(readings.tightness[likely], 0.5))
    where, read = readings.brightness[likely], readings.levels[likely]
    ranges = brightness_ranges(where) if together else [np.arange(len(where))]
    knots, levels = ([np.median(each[cells]) for cells in ranges] for each in (where, read))
    brightness = sheet.brightness(gaussian(sheet.planes.mean(axis=0), Curve.BLUR))
    told = (np.interp(brightness, knots, levels) / sheet.scale).astype(np.float32)
    found = residual_noise(sheet, told)
    if found is None:
        return None
    sigma = found.sigma * sheet.scale
    if not together:
        shares = tuple(_balance(white).tolist())
        found = Noise(shares, found.grain, band_correlation=white.band_correlation)
    return found.scaled_to(sigma)
