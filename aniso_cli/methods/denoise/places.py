"""The kinds of place in a picture, each of which gets its own blend.

The risk in one small window is too noisy to follow, and takes a second run of every model on the
whole image. Pooled over all places of one kind it is steady, and a few crops measure it.
"""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.runtime.formulas import Plane, Planes, combined, per_pixel

KINDS_OF_PLACE = ("smooth", "edge", "texture")
# A slope of this many noise deviations a pixel counts half as structure.
SLOPE = 0.2
NEAR, WIDE = 1.0, 3.0


def places(frame: Frame, restorations: Sequence[np.ndarray]) -> np.ndarray:
    """How far each pixel is of each kind, summing to 1. An edge has smooth ground beside it."""
    first = restorations[0][:1]
    for count, planes in enumerate(restorations[1:], 2):
        first = combined(first, 1 - 1 / count, planes[:1], 1 / count)
    energy, crowding = per_pixel(_structure, frame.holding(first).gradient(0.0), mean=True)
    return per_pixel(_kinds, [gaussian(energy, NEAR), gaussian(crowding, WIDE)])


def _structure(x: Plane, y: Plane) -> Planes:
    energy = (x * x + y * y) / SLOPE**2
    return energy, energy / (energy + 1)


def _kinds(energy: Plane, crowding: Plane) -> Planes:
    structure = energy / (energy + 1)
    texture = np.minimum(np.maximum((crowding - 0.35) / 0.3, 0), 1)
    return 1 - structure, structure * (1 - texture), structure * texture


def mixed(kinds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """At each pixel, the mean of one value for each kind of place."""
    return combined(combined(kinds[0], values[0], kinds[1], values[1]), 1, kinds[2], values[2])
