"""Canny's edges of the cartoon, with their directions, and how well they support an outline."""

import math

import numpy as np
from scipy.ndimage import binary_dilation
from skimage.feature import canny

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.rectangles.box import Box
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


def support(box: Box, normals: np.ndarray) -> tuple[float, np.ndarray]:
    """The score, and the flat indices of the edge pixels that earn it, some of them twice.

    The score is the mean of two shares that edges cover: the outline's and the worst side's.
    A side is brighter or darker than its surroundings, but the same all along.
    """
    stations = box.stations(margin=2)
    outwards = box.normals[stations.side]
    points = stations.points + LEEWAY[:, None] * outwards
    place = np.rint([-points.imag, points.real]).astype(int)
    # Canny leaves the border empty, so clipping finds nothing beyond it.
    pixels = np.ravel_multi_index(tuple(place), normals.shape, mode="clip")
    agreement = (normals.ravel()[pixels] * outwards.conj()).real
    rising, falling = (stations.mean((s * agreement > ALIGNED).any(axis=0)) for s in (1, -1))
    covered = np.maximum(rising, falling)
    score = (covered @ box.lengths / box.lengths.sum() + covered.min()) / 2
    return float(score), pixels[np.abs(agreement) > ALIGNED]
