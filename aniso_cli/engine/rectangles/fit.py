"""A proposal fitted to the image itself, and tested there.

The cartoon cannot be the judge: rotated TV squares off whatever it is given, noise included.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import map_coordinates

from aniso_cli.engine.rectangles.box import Box, Stations

# In pixels: the longest move of a side in one step, and the one at which the fit has settled.
STEPS, STRIDE, SETTLED = 6, 1.5, 0.05
# A profile reaches this far across a side, and the filter that locates the edge is this wide.
DEPTH, BLUR = 5, 1.3
# Least contrast of every side, and of the four together, in standard errors.
SIDE_EVIDENCE, EVIDENCE = 2.0, 8.0
# The rival shapes: the slope between the sides of a parallelogram, the slope of a side that
# tapers, and how far a round side bulges, over its length (0.2 on a disc).
SKEW, TAPER, BULGE = 0.22, 0.3, 0.16
# The lead in squared error that leaves a doubt. In noise the box has the benefit of it; in texture,
# whose blobs often pass for boxes, the rival has.
DOUBT = 3.0
# Every side of a rival may move by these distances to fit better.
SHIFTS = np.linspace(-0.75, 0.75, 7)


@dataclass(frozen=True)
class Profiles:
    """The image across the outline, at every station."""

    stations: Stations
    #: Distances outwards.
    across: np.ndarray
    #: (stations, across), scaled so that each side rises from −½ inside to ½ outside.
    values: np.ndarray
    #: The true height of each side's step.
    contrast: np.ndarray


def fitted(box: Box, planes: np.ndarray) -> Box | None:
    """The nearby box whose sides lie on steps of `planes`, or None if it shrinks to nothing."""
    for _ in range(STEPS):
        profiles = _profiles(box, planes, spacing=1.0)
        stations, along = profiles.stations, profiles.stations.along
        # A displaced step is the step plus a bump, whose height is the displacement.
        bump = np.exp(-0.5 * (profiles.across / BLUR) ** 2)
        shifts = -(profiles.values * (bump - bump.mean())).sum(axis=1) / (1 - bump.mean())
        levers = along * profiles.contrast[stations.side] ** 2
        turn = -(levers * shifts).sum() / (levers * along).sum()
        radius = box.lengths.max() / 2
        moves = np.clip([*stations.mean(shifts), turn * radius], -STRIDE, STRIDE)
        box = box.moved(moves[:4], moves[4] / radius)
        if box.lengths.min() < 2:
            return None
        if np.abs(moves).max() < SETTLED:
            break
    return box


def confirmed(box: Box, planes: np.ndarray, clutter: float) -> bool:
    """Whether every side stands out, and no rival shape fits the image better.

    `planes` has noise of level 1; `clutter` is the level of noise and texture together.
    """
    profiles = _profiles(box, planes, spacing=0.5)
    stations, contrast = profiles.stations, profiles.contrast / clutter
    # The step is the difference of two means over `depth` pixels a station.
    evidence = contrast * np.sqrt(stations.counts * profiles.across[-1] / 2)
    if evidence.min() < SIDE_EVIDENCE or np.linalg.norm(evidence) < EVIDENCE:
        return False
    # Up to a constant, the squared error of a step at each distance.
    errors = np.cumsum(profiles.values, axis=1) - profiles.values / 2
    places = (_rivals(box, stations) + SHIFTS[:, None, None] - profiles.across[0]) / 0.5
    rows = np.broadcast_to(np.arange(len(errors)), places.shape)
    by_side = stations.mean(map_coordinates(errors, [rows, places], order=1, mode="nearest"))
    totals = (by_side.min(axis=0) * stations.counts * contrast**2).sum(axis=1)
    noise_share = clutter**-2
    return bool(totals[1:].min() - totals[0] >= DOUBT * (1 - 2 * noise_share))


def _rivals(box: Box, stations: Stations) -> np.ndarray:
    """How far shapes lie outside the box, (shapes, stations); the first is the box itself."""
    # Under a skew the fit has followed the longer sides, so the shorter ones take more of it.
    share = box.lengths[::-1] ** 3 / (box.width**3 + box.height**3)
    skew = SKEW * share * [1, -1, 1, -1]
    tapers = [TAPER * np.array([a, b, -a, -b]) for a, b in product((0, 1, -1), repeat=2)]
    straight = np.array([*tapers, skew, -skew])[:, stations.side] * stations.along
    length = box.lengths[stations.side]
    round_ = BULGE * box.lengths[::-1][stations.side] * (1 / 3 - (2 * stations.along / length) ** 2)
    return np.vstack([straight, round_])


def _profiles(box: Box, planes: np.ndarray, spacing: float) -> Profiles:
    stations = box.stations(margin=spacing)
    side = stations.side
    depth = int(min(max(box.lengths.min() / 2, 2), DEPTH))
    across = np.arange(-depth, depth + spacing, spacing)
    points = stations.points + box.normals[side] * across[:, None]
    place = np.array([-points.imag, points.real])
    samples = np.array([map_coordinates(p, place, order=1, mode="nearest") for p in planes])
    means = stations.mean(samples)
    steps = means[:, across > 0].mean(axis=1) - means[:, across < 0].mean(axis=1)
    contrast = np.sqrt((steps**2).sum(axis=0)) + 1e-6
    # Each side is seen in the mix of components in which its step is highest.
    centred = samples - means.mean(axis=1)[:, None, side]
    values = (centred * (steps / contrast**2)[:, None, side]).sum(axis=0)
    return Profiles(stations, across, values.T, contrast)
