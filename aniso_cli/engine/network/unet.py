"""The layers of training/model.py in NumPy. docs/network.md describes them."""

from functools import cache
from importlib.resources import files
from itertools import count

import numpy as np

from aniso_cli.engine.network.layers import (
    Features,
    convolve,
    halved,
    in_blocks,
    serial_blas,
    transformed_taps,
    unfolded,
    windows,
)

LEVELS, METER_LEVEL = 4, 2
#: The sides of an input divide by the first, and the meter's cells have the second as their side.
GRID, CELL = 2**LEVELS, 2 ** (METER_LEVEL + 1)
#: The planes of `told`.
WHITE, COLOURED, UNKNOWN = range(3)
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
OPPONENT /= np.linalg.norm(OPPONENT, axis=1, keepdims=True)


@cache
def _weights() -> dict[str, np.ndarray]:
    """Each layer as the matrix that its inputs are multiplied by."""
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return {name: _arranged(name, stored[name].astype(np.float32)) for name in stored}


def _arranged(name: str, weight: np.ndarray) -> np.ndarray:
    if name.startswith("read"):
        weight -= weight.mean(axis=(2, 3), keepdims=True)
    if name.startswith(("up", "write")):
        # PyTorch keeps the 2 × 2 pixels of a channel together; we keep a pixel's channels so.
        weight = weight.reshape(-1, 4, *weight.shape[1:]).swapaxes(0, 1).reshape(weight.shape)
    if weight.shape[-1] == 3:
        return transformed_taps(weight)
    return np.ascontiguousarray(weight.transpose(2, 3, 1, 0).reshape(-1, len(weight)))


def _residual_blocks(features: Features, name: str) -> Features:
    weights, inner = _weights(), Features(*features.values.shape)
    for block in count():
        if f"{name}_{block}a" not in weights:
            break
        convolve(features, weights[f"{name}_{block}a"], inner, rectify=True)
        convolve(inner, weights[f"{name}_{block}b"], features)
    return features


def _encoded(level: int, view: np.ndarray, hints: np.ndarray, finer: Features | None) -> Features:
    weights, padded = _weights(), np.pad(view, ((1, 1), (1, 1), (0, 0)), "edge")
    features = Features(len(hints), hints.shape[1], weights[f"read{level}"].shape[1])

    def block(rows: slice, columns: slice) -> None:
        total = windows(padded, rows, columns, 4) @ weights[f"read{level}"]
        total += hints[rows, columns].reshape(-1, 3) @ weights[f"hint{level}"]
        if finer:
            total += windows(finer.values, rows, columns, 2) @ weights[f"down{level}"]
        out = features.values[rows, columns]
        out[:] = total.reshape(out.shape)

    in_blocks(block, *hints.shape[:2])
    return _residual_blocks(features, f"encode{level}")


def _decoded(level: int, coarser: Features, skip: Features) -> Features:
    def block(rows: slice, columns: slice) -> None:
        raised = unfolded(coarser.values[rows, columns] @ _weights()[f"up{level + 1}"])
        skip.values[2 * rows.start : 2 * rows.stop, 2 * columns.start : 2 * columns.stop] += raised

    in_blocks(block, *coarser.values.shape[:2])
    return _residual_blocks(skip, f"decode{level}")


def _features(image: np.ndarray, told: np.ndarray, last_level: int) -> Features:
    """Down all levels, and up again as far as asked."""
    view, hints = image @ OPPONENT.T, told
    if told[..., UNKNOWN].any():
        detail = view - halved(view).repeat(2, axis=0).repeat(2, axis=1)
        hints = told.copy()
        hints[..., UNKNOWN] *= halved(np.abs(detail)) @ np.full(3, 1 / 3, np.float32)
    skips: list[Features] = []
    for level in range(LEVELS):
        if level:
            view, hints = halved(view), halved(hints)
        skips.append(_encoded(level, view, hints, skips[-1] if skips else None))
    features = skips.pop()
    for level in reversed(range(last_level, LEVELS - 1)):
        features = _decoded(level, features, skips.pop())
    return features


def correction(image: np.ndarray, told: np.ndarray, bands: int = 3) -> np.ndarray:
    """What to add to the image, as (bands, rows, columns); for one band, to its grey.

    `image` is float32 (rows, columns, RGB). `told` has half its size, and in one of its planes the
    noise's standard deviation, or ones if that is UNKNOWN.
    """
    axes = OPPONENT.T if bands == 3 else OPPONENT.T.mean(axis=0, keepdims=True)
    with serial_blas().held():
        folded = Features(len(told), told.shape[1], 4 * 3)
        convolve(_features(image, told, 0), _weights()["write"], folded)
        return (axes @ unfolded(folded.values).reshape(-1, 3).T).reshape(-1, *image.shape[:2])


def meter(image: np.ndarray, told: np.ndarray) -> np.ndarray:
    """For each cell, the levels that the noise exceeds with chances of 85, 50 and 15 %."""
    with serial_blas().held():
        inner = _features(image, told, METER_LEVEL).values @ _weights()["meter_a"]
        return np.abs(np.maximum(inner, 0) @ _weights()["meter_b"])
