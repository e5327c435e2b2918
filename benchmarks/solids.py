"""Drawn volumes of 0..255, as (slices, rows, columns). Slices lie `spacing` voxels apart."""

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation


def _places(side: int, spacing: float, slices: int | None) -> np.ndarray:
    """From the centre, with the axes last."""
    counts = slices or side, side, side
    lines = [
        (np.arange(n) - (n - 1) / 2) * step for n, step in zip(counts, (spacing, 1, 1), strict=True)
    ]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).astype(np.float32)


def _inside(distance: np.ndarray) -> np.ndarray:
    return np.clip(0.5 - distance, 0, 1)


def boxes(
    side: int = 64, seed: int = 0, spacing: float = 1, slices: int | None = None
) -> np.ndarray:
    rng, places = np.random.default_rng(seed), _places(side, spacing, slices)
    volume, extent = np.full(places.shape[:3], 40.0), places[-1, -1, -1]
    for _ in range(round(6 * max(extent[0] / extent[1], 1))):
        turned = (places - rng.uniform(-0.7, 0.7, 3) * extent) @ Rotation.random(
            None, rng
        ).as_matrix()
        cover = _inside((np.abs(turned) - rng.uniform(0.08, 0.25, 3) * side).max(axis=-1))
        volume += cover * (rng.uniform(90, 230) - volume)
    return volume.astype(np.float32)


def _waves(places: np.ndarray, rng: np.random.Generator, length: float) -> tuple[np.ndarray, ...]:
    """A smooth random field, and the length of its gradient."""
    vectors = rng.normal(0, 2 * np.pi / length / 3**0.5, (12, 3)).astype(np.float32)
    phases = places @ vectors.T + rng.uniform(0, 7, 12).astype(np.float32)
    return np.sin(phases).sum(axis=-1), np.linalg.norm(np.cos(phases) @ vectors, axis=-1) + 1e-3


def membrane(
    side: int = 64, seed: int = 0, spacing: float = 1, slices: int | None = None
) -> np.ndarray:
    """A folded sheet, about three voxels thick."""
    field, slope = _waves(_places(side, spacing, slices), np.random.default_rng(seed), 48)
    return 40 + 160 * np.exp(-np.square(field / slope / 1.2) / 2)


def tissue(
    side: int = 64, seed: int = 0, spacing: float = 1, slices: int | None = None
) -> np.ndarray:
    """Nested lobes with soft borders and a faint texture."""
    rng, places = np.random.default_rng(seed), _places(side, spacing, slices)
    (lobes, slope), (texture, _) = _waves(places, rng, 28), _waves(places, rng, 10)
    steps = (np.tanh((lobes - height) / slope / 1.5) for height in (-2, 0.7))
    return 130 + 40 * sum(steps) + 2 * texture


def fibres(
    side: int = 64, seed: int = 0, spacing: float = 1, slices: int | None = None, along=None
) -> np.ndarray:
    """Straight tubes along one direction, of (slices, rows, columns), or a random one."""
    rng, places = np.random.default_rng(seed), _places(side, spacing, slices)
    along = rng.normal(size=3) if along is None else np.array(along, float)
    across = np.linalg.svd(along[None])[2][1:]
    section = gaussian_filter(rng.normal(size=(256, 256)), 1.8, mode="wrap")
    values = map_coordinates(
        section / section.std(), across @ places.reshape(-1, 3).T, order=1, mode="grid-wrap"
    )
    return (120 + 70 * np.tanh(2 * values - 1)).reshape(places.shape[:3]).astype(np.float32)
