"""The kind of noise that the network takes from a sheet: by band, by brightness, and its grain."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.frame import rms
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise.grain import white_survival, width_by_neighbours
from aniso_cli.engine.noise.model import Curve, Grain, Noise
from aniso_cli.engine.noise.sheet import Sheet, brightness_ranges, cells
from aniso_cli.engine.operators.gaussian import gaussian

# Told so many times the level, the network takes the coarsest noise too where the picture is flat.
AMPLE = 2
# Even then it leaves some of coarse grain, which may be this many times what it takes.
UNTAKEN = 1.15
# The network takes most of the level that it is told, but less than this from a smooth drawing.
LEAST_TAKEN = 0.25
# A pattern under this part of the range is more likely the sensor's than the picture's.
FAINT_PATTERN = 0.03
# Bands whose noise differs by more than this are not the colours of one camera.
MOST_IMBALANCE = 4
BLURS = 0.5 * 1.3 ** np.arange(9)
# On a grain's weight. From benchmarks.fitting.
WEIGHT_FACTOR = 0.8


def residual_noise(sheet: Sheet, told: np.ndarray) -> Noise | None:
    """In the sheet's units; None if what goes at the level `told` is no noise."""
    taken = -passes.correction(sheet.planes, sheet.valid, AMPLE * told, white=False)
    if rms(taken, sheet.valid) < LEAST_TAKEN * rms(told, sheet.valid):
        return None
    if rms(told) > FAINT_PATTERN and _is_pattern(sheet, taken):
        return None
    # Structure that the network left, and the finest detail, which is more texture's than grain's.
    restored = sheet.planes - taken
    parts = restored - gaussian(restored, 2.0), 2 * (taken - gaussian(taken, 0.6))
    detail = cells(np.square(parts).mean(axis=(0, 1)))
    flat = sheet.usable & (detail <= np.median(detail[sheet.usable]))
    brightness = sheet.brightness(cells(sheet.planes.mean(axis=0)))
    knots, levels = _levels(sheet, brightness, taken, told, detail)
    expected = np.interp(brightness, knots, levels)
    level = rms(expected[sheet.usable])
    found = _character(sheet, taken, rms(expected[flat]), flat).scaled_to(level)
    return replace(found, curve=Curve(tuple(knots), tuple((levels / level).tolist())))


def _is_pattern(sheet: Sheet, taken: np.ndarray) -> bool:
    """A weave or a screen has most of its power at a few frequencies."""
    pieces = taken.mean(axis=0).reshape(sheet.pieces, -1, taken.shape[2])
    powers = np.sort(np.abs(np.fft.rfft2(pieces)).reshape(sheet.pieces, -1) ** 2, axis=1)
    peaks = powers[:, -max(powers.shape[1] // 500, 4) :]
    return bool(2 * peaks.sum() > powers.sum())


def _levels(
    sheet: Sheet, brightness: np.ndarray, taken: np.ndarray, told: np.ndarray, detail: np.ndarray
) -> tuple[list[float], np.ndarray]:
    """The middle of each range of brightness, and the level there, from its flatter half."""
    per_cell = brightness, detail, cells(np.square(taken).mean(axis=0)), cells(np.square(told))
    brightness, detail, *powers = (each[sheet.usable].astype(float) for each in per_cell)
    flat = [r[detail[r] <= np.median(detail[r])] for r in brightness_ranges(brightness)]
    knots = [float(brightness[each].mean()) for each in flat]
    found, read = (np.sqrt([power[each].mean() + 1e-30 for each in flat]) for power in powers)
    if len(taken) == 1:
        return knots, _without_hump(np.minimum(read, UNTAKEN * found))
    # The meter blurs the ranges together, but knows that a camera leaves more noise at edges.
    shape = np.sqrt(found * read)
    return knots, shape * math.sqrt(powers[1].mean()) / rms(np.interp(brightness, knots, shape))


def _without_hump(levels: np.ndarray) -> np.ndarray:
    """A range far noisier than a darker and a brighter one is likely a texture of that shade."""
    inner = levels[1:-1]  # the outermost may be clipped
    darker, brighter = np.minimum.accumulate(inner), np.minimum.accumulate(inner[::-1])[::-1]
    levels[1:-1] = np.minimum(inner, 1.05 * np.maximum(darker, brighter))
    return levels


def _character(sheet: Sheet, taken: np.ndarray, level: float, flat: np.ndarray) -> Noise:
    """The kind of noise in `taken`, from the cells where the picture is flat."""

    def power(planes: np.ndarray, where: np.ndarray = flat) -> np.ndarray:
        return cells(np.square(planes))[:, where].mean(axis=1, dtype=float) + 1e-30

    # The rest of the power lies at the lowest frequencies, which the network leaves in the picture.
    found = min(power(taken).mean() / level**2, 1)

    def grain(noisy: np.ndarray, noise: np.ndarray) -> Grain:
        """How much of the noise survives the blur that best imitates the network."""
        errors = [power(gaussian(noisy, b) - (noisy - noise), sheet.usable).sum() for b in BLURS]
        blur = float(BLURS[np.argmin(errors)])
        coarse = power(gaussian(noise, blur)).sum() / power(noise).sum()
        near, far = (
            1 - found * power(noise - np.roll(noise, lag, axis=2)).sum() / power(noise).sum() / 2
            for lag in (1, 2)
        )
        # Between neighbours, coarse grain differs hardly more than the picture's finest detail.
        width = (-math.log(min(far, 0.99))) ** -0.5 if far > 0.2 else width_by_neighbours(near)
        return Grain(width, WEIGHT_FACTOR * max(float(coarse / white_survival(blur)), 1) ** 0.5)

    levels = np.sqrt(power(taken))
    if len(levels) == 1:
        return Noise((1.0,), grain=grain(sheet.planes, taken))
    levels = np.maximum(levels / levels.max(), 1 / MOST_IMBALANCE)
    noisy, noise = (p / levels.astype(np.float32)[:, None, None] for p in (sheet.planes, taken))
    shared = [planes.mean(axis=0, keepdims=True) for planes in (noisy, noise)]
    correlation = (3 * power(shared[1])[0] / power(noise).mean() - 1) / 2
    return Noise(
        tuple(levels.tolist()),
        grain=grain(*shared),
        colour_grain=grain(noisy - shared[0], noise - shared[1]),
        band_correlation=min(round(float(correlation), 3), 1.0),
    )
