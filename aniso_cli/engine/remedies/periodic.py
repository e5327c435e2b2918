"""A pattern that repeats, such as mains hum, a print's screen or a sensor's grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.noise import Noise, estimate_noise
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import evenly
from aniso_cli.engine.remedies.remedy import (
    Remedy,
    Restore,
    Tile,
    by_frame,
    by_side_of_join,
    mean_of_known,
)
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.frozen import frozen

# A wave's height and phase are those within a Gaussian of this width, so they may drift.
WIDTH, ROUNDS = 40.0, 3
MOST_WAVES, LEAST_SIDE, MOST_SIDE = 48, 32, 256
# A straight edge is a ridge in the spectrum and a wave is a point, which stands above all of a
# square around it. The window's own main lobe ends at 2.
_AROUND = np.array([at for at in product(range(-3, 4), repeat=2) if max(map(abs, at)) == 3]).T
# A wave's power over that of the square: to be removed, and to be remarked on unasked.
CLEAR, GLARING = 3.0, 12.0
# Two readings of one noise on different crops differ by less than this factor.
SAME_READING = 1.15


@frozen
class Wave:
    #: In cycles a pixel, down and across.
    frequency: tuple[float, float]
    height: float
    prominence: float


@frozen
class Periodic(Remedy):
    """Narrow notches in the spectrum, by demodulation, which holes and borders do not upset."""

    waves: tuple[Wave, ...]
    #: Of the whole image.
    size: tuple[int, int]

    def reach(self, inner: int) -> int:
        return inner + math.ceil(3 * WIDTH)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(by_side_of_join(lambda t: by_frame(self.removed, t.values), tile, self.size))

    def removed(self, planes: np.ndarray) -> np.ndarray:
        if not self.waves:
            return planes
        planes, cover = planes.copy(), gaussian(np.isfinite(planes), WIDTH) + 1e-6
        # The picture's coarse part is strong, and would leak into the notches at a border.
        blur = 0.4 / min(math.hypot(*wave.frequency) for wave in self.waves)
        for _ in range(ROUNDS):
            fine = np.nan_to_num(planes - mean_of_known(planes, blur))
            for wave in self.waves:
                checkpoint()
                found = _wave_in(fine, cover, wave.frequency)
                planes -= found
                fine -= found * np.isfinite(planes)
        return planes


def _wave_in(planes: np.ndarray, cover: np.ndarray, frequency: tuple[float, float]) -> np.ndarray:
    down, across = (
        np.exp(2j * np.pi * f * np.arange(n)).astype(np.complex64)
        for f, n in zip(frequency, planes.shape[1:], strict=True)
    )
    phases = np.outer(down, across)
    # At half a cycle a pixel, a wave is its own mirror image in the spectrum.
    apart = math.hypot(*((2 * f + 0.5) % 1 - 0.5 for f in frequency))
    factor = 2 / (1 + math.exp(-2 * (math.pi * WIDTH * apart) ** 2)) / cover
    real, imaginary = (p * gaussian(planes * p, WIDTH) for p in (phases.real, phases.imag))
    return factor * (real + imaginary)


def find_waves(crops: Sequence[np.ndarray], pieces: int = 12) -> tuple[Wave, ...]:
    """The spectral peaks that most of `pieces` parts of the image share, the highest first."""
    shape = np.min([crop.shape[1:] for crop in crops], axis=0)
    if min(shape) < LEAST_SIDE:
        return ()
    sides = np.minimum(shape if len(crops) > 1 else shape * 3 // 4, MOST_SIDE) // 8 * 8
    corners = list(product(*((0, n) if n > 7 else (0,) for n in shape - sides)))
    parts = [crop[:4, y : y + sides[0], x : x + sides[1]] for crop in crops for y, x in corners]
    window = np.outer(*map(np.hanning, sides))
    spectra = [_power(part, 2 * window / window.sum()) for part in evenly(parts, pieces)]
    half = np.sort(spectra, axis=0)[(len(spectra) - 1) // 2]
    power = np.hstack([half, np.roll(half[::-1, -2:0:-1], 1, axis=0)])
    highest = half > 8 * np.median(half)
    for shift in product((-1, 0, 1), repeat=2):
        highest &= half >= np.roll(power, shift, (0, 1))[:, : half.shape[1]]
    highest[sides[0] // 2 + 1 :, [0, -1]] = False  # mirror images
    places = np.array(np.nonzero(highest))
    around = power[*(places[:, None] + _AROUND[..., None]) % sides[:, None, None]]
    prominences = power[*places] / (around.max(axis=0, initial=0) + 1e-300)
    waves = [
        Wave(_frequency(power, place), math.sqrt(power[*place]), float(prominence))
        for place, prominence in zip(places.T, prominences, strict=True)
        if prominence > CLEAR and np.abs((place + 3) % sides - 3).max() > 3
    ]
    return tuple(sorted(waves, key=lambda wave: -wave.height)[:MOST_WAVES])


def noise_under(
    waves: Sequence[Wave], crops: Sequence[np.ndarray], origins: Sequence[Place], read: Noise
) -> Noise:
    """The noise that was `read`, or that of the crops without their waves if these misled it.

    The reader cannot see that a pattern repeats, and takes a lattice for coarse grain.
    """
    power = sum(wave.height**2 / 2 for wave in waves if wave.prominence > GLARING)
    if not 0 < read.sigma < 2 * math.sqrt(power):
        return read
    notches = Periodic(tuple(waves[:12]), (0, 0))
    under = estimate_noise(list(map(notches.removed, evenly(crops, 4))), evenly(origins, 4))
    # Print or a grid of points needs more waves than these. The notches then add a ripple of their
    # own, which passes for grain or hides white noise.
    hidden = len(waves) > len(notches.waves) and under.sigma < read.sigma
    rippled = read.is_white and (hidden or not under.is_white)
    if rippled or 1 / SAME_READING < under.sigma / read.sigma < SAME_READING:
        return read
    # The level by place would be read on tiles that have the waves.
    return replace(under, unevenness=0.0)


def _power(part: np.ndarray, window: np.ndarray) -> np.ndarray:
    known = np.isfinite(part)
    means = part.sum(axis=(1, 2), dtype=float, where=known) / known.sum(axis=(1, 2)).clip(1)
    spectrum = np.fft.rfft2(np.where(known, part - means[:, None, None], 0) * window)
    return np.square(np.abs(spectrum)).mean(axis=0)


def _frequency(power: np.ndarray, place: np.ndarray) -> tuple[float, float]:
    """Between the bins, by the closed form for a Hann window."""
    found = []
    for axis, size in enumerate(power.shape):
        line = np.take(power, place[1 - axis], 1 - axis)
        before, peak, after = np.sqrt(line.take(place[axis] + np.arange(-1, 2), mode="wrap"))
        cycles = (place[axis] + 2 * (after - before) / (before + 2 * peak + after)) / size
        found.append(float((cycles + 0.5) % 1 - 0.5))
    return found[0], found[1]
