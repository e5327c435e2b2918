"""The layers of training/restorer.py without PyTorch. docs/network.md describes them."""

from functools import cache
from itertools import count, product

import numpy as np

from aniso_cli.engine.network.cells import OPPONENT, halved
from aniso_cli.engine.network.layers import (
    NARROW,
    Features,
    Layer,
    Windows,
    convolve,
    project,
)
from aniso_cli.engine.network.stored import weights
from aniso_cli.engine.network.told import CONTRAST
from aniso_cli.engine.runtime.blas import serial_blas
from aniso_cli.engine.runtime.execution import over_bands

DEPTHS = 4
#: Rows that are worked on together, so that they stay in the cache.
STRIP = 16
#: The network's three axes from so many bands; grey goes as equal red, green and blue.
AXES = {1: OPPONENT.sum(axis=1, keepdims=True), 3: OPPONENT}


def _by_pixel(weight: np.ndarray) -> np.ndarray:
    """PyTorch keeps the 2 × 2 pixels of an output together; we keep a pixel's outputs so."""
    return weight.reshape(-1, 4, *weight.shape[1:]).swapaxes(0, 1)


@cache
def _layer(network: str, name: str) -> Layer:
    weight = weights(network)[name]
    if name.startswith("up"):
        weight = _by_pixel(weight).reshape(weight.shape)
    weight = weight.transpose(2, 3, 1, 0)
    return Layer(weight if len(weight) == 3 else weight.reshape(-1, weight.shape[-1]))


def _reading(network: str, depth: int, bands: int, hints: np.ndarray) -> Layer:
    """For `_windows`: the filters of the bands, and then that of the level."""
    weight = weights(network)[f"read{depth}"]
    weight = weight - weight.mean(axis=(2, 3), keepdims=True)
    filters = np.einsum("oaij,ab->bijo", weight, AXES[bands]).reshape(-1, len(weight))
    return Layer(np.vstack([filters, hints @ weights(network)[f"hint{depth}"]]))


@cache
def _writing(network: str, bands: int) -> Layer:
    to_bands = AXES[bands] * np.float32(bands / 3)
    weight = np.einsum("pacij,ab->ijcpb", _by_pixel(weights(network)["write"]), to_bands)
    return Layer(weight.reshape(3, 3, -1, 4 * bands))


def _windows(view: np.ndarray, level: np.ndarray) -> Windows:
    """4 × 4 pixels of each band, around every 2 × 2; and as a last short run, their level."""
    bands, rows, columns = view.shape
    source = np.zeros((bands + 1) * (rows + 2) * (columns + 2) + NARROW, np.float32)
    planes = source[:-NARROW].reshape(bands + 1, rows + 2, columns + 2)
    planes[:-1, 1:-1, 1:-1], planes[-1, :-2:2, :-2:2] = view, level
    planes[:-1, [0, -1]] = planes[:-1, [1, -2]]
    planes[:-1, :, [0, -1]] = planes[:-1, :, [1, -2]]
    lines = np.add.outer((rows + 2) * np.arange(bands + 1), np.arange(4)).ravel()[:-3]
    return Windows(source, lines * (columns + 2), 4, 2 * (columns + 2), 2)


def _residual_blocks(network: str, features: Features, name: str) -> Features:
    rows, columns, _ = features.values.shape
    inner = Features(rows, columns, weights(network)[f"{name}_0b"].shape[1])
    for block in count():
        if f"{name}_{block}a" not in weights(network):
            break
        convolve(features, _layer(network, f"{name}_{block}a"), inner, activate=True)
        convolve(inner, _layer(network, f"{name}_{block}b"), features)
    return features


def _normalise(values: np.ndarray, level: np.ndarray, first: int, last: int) -> None:
    """Into deviations of the noise, levelling off at CONTRAST."""
    for top in range(first, last, STRIP):
        rows = slice(top, min(top + STRIP, last))
        power = np.einsum("rck,rck->rc", values[rows], values[rows])
        power = power / (values.shape[2] * CONTRAST**2) + np.square(level[rows]) + 1e-20
        values[rows] *= power[..., None] ** -0.5


def _features(network: str, view: np.ndarray, level: np.ndarray, hints: np.ndarray) -> Features:
    skips: list[Features] = []
    for depth in range(DEPTHS):
        if depth:
            view, level = halved(view), halved(level)
        reading = _reading(network, depth, len(view), hints)
        features = Features(len(level), level.shape[1], reading.outputs)
        project(_windows(view, level), reading, features, add=False)
        over_bands(_normalise, len(level), features.values[0].size, features.values, level)
        if skips:
            project(skips[-1].windows(2), _layer(network, f"down{depth}"), features)
        skips.append(_residual_blocks(network, features, f"encode{depth}"))
    features = skips.pop()
    for depth in reversed(range(DEPTHS - 1)):
        project(features.windows(1), _layer(network, f"up{depth + 1}"), skips[-1])
        features = skips.pop()
        _residual_blocks(network, features, f"decode{depth}")
    return features


def correction(network: str, image: np.ndarray, level: np.ndarray, hints: np.ndarray) -> np.ndarray:
    """What to add to a float32 image of (1 or 3, rows, columns), whose sides divide by 16.

    `level` is the noise's standard deviation, at half the size.
    """
    bands, change = len(image), np.empty(image.shape, np.float32)
    with serial_blas():
        features = _features(network, image, level, hints)
        folded = Features(len(level), level.shape[1], _writing(network, bands).outputs)
        folded.padded.fill(0)
        convolve(features, _writing(network, bands), folded)

    def unfold(first: int, last: int) -> None:
        for top in range(first, last, STRIP):
            rows = slice(top, min(top + STRIP, last))
            for k, (i, j, band) in enumerate(product(range(2), range(2), range(bands))):
                change[band, i::2, j::2][rows] = folded.values[rows, :, k] * level[rows]

    over_bands(unfold, len(level), 2 * bands * image.shape[2])
    return change
