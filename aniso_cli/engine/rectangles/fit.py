"""A proposal fitted to the image itself, and tested there.

The cartoon cannot be the judge: rotated TV squares off whatever it is given, noise included.
"""

from collections.abc import Sequence
from itertools import groupby, product

import numpy as np

from aniso_cli.engine.operators.resampling import bilinear
from aniso_cli.engine.rectangles.box import Box, Stations
from aniso_cli.frozen import frozen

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


@frozen
class Profiles:
    """The image across the outline, at every station."""

    stations: Stations
    #: Distances outwards.
    across: np.ndarray
    #: (stations, across), scaled so that each side rises from −½ inside to ½ outside.
    values: np.ndarray
    #: The true height of each side's step.
    contrast: np.ndarray


def fitted(boxes: Sequence[Box], planes: np.ndarray) -> list[Box]:
    """The nearby boxes whose sides lie on steps of `planes`, unless they shrink to nothing."""
    settled: list[Box] = []
    for _ in range(STEPS):
        moving: list[Box] = []
        for _, group in groupby(sorted(boxes, key=_depth), _depth):
            alike = list(group)
            for box, moves in zip(alike, _moves(alike, planes), strict=True):
                moved = box.moved(moves[:4], 2 * moves[4] / max(box.width, box.height))
                if min(moved.width, moved.height) >= 2:
                    (settled if np.abs(moves).max() < SETTLED else moving).append(moved)
        boxes = moving
    return [*settled, *boxes]


def _moves(boxes: Sequence[Box], planes: np.ndarray) -> np.ndarray:
    """For each box, in pixels: of its four sides outwards, and of its ends by a turn."""
    profiles = _profiles(boxes, planes, spacing=1.0)
    stations, along = profiles.stations, profiles.stations.along
    # A displaced step is the step plus a bump, whose height is the displacement.
    bump = np.exp(-0.5 * (profiles.across / BLUR) ** 2)
    shifts = np.einsum("sa,a->s", profiles.values, (bump.mean() - bump) / (1 - bump.mean()))
    levers = along * profiles.contrast[stations.side] ** 2
    pull, inertia = (
        np.add.reduceat(levers * each, stations.starts[::4]) for each in (shifts, along)
    )
    turns = -pull / inertia * stations.lengths.reshape(-1, 4).max(axis=1) / 2
    return np.clip(np.c_[stations.mean(shifts).reshape(-1, 4), turns], -STRIDE, STRIDE)


def confirmed(box: Box, planes: np.ndarray, clutter: float) -> bool:
    """Whether every side stands out, and no rival shape fits the image better.

    `planes` has noise of level 1; `clutter` is the level of noise and texture together.
    """
    profiles = _profiles([box], planes, spacing=0.5)
    stations, contrast = profiles.stations, profiles.contrast / clutter
    # The step is the difference of two means over `depth` pixels a station.
    evidence = contrast * np.sqrt(stations.counts * profiles.across[-1] / 2)
    if evidence.min() < SIDE_EVIDENCE or np.linalg.norm(evidence) < EVIDENCE:
        return False
    # Up to a constant, the squared error of a step at each distance.
    errors = np.cumsum(profiles.values, axis=1) - profiles.values / 2
    places = (_rivals(box, stations) + SHIFTS[:, None, None] - profiles.across[0]) / 0.5
    rows = np.broadcast_to(np.arange(len(errors), dtype=float), places.shape)
    by_side = stations.mean(
        bilinear(np.ascontiguousarray(errors, np.float32)[None], rows, places)[0]
    )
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


def _depth(box: Box) -> int:
    return int(min(max(min(box.width, box.height) / 2, 2), DEPTH))


def _profiles(boxes: Sequence[Box], planes: np.ndarray, spacing: float) -> Profiles:
    """For boxes of one `_depth`."""
    stations, depth = Stations.of(boxes, margin=spacing), _depth(boxes[0])
    side, across = stations.side, np.arange(-depth, depth + spacing, spacing)
    samples = bilinear(planes, *stations.beside(across))
    means = stations.mean(samples)
    steps = np.sign(across) @ means / (len(across) // 2)
    contrast = np.sqrt((steps**2).sum(axis=0)) + 1e-6
    # Each side is seen in the mix of components in which its step is highest.
    mix = (steps / contrast**2)[:, None]
    values = (samples * mix[..., side]).sum(axis=0)
    values -= (means * mix).sum(axis=(0, 1))[side] / len(across)
    return Profiles(stations, across, values.T, contrast)
