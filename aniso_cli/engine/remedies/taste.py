"""What a user wants of the result beside the least error: smoother colour, and some grain."""

from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.frozen import frozen

# ITU-R BT.601.
LUMA = (0.299, 0.587, 0.114)
STRIDES = (1, 2, 4, 8, 16)
# In deviations of the noise, for each unit of strength above 1: the step in colour that counts as
# an edge. Brightness has been restored better, and a step in it says less of the colour.
COLOUR_STEP, BRIGHTNESS_STEP = 0.5, 1.5


@frozen
class Taste(Remedy):
    """Changes the colour and the brightness of the result, each without the other."""

    colour_strength: float
    #: The share of the brightness noise that is put back.
    grain: float
    sigma: float
    #: So many bands are colours. A further one is an alpha channel.
    colours: int

    def reach(self, inner: int) -> int:
        return inner + sum(STRIDES) * (self.colour_strength > 1)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile).mapped(partial(by_frame, self._adjusted, tile.values))

    def _adjusted(self, noisy: np.ndarray, restored: np.ndarray) -> np.ndarray:
        restored, alpha = np.split(restored, [self.colours])
        taken = np.nan_to_num(noisy[: self.colours] - restored)
        grain = _brightness(taken)
        result = restored + self.grain * grain + max(1 - self.colour_strength, 0) * (taken - grain)
        if self.colour_strength > 1 and self.sigma and len(restored) > 1:
            unit = self.sigma * (self.colour_strength - 1)
            result += unit * _colour_change(restored / unit)
        return np.concatenate([result, alpha], dtype=restored.dtype)


def _brightness(planes: np.ndarray) -> np.ndarray:
    weights = LUMA if len(planes) == 3 else [1 / len(planes)] * len(planes)
    return np.einsum("b,b...->...", np.array(weights, planes.dtype), planes)


def _colour_change(planes: np.ndarray) -> np.ndarray:
    """By the edge-avoiding à-trous filter of Dammertz, Sewtz, Hanika and Lensch (2010)."""
    brightness = _brightness(planes)
    colour = before = planes - brightness
    for stride in STRIDES:
        checkpoint()
        change, total = np.zeros_like(colour), np.ones_like(brightness)
        for shift in ((0, 1), (1, -1), (1, 0), (1, 1)):
            here, there = _pairs(brightness.shape, stride * np.array(shift))
            step = colour[:, *there] - colour[:, *here]
            apart = np.square(step).mean(axis=0) / COLOUR_STEP**2
            apart += np.square((brightness[there] - brightness[here]) / BRIGHTNESS_STEP)
            weight = np.nan_to_num(np.exp(-apart) / (4 if all(shift) else 2))
            step = weight * np.nan_to_num(step)
            for where, sign in ((here, 1), (there, -1)):
                change[:, *where] += sign * step
                total[where] += weight
        colour = colour + change / total
    return np.nan_to_num(colour - before)


def _pairs(shape: tuple[int, ...], shift: np.ndarray) -> list[tuple[slice, ...]]:
    """The pixels that have a neighbour at this shift, and those neighbours."""
    return [
        tuple(slice(max(-s, 0), max(n - max(s, 0), 0)) for n, s in zip(shape, way, strict=True))
        for way in (shift, -shift)
    ]
