"""An offset for each row or column, as from a sensor's line amplifiers or a scanner's detectors."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.frozen import frozen

DIRECTIONS = ("rows", "columns")
# A line is looked at in stretches of so many pixels, and in at most so many of them.
STRETCH, MOST_STRETCHES = 8, 128
FEWEST_LINES = 48
REACH = 96
# In deviations of the offsets: a step between two rows that they hardly ever make.
MOST_STEP = 4.0
# In the same unit: how much the flattest picture may change from row to row, beside a slope that
# holds over so many rows.
LEAST_DOUBT, SLOPE_WIDTH = 0.015, 48.0
# How much more both halves of a line have to agree than differ.
LEAST_AGREEMENT = 3.0
# Offsets under this part of the differences between neighbours do not show.
FAINT = 0.15
# First over third differences of the offsets, which is 1 if they are independent.
MOST_SMOOTHNESS = 1.8
# A regular pattern is the sensor's only below this part of the range, and so much more in accord.
FAINT_PATTERN, PATTERN_AGREEMENT = 0.04, 10.0
# The large steps between bars are above this share of the range, and those within below this
# share of them. For Gaussian offsets the second is 0.25.
BAR_HEIGHT, WITHIN_BAR = 0.3, 0.05
# Of the lines across the stripes, at most so many show under a quarter of them.
MOST_SPARED = 0.15


@frozen
class Stripes(Remedy):
    directions: tuple[str, ...]

    def reach(self, inner: int) -> int:
        return max(inner, REACH)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile.holding(by_frame(self.removed, tile.values)))

    def removed(self, planes: np.ndarray) -> np.ndarray:
        planes = planes.copy()
        for direction in self.directions:
            for plane in _along(planes, direction):
                plane -= offsets_of(_steps(plane)).astype(plane.dtype)[:, None]
        return planes


def find_stripes(crops: Sequence[np.ndarray], roughness: np.ndarray) -> tuple[str, ...]:
    """The directions in which most crops of some band are striped."""

    def striped(direction: str, band: int) -> bool:
        seen = []
        for crop in crops[:8]:
            seen.append(_is_striped(_along(crop, direction)[band], roughness[band]))
            if seen.count(False) == 3:  # the rest cannot outvote them
                break
        return seen.count(True) > 2 * seen.count(False)

    return tuple(d for d in DIRECTIONS if any(striped(d, b) for b in range(min(len(roughness), 8))))


def _along(planes: np.ndarray, direction: str) -> np.ndarray:
    return planes if direction == "rows" else planes.swapaxes(1, 2)


def _steps(plane: np.ndarray) -> np.ndarray:
    """The mean step from each row to the next, in each stretch. NaN where there is none to see."""
    count = min(max(plane.shape[1] // STRETCH, 1), MOST_STRETCHES)
    length = min(STRETCH, plane.shape[1])
    starts = np.linspace(0, plane.shape[1] - length, count).round().astype(int)
    steps = np.diff(plane[:, np.arange(length)[:, None] + starts], axis=0)
    known = np.isfinite(steps)
    sums = np.where(known, steps, 0).sum(axis=1, dtype=float)
    counts = known.sum(axis=1)
    return sums / np.where(2 * counts >= length, counts, np.nan)


def _row_medians(table: np.ndarray) -> np.ndarray:
    """Of the known entries; NaN for a row without any."""
    ranked, counts = np.sort(table, axis=1), np.count_nonzero(~np.isnan(table), axis=1)
    rows = np.arange(len(table))
    return (ranked[rows, (counts - 1) // 2] + ranked[rows, counts // 2]) / 2


def _deviation(values: np.ndarray, quantile: float = 0.5) -> float:
    known = np.abs(values[np.isfinite(values)])
    return float(np.quantile(known, quantile)) / 0.6745 if known.size else 0.0


def _is_striped(plane: np.ndarray, roughness: float) -> bool | None:
    """Unlike a façade's lines, stripes are in every row, alike all along, and unlike the next."""
    if min(plane.shape) < FEWEST_LINES:
        return None
    steps = _steps(plane)
    steps = steps[:, np.isfinite(steps).any(axis=0) & steps.any(axis=0)]
    steps = np.where(steps.any(axis=1, keepdims=True), steps, np.nan)  # padding
    if steps.shape[1] < 2:
        return None
    bends = np.diff(steps, axis=0)
    left, right = (_row_medians(half) for half in np.array_split(bends, 2, axis=1))
    known = np.isfinite(left + right)
    if np.count_nonzero(known) < FEWEST_LINES - 2:
        return None
    common, differing = (left + right)[known] / 2, (left - right)[known] / 2
    level = min(_deviation(half) for half in np.array_split(common, 2))
    if level <= max(LEAST_AGREEMENT * _deviation(differing), FAINT * 6**0.5 * roughness):
        return False
    medians = _row_medians(steps)
    extent = np.nanmax(plane) - np.nanmin(plane)
    small, large = np.nanquantile(np.abs(medians), (0.25, 0.8))
    if large > BAR_HEIGHT * extent and small < WITHIN_BAR * large:
        return False
    # Aligned print has no offsets between its lines.
    if _spared(plane, np.where(np.abs(left + right) < 6 * level, left + right, 0)) > MOST_SPARED:
        return False
    first = _deviation(medians - np.nanmedian(medians)) / 2**0.5
    # A regular pattern has its power at a few frequencies.
    spectrum = np.abs(np.fft.rfft(common * np.hanning(len(common))))[len(common) // 4 :]
    broad = np.median(spectrum) > 0.25 * level * len(common) ** 0.5
    if not broad and level > PATTERN_AGREEMENT * _deviation(differing):
        broad = first < FAINT_PATTERN * extent
    return bool(broad and first < MOST_SMOOTHNESS * _deviation(np.diff(common)) / 20**0.5)


def _spared(plane: np.ndarray, pattern: np.ndarray) -> float:
    """The share of columns that lack this pattern of bends."""
    bends = np.diff(plane, 2, axis=0)
    heights = np.sign(pattern) @ np.where(np.isfinite(bends), bends, 0)
    shown = heights > np.quantile(heights, 0.6) / 4
    # A few constant bands are padding or highlights, and many lie between lines of clean print.
    is_print = np.count_nonzero(np.diff(heights != 0)) > 8
    counted = (is_print | (heights != 0)) & (np.isfinite(bends).mean(axis=0) > 0.5)
    return float(np.mean(~shown[counted])) if counted.any() else 0.0


def offsets_of(steps: np.ndarray) -> np.ndarray:
    """The steps between rows, read where the picture is flat, add up to a profile. What is rough
    in that profile is stripes; what is smooth, or jumps far, is the picture's.
    """
    known = np.isfinite(steps)
    found = _row_medians(steps)
    level = _deviation(np.diff(found)) / 6**0.5
    if not level:
        return np.zeros(len(steps) + 1)
    steps, found = np.where(known, steps, 0) / level, np.nan_to_num(found) / level
    # A line across most of a row still leaves stretches that show the stripe alone.
    modest = known & (np.abs(steps) < MOST_STEP)
    crossed = (np.abs(found) > MOST_STEP + 1) & (modest.sum(axis=1) >= max(2, 0.1 * known.shape[1]))
    found[crossed] = _row_medians(np.where(modest, steps, np.nan)[crossed])
    for _ in range(2):
        errors = np.clip(steps - found[:, None], -1e6, 1e6) ** 2 * known
        errors = gaussian(errors, (2.0, 0.5)) / (gaussian(known, (2.0, 0.5)) + 1e-9)
        noise = float(np.quantile(errors[known], 0.25)) * 1.4 + 1e-6
        # Equal weights wherever only noise shows, so that it cancels from one step to the next.
        weights = known / (np.maximum(errors - 1.5 * noise, 0) + 0.1 * noise)
        total = weights.sum(axis=1, dtype=float) + 1e-4
        found = (weights * steps).sum(axis=1) / total
    profile = np.concatenate([[0], np.cumsum(found)])
    offsets = profile - _picture_profile(profile, LEAST_DOUBT**2 + 1 / total)
    return level * offsets


def _picture_profile(profile: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Under white noise of level 1, a walk whose steps have the variances `doubt`, or jump."""
    from scipy.linalg import solveh_banded

    def smoothed(variances: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        weights = np.pad(1 / variances, 1)
        system = np.array([-weights[:-1], 1 + weights[:-1] + weights[1:]])
        return solveh_banded(system, profile - np.diff(np.pad(slopes / variances, 1)))

    variances, slopes = doubt + 0.3, np.zeros_like(doubt)
    for _ in range(12):
        steps = np.diff(smoothed(variances, slopes))
        trust = 1 / (1 + ((steps - slopes) / 0.3) ** 4)
        blurred = gaussian(np.array([trust * steps, trust]), (0.0, SLOPE_WIDTH))
        slopes = blurred[0] / (blurred[1] + 1e-9)
        variances = doubt + (steps - slopes) ** 2 / 2
    return smoothed(np.where(np.abs(steps - slopes) > 1, 1e4, variances), slopes)
