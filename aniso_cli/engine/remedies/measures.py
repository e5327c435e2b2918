"""Quick measures of an image, which most of the evidence starts from."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.noise import Noise


def roughness_of(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Each band's typical difference between neighbours that differ; about σ for white noise.

    Salt and pepper, however dense, have no part in it.
    """
    every = 1 + sum(crop[0].size for crop in crops) // 10_000
    found = np.zeros(len(crops[0]))
    for band in range(len(found)):
        lines = [line for crop in crops for line in (crop[band, ::every], crop[band].T[::every])]
        pairs = np.hstack(
            [[line[:, 1:].ravel(), line[:, :-1].ravel()] for line in lines], dtype=float
        )
        pairs = pairs[:, np.abs(pairs[0] - pairs[1]) > 0]
        if pairs.size:
            inner = ((pairs > pairs.min()) & (pairs < pairs.max())).all(axis=0)
            steps = np.abs(pairs[0] - pairs[1])
            found[band] = np.median(steps[inner]) if inner.mean() > 0.05 else 0.02 * steps.max()
    return found


def middle_neighbours(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second lowest and the second highest of the four, so that a pair of specks shows."""
    padded = np.pad(plane, [(0, 0)] * (plane.ndim - 2) + [(1, 1)] * 2, "reflect")
    pairs = (
        (padded[..., :-2, 1:-1], padded[..., 2:, 1:-1]),
        (padded[..., 1:-1, :-2], padded[..., 1:-1, 2:]),
    )
    upper = np.fmin(*(np.fmax(*pair) for pair in pairs))
    lower = np.fmax(*(np.fmin(*pair) for pair in pairs))
    return np.fmin(lower, upper), np.fmax(lower, upper)


def means_of(crops: Sequence[np.ndarray], noise: Noise) -> np.ndarray:
    """Each band's mean value, where its noise was read."""
    values = np.concatenate(crops, axis=1)
    known = noise.reading.view.near(values) if noise.reading else np.isfinite(values)
    return values.sum(axis=(1, 2), dtype=float, where=known) / known.sum(axis=(1, 2)).clip(1)


def ends_of(crops: Sequence[np.ndarray]) -> tuple[float, float]:
    """The lowest and the highest value; NaN if there is none."""
    low = np.fmin.reduce([np.fmin.reduce(crop, axis=None) for crop in crops])
    return float(low), float(np.fmax.reduce([np.fmax.reduce(crop, axis=None) for crop in crops]))


def quantum_of(crops: Sequence[np.ndarray]) -> float:
    """The least step between two values; at least that between floats of the typical size."""
    values = np.concatenate([crop[:, ::16].ravel() for crop in crops])
    steps = np.abs(np.diff(values.astype(float)))
    least = float(np.min(steps, where=steps > 0, initial=np.inf))
    known = np.abs(values[np.isfinite(values)])
    return max(least, float(np.spacing(np.median(known)))) if known.size else least
