"""Simulated cameras and JPEG. Each takes (rows, columns, 1 or 3 bands) on 0..1."""

import io
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.scenes import log_uniform
from training.sensors import LUMA, Shot, blurred, normal

#: The share of JPEGs whose blocks are where the networks are told to expect them.
ON_GRID = 0.8


def _through_jpeg(image: np.ndarray, rng: Generator, quality: float, on_grid: bool) -> np.ndarray:
    top, left = rng.choice([0, 8], 2) if on_grid else rng.integers(0, 16, 2)
    stored = np.rint(np.clip(image, 0, 1) * 255).astype(np.uint8)
    stored = np.pad(stored, ((top, 0), (left, 0), (0, 0)), "reflect")
    file, subsampling = io.BytesIO(), int(rng.choice([0, 1, 2, 2, 2]))
    Image.fromarray(stored.squeeze()).save(
        file, "JPEG", quality=int(quality), subsampling=subsampling
    )
    return np.asarray(Image.open(file), np.float32)[top:, left:].reshape(image.shape) / 255


def saved(shot: Shot, rng: Generator, lowest: int) -> Shot:
    """As a JPEG of at least this quality."""
    noisy = _through_jpeg(shot.noisy, rng, rng.uniform(lowest, 99), rng.random() < ON_GRID)
    before, added = np.var(shot.noisy - shot.wanted), np.var(noisy - shot.noisy)
    return Shot(noisy, shot.wanted, toned=shot.toned, lost=added / (before + added + 1e-12))


def compressed(clean: np.ndarray, rng: Generator) -> Shot:
    """JPEG alone, sometimes twice."""
    noisy = clean
    if rng.random() < 0.2:
        noisy = _through_jpeg(noisy, rng, rng.uniform(15, 90), rng.random() < 0.5)
    quality = rng.uniform(8, 92) if noisy is clean else rng.uniform(30, 96)
    return Shot(_through_jpeg(noisy, rng, quality, rng.random() < ON_GRID), clean, lost=1.0)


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


def developed(
    clean: np.ndarray, rng: Generator, photon_gain: float, reduced: bool = False
) -> np.ndarray:
    """Back to the sensor, noise there, and forward again, after Brooks et al. (2019).

    A picture that was `reduced` keeps no trace of the mosaic.
    """
    leak = rng.uniform(0.3, 1.2, (3, 3)) * [[0, 0.3, 0.07], [0.15, 0, 0.2], [0.05, 0.35, 0]]
    leak *= rng.uniform(0.3, 1.2)
    balance = np.array([[rng.uniform(1.2, 2.4)], [1], [rng.uniform(1.2, 2.4)]])
    to_sensor = ((leak + np.diag(1 - leak.sum(axis=1))) / balance).astype(np.float32)
    rows, columns = np.indices(clean.shape[:2]) + rng.integers(0, 2, (2, 1, 1))
    sites = np.eye(3, dtype=np.float32)[rows % 2 + columns % 2]
    light = _linear(clean)
    mosaic = light @ to_sensor.T if reduced else np.sum(light @ to_sensor.T * sites, axis=2)
    read = photon_gain * log_uniform(rng, 0.7, 7)
    noise = np.sqrt(photon_gain * mosaic + read**2) * normal(rng, mosaic.shape)
    if not reduced:
        noise += normal(rng, (len(mosaic), 1)) * read * rng.uniform(0, 0.12)
    if rng.random() < 0.7:
        noise = np.maximum(noise, -mosaic)
    if reduced:
        noise = noise + rng.uniform(0, 1.2) * noise.mean(axis=2, keepdims=True)
    else:
        noise = _demosaiced(noise, sites, rng)
    return _encoded(light + noise @ np.linalg.inv(to_sensor).T)


def _in_colour(clean: np.ndarray, rng: Generator) -> np.ndarray:
    exposure = rng.uniform(0.25, 1) if rng.random() < 0.6 else 1
    return np.broadcast_to(clean * exposure, (*clean.shape[:2], 3))


