"""Canny's edges of the cartoon, with their directions, and how well they support an outline."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation
from skimage.feature import canny

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.rectangles.box import Box, Stations
from aniso_cli.engine.runtime.execution import checkpoint

SIGMA = 1.2
# What Canny's Sobel filter gives on a step of height 1 after that smoothing.
STEP_RESPONSE = 2.2
# An edge pixel belongs to a side if their directions differ by less than 30°.
ALIGNED = math.cos(math.radians(30))
# Where an edge pixel may lie across a side.
LEEWAY = np.linspace(-1.4, 1.4, 5)


def edge_normals(cartoon: Frame, step: float) -> np.ndarray:
    """The unit gradient on edges about `step` high or more, and 0 elsewhere.

    Each further component adds the edges that the earlier ones lack.
    """
    normals = np.zeros(cartoon.planes.shape[1:], np.complex64)
    high = STEP_RESPONSE * step
    for k, plane in enumerate(cartoon.planes):
        checkpoint()
        single = cartoon.holding(plane[None])
        edges = canny(single.smoothed(SIGMA)[0], 0, high / 2, high, cartoon.valid, mode="nearest")
        if k:
            edges &= ~binary_dilation(normals != 0, np.ones((3, 3), bool))
        x, y = single.gradient(SIGMA)
        normals[edges] = np.sign(x[0][edges] + 1j * y[0][edges])
    return normals


def support(boxes: Sequence[Box], normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scores, and the flat indices of the edge pixels that earn them, some of them twice.

    A score is the mean of two shares that edges cover: the outline's and the worst side's.
    A side is brighter or darker than its surroundings, but the same all along.
    """
    if not boxes:
        return np.empty(0), np.empty(0, int)
    stations = Stations.of(boxes, margin=2)
    place = tuple(np.rint(each).astype(int) for each in stations.beside(LEEWAY))
    # Canny leaves the border empty, so clipping finds nothing beyond it.
    pixels = np.ravel_multi_index(place, normals.shape, mode="clip")
    agreement = (normals.ravel()[pixels] * stations.normals.conj()[stations.side]).real
    rising, falling = (stations.mean((s * agreement > ALIGNED).any(axis=0)) for s in (1, -1))
    covered, lengths = np.maximum(rising, falling).reshape(-1, 4), stations.lengths.reshape(-1, 4)
    scores = (np.average(covered, axis=1, weights=lengths) + covered.min(axis=1)) / 2
    return scores, pixels[np.abs(agreement) > ALIGNED]
