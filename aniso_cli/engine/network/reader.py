"""The network that reads the noise. The same lines run in NumPy, and in PyTorch for training.

Noise is alike in neighbouring cells, at equal brightness or everywhere, and texture is not. So each
layer shows a cell three means of the others, in which every cell counts as far as it trusts itself.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from aniso_cli.engine.network.cells import BRIGHTNESS_BINS
from aniso_cli.engine.network.stored import weights
from aniso_cli.engine.runtime.blas import serial_blas

LAYERS = 3
#: Cells of context on each side.
REACH = LAYERS + 1
#: The logarithm is taken of the level plus this share of the picture's unit.
FLOOR = 0.02
#: Octaves from the finest, of brightness and then of colour; the fourth holds all that is coarser.
OCTAVES = 4
TRAITS = ("noisy", "white", "toned", "lost")
#: A NumPy array or a PyTorch tensor.
Array = Any
#: The sums over the whole picture, by layer. A pass over a tile is given those of the survey.
Sums = dict[str, tuple[Array, Array]]


def around(values: np.ndarray, edges: Literal["constant", "edge"] = "constant") -> np.ndarray:
    """The mean over 3 × 3 cells."""
    padded = np.pad(values, [(0, 0), (0, 0), (1, 1), (1, 1), (0, 0)], edges)
    rows = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return (rows[:, :, :, :-2] + rows[:, :, :, 1:-1] + rows[:, :, :, 2:]) / 9


@dataclass
class Pass:
    """One run on features of the shape (pictures, crops, rows, columns, features)."""

    weights: Mapping[str, Array]
    sums: Sums = field(default_factory=dict)
    library: Any = np
    around: Callable[[Array], Array] = around

    def _linear(self, name: str, values: Array) -> Array:
        flat = values.reshape(-1, values.shape[-1]) @ self.weights[name]
        return (flat + self.weights[f"{name}_bias"]).reshape(*values.shape[:-1], -1)

    def _perceptron(self, name: str, values: Array) -> Array:
        inner = self.library.clip(self._linear(f"{name}_a", values), 0, None)
        return self._linear(f"{name}_b", inner)

    def _trust(self, name: str, state: Array, known: Array) -> Array:
        return self.library.exp(7 * self.library.tanh(self._linear(name, state) / 7)) * known

    def _means(self, name: str, values: Array, trust: Array, bins: Array) -> list[Array]:
        """Of each third of the channels: nearby, at this brightness, and everywhere."""
        third, weighted = values.shape[-1] // 3, values * trust
        near = self.around(weighted[..., :third]) / (self.around(trust[..., :third]) + 1e-12)
        flat = bins.reshape(len(bins), -1, bins.shape[-1])
        if name not in self.sums:
            top, bottom = (
                flat.swapaxes(1, 2) @ part[..., third:].reshape(len(bins), -1, 2 * third)
                for part in (weighted, trust)
            )
            self.sums[name] = top, bottom + 1e-12
        top, bottom = self.sums[name]
        alike = (flat @ top[..., :third]) / (flat @ bottom[..., :third])
        everywhere = top[..., third:].sum(1) / bottom[..., third:].sum(1)
        return [near, alike.reshape(near.shape), everywhere[:, None, None, None]]

    def __call__(self, features: Array) -> tuple[Array, Array, Array]:
        """Each cell's log(level + FLOOR); each picture's logits of its shares and TRAITS."""
        library = self.library
        known, rank, anchor = (features[..., k, None] for k in (-3, -2, -1))
        known = known + 1e-4
        places = (rank + 1) * ((BRIGHTNESS_BINS - 1) / 2)
        tents = [library.clip(1 - abs(places - k), 0.002, None) for k in range(BRIGHTNESS_BINS)]
        bins = library.concatenate(tents, -1)
        state = self._perceptron("embed", features)
        for layer in range(LAYERS):
            values = self._linear(f"value{layer}", state)
            trust = self._trust(f"trust{layer}", state, known)
            near, alike, everywhere = self._means(f"{layer}", values, trust, bins)
            shown = library.concatenate([state, near, alike], -1)
            inner = self._linear(f"mix{layer}", shown) + self._linear(f"all{layer}", everywhere)
            state = state + self._linear(f"update{layer}", library.clip(inner, 0, None))

        own = anchor + self._linear("level", state)
        means = self._means("level", own[..., 1:], self._trust("trust", state, known), bins)
        gates = self._trust("gate", state, 1)
        votes: Array = sum(
            gates[..., k, None] * mean for k, mean in enumerate([own[..., :1], *means])
        )
        trust = self._trust("witness", state, known)
        whole = (state * trust).sum((1, 2, 3)) / trust.sum((1, 2, 3))
        told = self._perceptron("traits", whole)
        return votes[..., 0] / gates.sum(-1), told[:, : 2 * OCTAVES], told[:, 2 * OCTAVES :]


def read(features: np.ndarray, sums: Sums) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """Each cell's level in the yardstick's unit, the shares as (2, OCTAVES), and the traits."""
    with serial_blas():
        (logs,), (shares,), (traits,) = Pass(weights("reader"), sums)(features[None])
    shares, chances = np.exp(shares - shares.max(), dtype=float), (1 + np.tanh(traits / 2)) / 2
    named = dict(zip(TRAITS, chances.tolist(), strict=True))
    return np.maximum(np.exp(logs) - FLOOR, 0), shares.reshape(2, -1) / shares.sum(), named