def _like(clean: np.ndarray, colour: np.ndarray) -> np.ndarray:
    return colour if clean.shape[2] == 3 else (colour @ LUMA)[..., None]


def _stored(shot: Shot, rng: Generator, jpeg_share: float) -> Shot:
    """In 8 bits or as a JPEG; sometimes far too dark, and brightened afterwards."""
    exposure = log_uniform(rng, 0.06, 0.5) if rng.random() < 0.2 else 1
    shot = Shot(shot.noisy * exposure, shot.wanted * exposure, toned=True)
    if rng.random() < jpeg_share:
        shot = saved(shot, rng, 72 if exposure == 1 else 90)
    noisy = np.rint(shot.noisy * 255) / 255
    return replace(shot, noisy=noisy / exposure, wanted=shot.wanted / exposure)


def raw_camera(clean: np.ndarray, rng: Generator) -> Shot:
    """A raw file developed without any noise reduction."""
    wanted, reduced = _in_colour(clean, rng), clean.shape[2] == 3 and rng.random() < 0.25
    noisy = developed(wanted, rng, log_uniform(rng, 1e-4, 2e-2), reduced)
    return _stored(Shot(_like(clean, noisy), _like(clean, wanted)), rng, jpeg_share=0.15)


def finished_camera(clean: np.ndarray, rng: Generator) -> Shot:
    """What a camera's own noise reduction, sharpening and compression leave."""
    wanted = _in_colour(clean, rng)
    if rng.random() < 0.8:
        # The camera smooths the picture's colours as it does the noise's.
        grey = (wanted @ LUMA)[..., None]
        wanted = np.clip(grey + blurred(wanted - grey, log_uniform(rng, 0.7, 3)), 0, 1)
    noise = developed(wanted, rng, log_uniform(rng, 2e-4, 5e-3)) - wanted
    noise -= noise.mean(axis=(0, 1))
    luma = (noise @ LUMA)[..., None]
    chroma = blurred(noise - luma, log_uniform(rng, 0.7, 7)) * log_uniform(rng, 0.3, 1.6)
    coarse = blurred(luma, log_uniform(rng, 0.6, 2))
    fine = luma - coarse
    if rng.random() < 0.4:
        # A filter that keeps edges also keeps the noise's peaks.
        fine -= 0.8 * np.clip(fine, -fine.std(), fine.std())
    luma = blurred(coarse + fine * rng.uniform(0.1, 1), rng.uniform(0.2, 1.2))
    luma += (luma - blurred(luma, rng.uniform(0.8, 2))) * rng.uniform(0, 1.2)
    if rng.random() < 0.6:
        # Smoothing that works scale by scale leaves the most of the coarse ones.
        blotches = blurred(luma, log_uniform(rng, 1.2, 4))
        luma += blotches * (luma.std() / (blotches.std() + 1e-9) * rng.uniform(0.1, 0.9))
    if rng.random() < 0.6:
        edges = blurred(np.abs(wanted - blurred(wanted, 1.5)).mean(axis=2, keepdims=True), 1)
        luma *= 1 + rng.uniform(0, 2.5) * edges / (edges + 0.01)
    noise = luma + chroma
    if rng.random() < 0.4:
        # The camera's smoothing has also flattened faint texture, which is not given back.
        detail = wanted - blurred(wanted, log_uniform(rng, 1, 2.5))
        wanted = wanted - rng.uniform(0.3, 0.9) * np.clip(detail, -0.015, 0.015)
    if rng.random() < 0.75:
        noise *= log_uniform(rng, 1.5, 13) / 255 / (noise.std() + 1e-6)
    noisy = _like(clean, np.clip(wanted + noise, 0, 1))
    return _stored(Shot(noisy, _like(clean, wanted)), rng, jpeg_share=0.8)
