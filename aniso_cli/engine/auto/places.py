"""The kinds of place in a picture, each of which gets its own blend.

The risk in one small window is too noisy to follow, and takes a second run of every model on the
whole image. Pooled over all places of one kind it is steady, and a few crops measure it.
"""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian

KINDS = ("smooth", "edge", "texture")
# A slope of this many noise deviations a pixel counts half as structure.
SLOPE = 0.2
NEAR, WIDE = 1.0, 3.0


def places(frame: Frame, restorations: Sequence[np.ndarray]) -> np.ndarray:
    """How far each pixel is of each kind, summing to 1. An edge has smooth ground beside it."""
    first = np.mean([planes[:1] for planes in restorations], axis=0)
    x, y = frame.holding(first).gradient(0.0)
    squares = (x[0] * x[0] + y[0] * y[0]) / SLOPE**2
    return pointwise(_kinds, gaussian(squares, NEAR), gaussian(squares / (squares + 1), WIDE))


def _kinds(energy: np.ndarray, crowding: np.ndarray) -> np.ndarray:
    structure, texture = energy / (energy + 1), np.clip((crowding - 0.35) / 0.3, 0, 1)
    return np.stack([1 - structure, structure * (1 - texture), structure * texture])
