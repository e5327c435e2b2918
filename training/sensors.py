"""Simulated noise. Each sensor makes a `Shot` of (rows, columns, 1 or 3 bands), near 0..1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, special

from aniso_cli.engine.remedies.measures import middle_neighbours
from training.scenes import log_uniform

LUMA = np.array([0.299, 0.587, 0.114], np.float32)


@dataclass(frozen=True)
class Shot:
    noisy: np.ndarray
    wanted: np.ndarray
    #: The noise's deviation, where that is known better than the noise itself shows it.
    level: np.ndarray | float | None = None
    #: The noise is independent between pixels and between bands.
    white: bool = False
    #: The noise went through a camera's tone curve.
    toned: bool = False
    #: The share of the noise's power that compression made.
    lost: float = 0.0


def normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def blurred(image: np.ndarray, width: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, axes=(0, 1), truncate=3)


def swell(rng: Generator, size: int) -> np.ndarray:
    """(size, size, 1) that goes smoothly from 0 to 1: a ramp, a bowl or a few waves."""
    y, x = np.ogrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    turn, kind = (
        rng.uniform(0, 7) if rng.random() < 0.6 else rng.integers(4) * np.pi / 2,
        rng.random(),
    )
    field = x * np.cos(turn) + y * np.sin(turn)
    if kind < 0.3:
        field = ((x - rng.normal(0, 0.4)) ** 2 + (y - rng.normal(0, 0.4)) ** 2) * rng.choice(
            [-1, 1]
        )
    elif kind < 0.55:
        field = sum(np.cos(a * x + b * y + 3 * c) for a, b, c in rng.normal(0, 1.6, (3, 3)))
    return ((field - field.min()) / np.ptp(field)).astype(np.float32)[..., None]


def _by_place(rng: Generator, size: int) -> np.ndarray:
    rise, least = swell(rng, size), 1 / log_uniform(rng, 1.3, 12)
    if rng.random() < 0.12:
        rise = (rise > rng.uniform(0.3, 0.7)).astype(np.float32)
    return least**rise if rng.random() < 0.5 else least + (1 - least) * rise


def _by_brightness(clean: np.ndarray, rng: Generator) -> np.ndarray:
    grey = clean.mean(axis=2, keepdims=True)
    low, high = np.quantile(grey[::4, ::4], [0.01, 0.97])
    shade = np.clip((grey - low) / (high - low + 0.1), 0, 1)
    if rng.random() < 0.35:
        # A dark ground that was masked or quietened.
        least = log_uniform(rng, 0.03, 0.7)
        return least + (1 - least) * np.minimum(shade / rng.uniform(0.05, 0.4), 1)
    law = np.exp(rng.normal(0.2, 0.9) * shade + rng.normal(-0.5, 1.5) * (shade - 0.5) ** 2)
    return law / law.max()


def silent(clean: np.ndarray, rng: Generator) -> Shot:
    if rng.random() < 0.12:
        # Computed surfaces are smoother than any picture, and may have steps.
        y, x = np.indices((*clean.shape[:2], 1))[:2] / log_uniform(rng, 0.8, 80)
        along, across = (a * x + b * y + c for a, b, c in rng.uniform(-1, 1, (2, 3)))
        waves = np.sin(along) * np.cos(across * rng.integers(2))
        steps = (blurred(clean, 3) > np.median(clean)) * rng.integers(2)
        surface = (waves * rng.random() + swell(rng, len(clean)) * rng.integers(2) + steps).astype(
            np.float32
        )
        return Shot(surface, surface, 0.0)
    stored = np.rint(clean * 255) / 255 if rng.random() < 0.7 else clean
    return Shot(stored, stored, 0.0)


def white(clean: np.ndarray, rng: Generator) -> Shot:
    faint_or_heavy = rng.random() < 0.45
    level = (log_uniform(rng, 1.2, 160) if faint_or_heavy else log_uniform(rng, 8, 55)) / 255
    noise = normal(rng, clean.shape) * level
    if rng.random() < 0.65 or clean.min() < 0 or clean.max() > 1:
        return Shot(clean + noise, clean, level, white=True)
    if rng.random() < 0.15:  # white paper or a black sky
        clean = np.clip(clean - np.median(clean) + (np.median(clean) > 0.5), 0, 1)

    def mean_above(end: float) -> np.ndarray:
        z = (clean - end) / level
        return level * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    # The mean of the clipped values is wanted: `denoise` undoes its bias after blending.
    noisy = np.rint(np.clip(clean + noise, 0, 1) * 255) / 255
    return Shot(noisy, mean_above(0) - mean_above(1), level, white=True)


def shared(clean: np.ndarray, rng: Generator) -> Shot:
    """White, and partly or wholly the same in all bands."""
    level, common = log_uniform(rng, 3, 70) / 255, min(rng.uniform(0, 1.4), 1)
    own, alike = normal(rng, clean.shape), normal(rng, (*clean.shape[:2], 1))
    noise = (1 - common) ** 0.5 * own + common**0.5 * alike
    return Shot(clean + level * noise, clean, level, white=True)


def uneven(clean: np.ndarray, rng: Generator) -> Shot:
    """White, with a level that follows the place or the brightness."""
    law = _by_place(rng, len(clean)) if rng.random() < 0.7 else _by_brightness(clean, rng)
    level = law * log_uniform(rng, 5, 70) / 255
    return Shot(clean + level * normal(rng, clean.shape), clean, level, white=True)


def _filtered(noise: np.ndarray, rng: Generator) -> np.ndarray:
    """Low-pass, band-pass as in CT, or cut off as in MRI; stretched; over a white floor."""
    size = len(noise)
    y, x = fft.fftfreq(size)[:, None], fft.rfftfreq(size)
    turn = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.integers(2) * np.pi / 2
    stretch = log_uniform(rng, 1, 2.2) if rng.random() < 0.4 else 1
    along, across = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    frequency = np.hypot(along * stretch, across / stretch**0.5) / log_uniform(rng, 0.09, 0.7)
    gain = np.exp(-(frequency ** rng.choice([1, 2, 2, 2, 4, 8])))
    if rng.random() < 0.4:
        gain *= (frequency + 0.02) ** rng.uniform(0.2, 0.8)
    floor = log_uniform(rng, 0.01, 0.5) if rng.random() < 0.4 else 0
    gain = np.hypot(gain / gain.max(), floor).astype(np.float32)[..., None]
    return fft.irfft2(fft.rfft2(noise, axes=(0, 1)) * gain, (size, size), (0, 1))


def _streaked(noise: np.ndarray, rng: Generator) -> np.ndarray:
    """Stronger in some directions, which change with the place, as in a tomogram."""
    size = len(noise)
    angle = np.arctan2(fft.fftfreq(size)[:, None], fft.rfftfreq(size))[..., None]
    spectrum, fans = fft.rfft2(noise, axes=(0, 1)), np.pi * (np.arange(6) + rng.random()) / 6
    leading = rng.uniform(0, np.pi) + swell(rng, size) * rng.uniform(0, 2)
    gains = np.exp(rng.uniform(0.2, 1.3) * np.cos(2 * (leading - fans)))
    gains /= np.sqrt(np.mean(gains**2, axis=2, keepdims=True))
    # Equally spaced tenth powers of the cosine sum to a constant.
    return sum(
        gains[..., [k]] * fft.irfft2(spectrum * np.cos(angle - fan) ** 10, (size, size), (0, 1))
        for k, fan in enumerate(fans)
    )


def grain(clean: np.ndarray, rng: Generator) -> Shot:
    """Film, scanners and resampled noise: any spectrum, partly shared by the bands."""
    size, _, bands = clean.shape
    shared = min(rng.uniform(0, 1.25), 1)
    noise = (1 - shared) * normal(rng, clean.shape) + shared * normal(rng, (size, size, 1))
    if rng.random() < 0.1:  # heavy tails
        noise *= np.exp(normal(rng, (size, size, 1)) * rng.uniform(0.2, 0.6))
    noise = _filtered(noise, rng)
    if rng.random() < 0.08:
        noise = _streaked(noise, rng)
    if rng.random() < 0.08:
        lines = normal(rng, (size, 1, 1)).swapaxes(0, rng.integers(2))
        noise += lines * noise.std() * log_uniform(rng, 0.1, 0.8)
    noise *= rng.uniform(0.75, 1.25, bands).astype(np.float32)
    level = log_uniform(rng, 2.5, 45) / 255 * np.ones((size, size, 1), np.float32)
    if rng.random() < 0.45:
        level *= _by_brightness(clean, rng)
    if rng.random() < 0.3:
        level *= _by_place(rng, size) ** 0.5
    noise /= noise.std()
    if bands == 1 and rng.random() < 0.2:
        # The magnitude of a complex signal, as in MRI (Rice, 1944).
        clean = clean - clean.min()
        noisy = np.hypot(clean + level * noise, level * noise[::-1, ::-1])
        return Shot(noisy, np.hypot(clean, 1.2 * level))
    return Shot(clean + level * noise, clean, level)


def with_grain(shot: Shot, rng: Generator) -> Shot:
    """Two kinds of noise, one on the other."""
    other = grain(shot.wanted, rng)
    noise = other.noisy - other.wanted
    noise *= (shot.noisy - shot.wanted).std() / noise.std() * rng.uniform(0.35, 1.2)
    return Shot(shot.noisy + noise, shot.wanted, toned=shot.toned)


def scan(clean: np.ndarray, rng: Generator) -> Shot:
    """CT, MRI or ultrasound in whole numbers: a body, on a ground that has far less noise."""
    size, kind = len(clean), rng.choice(["ct", "mri", "ultrasound"], p=(0.35, 0.4, 0.25))
    inward = swell(rng, size)
    inward -= np.quantile(inward, rng.uniform(0.05, 0.7))
    body = special.expit(inward * (log_uniform(rng, 5, 40) if kind == "ultrasound" else size))
    noise = _filtered(normal(rng, clean.shape), rng)
    typical, least = log_uniform(rng, 0.015, 0.12), log_uniform(rng, 0.05, 0.6)
    if kind == "ct":
        noise = _streaked(noise, rng)
        bone = body * special.expit((rng.uniform(0, 0.1) - inward) * size) * rng.uniform(0, 2)
        clean = body * clean + blurred(bone + body - 1, rng.uniform(0.5, 1.5)) * log_uniform(
            rng, 2, 12
        )
        level = typical * (least + (1 - least) * blurred(body, log_uniform(rng, 1, 12)))
    else:
        low, high = np.quantile(clean, (0.03, 0.9))
        clean = body * np.clip((clean - low) / (high - low + 0.2) + rng.uniform(0.05, 0.5), 0, 2)
        level = typical * (least + (1 - least) * np.minimum(clean / rng.uniform(0.1, 0.8), 1))
    if kind == "ultrasound":
        width = log_uniform(rng, 0.5, 1.2)
        waves = blurred(normal(rng, (size, size, 2)), (width, width * rng.uniform(1, 3.5)))
        noise = np.mean(waves**2, axis=2, keepdims=True) ** rng.uniform(0.2, 0.5)
        typical = rng.uniform(0.07, 0.25)
        level = typical * np.minimum(clean ** rng.uniform(0.4, 1), 5 * clean)
    noisy = clean + level * (noise - noise.mean()) / noise.std()
    step = typical / log_uniform(rng, 2.5, 20)
    return Shot(step * np.rint((noisy if kind == "ct" else np.abs(noisy)) / step), clean)


def _stabilised(
    clean: np.ndarray, noisy: np.ndarray, draw: Callable[[np.ndarray], np.ndarray], offset: float
) -> tuple[np.ndarray, ...]:
    """The root that the program takes of such noise, with its mean and deviation by trial."""
    grid = np.linspace(clean.min() ** 0.5, clean.max() ** 0.5 + 1e-3, 20) ** 2
    trials = np.sqrt(np.maximum(draw(np.repeat(grid[:, None], 1500, axis=1)) + offset, 0))
    bias, level = trials.mean(axis=1) - np.sqrt(grid + offset), trials.std(axis=1)
    wanted = np.sqrt(clean + offset) + np.interp(clean, grid, ndimage.uniform_filter1d(bias, 2))
    return np.sqrt(np.maximum(noisy + offset, 0)), wanted, np.interp(clean, grid, level)


def photons(clean: np.ndarray, rng: Generator) -> Shot:
    """Counted photons and read noise; scanning or a colour mosaic may smear them."""
    clean = clean - min(clean.min(), 0)
    if rng.random() < 0.55:
        clean = np.maximum(clean - np.quantile(clean[::4, ::4], rng.uniform(0, 0.6)), 0)
        clean = clean * np.clip(0.8 / (clean.max() + 1e-3), 1, 2) + log_uniform(rng, 0.0005, 0.05)
    peak = log_uniform(rng, 1, 1000)
    read = log_uniform(rng, 0.05, 3) / peak * (rng.random() < 0.7)

    def draw(light: np.ndarray) -> np.ndarray:
        return rng.poisson(light * peak) / peak + read * normal(rng, light.shape)

    noisy, level = draw(clean), np.sqrt(clean / peak + read**2)
    if rng.random() < 0.35:
        offset = (0.375 / peak + read**2 * peak) * log_uniform(rng, 0.6, 2)
        noisy, clean, level = _stabilised(clean, noisy, draw, offset)
    if rng.random() < 0.65:
        return Shot(noisy, clean, level, white=True)
    width = rng.uniform(0.35, 1)
    noise = blurred(noisy - clean, (width * rng.choice([0.3, 1, 1]), width))
    level *= noise.std() / ((noisy - clean).std() + 1e-9)
    return Shot(clean + noise, clean, level)


def speckle(clean: np.ndarray, rng: Generator) -> Shot:
    """The intensity of some coherent looks, shown plain, as an amplitude or as a logarithm."""
    clean, is_white = clean - min(clean.min(), 0), rng.random() < 0.4
    if is_white:
        power = rng.gamma(log_uniform(rng, 1, 60), size=clean.shape)
    else:
        waves = normal(rng, (*clean.shape[:2], 2 * int(log_uniform(rng, 1, 6))))
        width = log_uniform(rng, 0.3, 1.3)
        waves = blurred(waves, (width, width * log_uniform(rng, 0.6, 2)))
        power = np.mean(waves**2, axis=2, keepdims=True)
    if rng.random() < 0.5:
        power = power ** rng.choice([0.5, 1])
        power /= power.mean()
        return Shot(clean * power, clean, clean * power.std(), is_white)
    if is_white and rng.random() < 0.6:  # as the program cuts off the logarithm's tail
        power = np.maximum(power, middle_neighbours(power.T)[0].T / 2.5)
    noise = np.log(power + power.mean() * log_uniform(rng, 0.01, 0.6))
    noise = (noise - noise.mean()) / noise.std()
    clean = clean * rng.uniform(0.3, 1)
    level = log_uniform(rng, 12, 50) / 255 * np.exp(rng.uniform(-0.6, 0.3) * np.minimum(clean, 1))
    return Shot(clean + noise * level, clean, level, is_white)


def range_finder(clean: np.ndarray, rng: Generator) -> Shot:
    """Depth from a disparity that wavers and comes in steps (Khoshelham and Elberink, 2012)."""
    depth = (clean - clean.min()) * rng.uniform(0.5, 3) + rng.uniform(0.6, 2)
    if rng.random() < 0.4:
        # A floor recedes so fast that its terraces are a few pixels wide.
        y, x = np.indices(depth.shape)[:2] * log_uniform(rng, 0.001, 0.015)
        turn = rng.uniform(0, 2 * np.pi)
        floor = x * np.cos(turn) + y * np.sin(turn)
        depth = floor - floor.min() + (depth if rng.random() < 0.6 else depth.min())
    baseline = log_uniform(rng, 100, 900)
    waver = blurred(normal(rng, depth.shape), log_uniform(rng, 0.8, 3.5))
    waver = waver / waver.std() + rng.uniform(0, 0.35) * normal(rng, depth.shape)
    wavering = log_uniform(rng, 0.12, 0.9) * (rng.random() < 0.7)
    disparity = baseline / depth + waver * wavering + (shift := rng.random())
    return Shot(baseline / np.maximum(np.rint(disparity) - shift, 1), depth)
