"""The layers of training/model.py without PyTorch. docs/network.md describes them."""

import threading
from functools import cache
from importlib.resources import files
from itertools import count, product

import numpy as np

from aniso_cli.engine.network.layers import (
    NARROW,
    Features,
    Layer,
    Windows,
    convolve,
    project,
)
from aniso_cli.engine.runtime.blas import serial_blas
from aniso_cli.engine.runtime.execution import over_bands

LEVELS, METER_LEVEL = 4, 2
#: The sides of an input divide by the first, and the meter's cells have the second as their side.
GRID, CELL = 2**LEVELS, 2 ** (METER_LEVEL + 1)
#: What the network is told of the noise.
WHITE, COLOURED, UNKNOWN = range(3)
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
OPPONENT /= np.linalg.norm(OPPONENT, axis=1, keepdims=True)
#: The network's three axes from so many bands; grey goes as equal red, green and blue.
AXES = {1: OPPONENT.sum(axis=1, keepdims=True), 3: OPPONENT}


_loading = threading.Lock()


def _weights() -> dict[str, np.ndarray]:
    """Each as PyTorch has it: (outputs, inputs, rows, columns)."""
    with _loading:
        return _loaded()


@cache
def _loaded() -> dict[str, np.ndarray]:
    with files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def _by_pixel(weight: np.ndarray) -> np.ndarray:
    """PyTorch keeps the 2 × 2 pixels of an output together; we keep a pixel's outputs so."""
    return weight.reshape(-1, 4, *weight.shape[1:]).swapaxes(0, 1)


@cache
def _layer(name: str) -> Layer:
    weight = _weights()[name]
    if name.startswith("up"):
        weight = _by_pixel(weight).reshape(weight.shape)
    weight = weight.transpose(2, 3, 1, 0)
    return Layer(weight if len(weight) == 3 else weight.reshape(-1, weight.shape[-1]))


@cache
def _reading(level: int, bands: int, kind: int) -> Layer:
    """For `_windows`: the filters of the bands, and then that of the hint."""
    weight, hint = _weights()[f"read{level}"], _weights()[f"hint{level}"][:, kind, 0, 0]
    weight = weight - weight.mean(axis=(2, 3), keepdims=True)
    filters = np.einsum("oaij,ab->bijo", weight, AXES[bands]).reshape(-1, len(weight))
    return Layer(np.vstack([filters, hint]))


@cache
def _writing(bands: int) -> Layer:
    to_bands = AXES[bands] * np.float32(bands / 3)
    weight = np.einsum("pacij,ab->ijcpb", _by_pixel(_weights()["write"]), to_bands)
    return Layer(weight.reshape(3, 3, -1, 4 * bands))


def _halved(planes: np.ndarray) -> np.ndarray:
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _windows(view: np.ndarray, hints: np.ndarray) -> Windows:
    """4 × 4 pixels of each band, around every 2 × 2; and as a last short run, their hint."""
    bands, rows, columns = view.shape
    source = np.zeros((bands + 1) * (rows + 2) * (columns + 2) + NARROW, np.float32)
    planes = source[:-NARROW].reshape(bands + 1, rows + 2, columns + 2)
    planes[:-1, 1:-1, 1:-1], planes[-1, :-2:2, :-2:2] = view, hints
    planes[:-1, [0, -1]] = planes[:-1, [1, -2]]
    planes[:-1, :, [0, -1]] = planes[:-1, :, [1, -2]]
    lines = np.add.outer((rows + 2) * np.arange(bands + 1), np.arange(4)).ravel()[:-3]
    return Windows(source, lines * (columns + 2), 4, 2 * (columns + 2), 2)


def _residual_blocks(features: Features, name: str) -> Features:
    inner = Features(*features.values.shape)
    for block in count():
        if f"{name}_{block}a" not in _weights():
            break
        convolve(features, _layer(f"{name}_{block}a"), inner, rectify=True)
        convolve(inner, _layer(f"{name}_{block}b"), features)
    return features


def _features(view: np.ndarray, hints: np.ndarray, kind: int, last_level: int) -> Features:
    """Down all levels, and up again as far as asked."""
    skips: list[Features] = []
    for level in range(LEVELS):
        if level:
            view, hints = _halved(view), _halved(hints)
        reading = _reading(level, len(view), kind)
        features = Features(len(hints), hints.shape[1], reading.outputs)
        project(_windows(view, hints), reading, features, add=False)
        if skips:
            project(skips[-1].windows(2), _layer(f"down{level}"), features)
        skips.append(_residual_blocks(features, f"encode{level}"))
    features = skips.pop()
    for level in reversed(range(last_level, LEVELS - 1)):
        project(features.windows(1), _layer(f"up{level + 1}"), skips[-1])
        features = skips.pop()
        _residual_blocks(features, f"decode{level}")
    return features


def correction(image: np.ndarray, level: np.ndarray, kind: int) -> np.ndarray:
    """What to add to a float32 image of (1 or 3, rows, columns).

    `level` is the noise's standard deviation at half the size, as far as its `kind` is known.
    """
    bands, change = len(image), np.empty(image.shape, np.float32)
    with serial_blas():
        features = _features(image, level, kind, 0)
        folded = Features(len(level), level.shape[1], _writing(bands).outputs)
        folded.padded.fill(0)
        convolve(features, _writing(bands), folded)

    def unfold(first: int, last: int) -> None:
        for top in range(first, last, GRID):
            rows = slice(top, min(top + GRID, last))
            for k, (i, j, band) in enumerate(product(range(2), range(2), range(bands))):
                change[band, i::2, j::2][rows] = folded.values[rows, :, k]

    over_bands(unfold, len(level), 2 * bands * image.shape[2])
    return change


def blind_level(image: np.ndarray) -> np.ndarray:
    """What stands for the level of noise whose kind is UNKNOWN: the mean of the finest detail."""
    view = np.einsum("ab,b...->a...", AXES[len(image)], image)
    detail = view - _halved(view).repeat(2, axis=1).repeat(2, axis=2)
    return _halved(np.abs(detail).mean(axis=0))


def meter(image: np.ndarray, level: np.ndarray, kind: int) -> np.ndarray:
    """For each cell, the levels that the noise exceeds with chances of 85, 50 and 15 %."""
    first, second = (_weights()[name][..., 0, 0].T for name in ("meter_a", "meter_b"))
    with serial_blas():
        inner = _features(image, level, kind, METER_LEVEL).values @ first
        return np.abs(np.maximum(inner, 0) @ second)
