"""Simulated noise. Each sensor takes (rows, columns, 1 or 3 bands) on 0..1 and makes a `Shot`."""

import io
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, special

from training.scenes import log_uniform

LUMA = np.array([0.299, 0.587, 0.114], np.float32)


@dataclass(frozen=True)
class Shot:
    noisy: np.ndarray
    wanted: np.ndarray
    #: The exact level, if the noise is independent between pixels and between bands.
    white_level: np.ndarray | float | None = None


def _normal(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def blurred(image: np.ndarray, width: float | tuple[float, float]) -> np.ndarray:
    return ndimage.gaussian_filter(image, width, axes=(0, 1), truncate=3)


def _as_jpeg(image: np.ndarray, rng: Generator, lowest: int) -> np.ndarray:
    """Saved and read again, with the blocks at any offset."""
    top, left = rng.integers(0, 8, 2)
    stored = np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)
    stored = np.pad(stored, ((top, 0), (left, 0), (0, 0)), "reflect")
    file = io.BytesIO()
    quality, subsampling = int(rng.integers(lowest, 100)), int(rng.integers(3))
    Image.fromarray(stored.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return np.asarray(Image.open(file), np.float32)[top:, left:].reshape(image.shape) / 255


def silent(clean: np.ndarray, rng: Generator) -> Shot:
    return Shot(clean, clean)


def white(clean: np.ndarray, rng: Generator) -> Shot:
    faint_or_heavy = rng.random() < 0.35
    level = (log_uniform(rng, 1.5, 130) if faint_or_heavy else log_uniform(rng, 10, 55)) / 255
    noise = _normal(rng, clean.shape) * level
    kind = rng.random()
    if kind < 0.08:
        ramp = np.geomspace(1, log_uniform(rng, 0.3, 1), len(clean))[:, None, None]
        return Shot(clean + noise * ramp, clean, level * ramp)
    if kind < 0.8:
        return Shot(clean + noise, clean, level)

    def mean_above(end: float) -> np.ndarray:
        z = (clean - end) / level
        return level * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    # The mean of the clipped values is wanted: `denoise` undoes its bias after blending.
    return Shot(np.clip(clean + noise, 0, 1), mean_above(0) - mean_above(1), level)


def photons(clean: np.ndarray, rng: Generator) -> Shot:
    """Counted photons and read noise; scanning or a colour mosaic may smear them."""
    if rng.random() < 0.6:
        clean = np.maximum(clean - np.quantile(clean[::4, ::4], rng.uniform(0, 0.5)), 0)
        clean = clean * min(0.8 / (clean.max() + 1e-3), 2) + log_uniform(rng, 0.002, 0.05)
    peak = log_uniform(rng, 2, 400)
    read = log_uniform(rng, 0.05, 2) / peak
    noise = rng.poisson(clean * peak) / peak - clean + read * _normal(rng, clean.shape)
    if rng.random() < 0.45:
        width = rng.uniform(0.3, 1)
        return Shot(clean + blurred(noise, (width * rng.choice([0.5, 1, 1]), width)), clean)
    return Shot(clean + noise, clean, np.sqrt(clean.mean(axis=2, keepdims=True) / peak + read**2))


def grain(clean: np.ndarray, rng: Generator) -> Shot:
    """Film, or white noise that was resampled or compressed; partly shared by the bands."""
    shared = rng.uniform(0, 1)
    noise = (1 - shared) * _normal(rng, clean.shape) + shared * _normal(rng, (*clean.shape[:2], 1))
    width = log_uniform(rng, 0.35, 1.5)
    noise = blurred(noise, (width, width * log_uniform(rng, 0.8, 1.25)))
    noise *= log_uniform(rng, 3, 35) / 255 / noise.std() * rng.uniform(0.75, 1.25, clean.shape[2])
    noisy = clean + noise
    return Shot(_as_jpeg(noisy, rng, 65) if rng.random() < 0.3 else noisy, clean)


def speckle(clean: np.ndarray, rng: Generator) -> Shot:
    """The intensity of a few coherent looks, shown plain, as an amplitude or as a logarithm."""
    looks = int(log_uniform(rng, 1, 7))
    waves = _normal(rng, (*clean.shape[:2], 2 * looks))
    waves = blurred(waves, (log_uniform(rng, 0.25, 1), log_uniform(rng, 0.25, 1.2)))
    power = np.mean(waves**2, axis=2, keepdims=True)
    if rng.random() < 0.5:
        power = power ** rng.choice([0.5, 1])
        return Shot(0.6 * clean * power / power.mean(), 0.6 * clean)
    noise = np.log(power + power.mean() * log_uniform(rng, 0.01, 0.6))
    noise = (noise - noise.mean()) * log_uniform(rng, 12, 45) / 255 / noise.std()
    clean = clean * rng.uniform(0.4, 1)
    return Shot(clean + noise * (1 + rng.uniform(-0.5, 0.3) * clean), clean)


def _linear(image: np.ndarray) -> np.ndarray:
    return np.where(image < 0.04045, image / 12.92, ((image + 0.055) / 1.055) ** 2.4)


def _encoded(light: np.ndarray) -> np.ndarray:
    light = np.clip(light, 0, 1)
    return np.where(light < 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def _demosaiced(mosaic: np.ndarray, sites: np.ndarray, rng: Generator) -> np.ndarray:
    """Bilinear, or corrected by the Laplacian of the colour that each pixel did measure.

    The correction has the gains of Malvar, He and Cutler (2004).
    """
    tent = np.outer([1, 2, 1], [1, 2, 1]) / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    red, green, blue = (
        ndimage.convolve(mosaic * sites[..., band], kernel, mode="mirror")
        for band, kernel in enumerate((tent, cross, tent))
    )
    kind = rng.random()
    if kind < 0.15:
        return np.stack([red, green, blue], axis=2)
    if kind < 0.75:
        ring = np.zeros((5, 5))
        ring[2, 2], ring[2, ::4], ring[::4, 2] = 1, -0.25, -0.25
        gains = np.array([[0, 0.5, 0.75], [0.625, 0, 0.625], [0.75, 0.5, 0]], np.float32)
        detail = ndimage.convolve(mosaic, ring, mode="mirror")[..., None]
        return np.stack([red, green, blue], axis=2) + detail * (sites @ gains)
    # Green along the calmer axis, then the others by their difference from green.
    along = [
        ndimage.convolve1d(mosaic, [-0.25, 0.5, 0.5, 0.5, -0.25], a, mode="mirror") for a in (0, 1)
    ]
    rough = [np.abs(ndimage.convolve1d(mosaic, [1, 0, -1], a, mode="mirror")) for a in (0, 1)]
    green = np.where(sites[..., 1], mosaic, np.where(rough[0] < rough[1], *along))
    red, blue = (
        green + ndimage.convolve((mosaic - green) * sites[..., band], tent, mode="mirror")
        for band in (0, 2)
    )
    return np.stack([red, green, blue], axis=2)


def developed(clean: np.ndarray, rng: Generator, photon_gain: float) -> np.ndarray:
    """Back to the sensor, noise there, and forward again, after Brooks et al. (2019)."""
    leak = rng.uniform(0.3, 1.2, (3, 3)) * [[0, 0.3, 0.07], [0.15, 0, 0.2], [0.05, 0.35, 0]]
    leak *= rng.uniform(0.3, 1.2)
    balance = np.array([[rng.uniform(1.2, 2.4)], [1], [rng.uniform(1.2, 2.4)]])
    to_sensor = ((leak + np.diag(1 - leak.sum(axis=1))) / balance).astype(np.float32)
    rows, columns = np.indices(clean.shape[:2]) + rng.integers(0, 2, (2, 1, 1))
    sites = np.eye(3, dtype=np.float32)[rows % 2 + columns % 2]
    light = _linear(clean)
    mosaic = np.sum(light @ to_sensor.T * sites, axis=2)
    read = photon_gain * log_uniform(rng, 0.7, 7)
    noise = np.sqrt(photon_gain * mosaic + read**2) * _normal(rng, mosaic.shape)
    noise += _normal(rng, (len(mosaic), 1)) * read * rng.uniform(0, 0.12)
    if rng.random() < 0.7:
        noise = np.maximum(noise, -mosaic)
    return _encoded(light + _demosaiced(noise, sites, rng) @ np.linalg.inv(to_sensor).T)


def _in_colour(clean: np.ndarray, rng: Generator) -> np.ndarray:
    exposure = rng.uniform(0.25, 1) if rng.random() < 0.6 else 1
    return np.broadcast_to(clean * exposure, (*clean.shape[:2], 3))


def _like(clean: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return colour if clean.shape[2] == 3 else (colour @ LUMA)[..., None]


def raw_camera(clean: np.ndarray, rng: Generator) -> Shot:
    """A raw file developed without any noise reduction."""
    wanted = _in_colour(clean, rng)
    noisy = developed(wanted, rng, log_uniform(rng, 1.5e-4, 1.5e-2))
    return Shot(_like(clean, np.rint(noisy * 255) / 255), _like(clean, wanted))


def finished_camera(clean: np.ndarray, rng: Generator) -> Shot:
    """What a camera's own noise reduction, sharpening and compression leave."""
    wanted = _in_colour(clean, rng)
    noise = developed(wanted, rng, log_uniform(rng, 2e-4, 5e-3)) - wanted
    noise -= noise.mean(axis=(0, 1))
    luma = (noise @ LUMA)[..., None]
    chroma = blurred(noise - luma, log_uniform(rng, 0.7, 5)) * rng.uniform(0.5, 1.5)
    coarse = blurred(luma, log_uniform(rng, 0.6, 2))
    fine = luma - coarse
    if rng.random() < 0.4:
        # A filter that keeps edges also keeps the noise's peaks.
        fine -= 0.8 * np.clip(fine, -fine.std(), fine.std())
    luma = blurred(coarse + fine * rng.uniform(0.1, 1), rng.uniform(0.2, 1.2))
    luma += (luma - blurred(luma, rng.uniform(0.8, 2))) * rng.uniform(0, 1.2)
    if rng.random() < 0.6:
        edges = blurred(np.abs(wanted - blurred(wanted, 1.5)).mean(axis=2, keepdims=True), 1)
        luma *= 1 + rng.uniform(0, 2.5) * edges / (edges + 0.01)
    noise = luma + chroma
    if rng.random() < 0.7:
        noise *= log_uniform(rng, 1.8, 9) / 255 / (noise.std() + 1e-6)
    noisy = _like(clean, np.clip(wanted + noise, 0, 1))
    return Shot(_as_jpeg(noisy, rng, 75) if rng.random() < 0.85 else noisy, _like(clean, wanted))
