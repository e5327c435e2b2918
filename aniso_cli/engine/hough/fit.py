"""A proposal fitted to the image itself, and tested there.

The cartoon cannot be the judge: rotated TV squares off whatever it is given, noise included.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from aniso_cli.engine.hough.box import Box

STEPS = 8
SETTLED = 0.05
# The profile across a side reaches this far, and the filter that locates the edge is this wide.
DEPTH, BLUR = 5, 1.3
# Least contrast of every side, and of the four together, in standard errors.
SIDE_EVIDENCE, EVIDENCE = 2.5, 10.0
# How far a side may be turned against the others (radians), beyond its uncertainty.
TILT = np.radians(3.0)
# How far the sides may bulge, over their length. A disc has 0.2.
BULGE = 0.08


@dataclass(frozen=True)
class Sides:
    """How the edge in the image departs from each side of a box."""

    #: In pixels outwards.
    shift: np.ndarray
    #: In radians counter-clockwise, with its standard error.
    tilt: np.ndarray
    tilt_error: np.ndarray
    #: How far the middle stands out beyond the ends, over the length.
    bulge: np.ndarray
    #: The step across the side, in standard errors.
    evidence: np.ndarray

    @property
    def turn(self) -> float:
        return float(np.average(self.tilt, weights=self.tilt_error**-2))

    @property
    def rectangular(self) -> bool:
        weights = self.tilt_error**-2
        pairs = (self.tilt * weights).reshape(2, 2).sum(axis=0)
        pair_weights = weights.reshape(2, 2).sum(axis=0)
        skew = np.subtract(*(pairs / pair_weights))
        return bool(
            self.evidence.min() >= SIDE_EVIDENCE
            and np.linalg.norm(self.evidence) >= EVIDENCE
            and (np.abs(self.tilt - self.turn) <= TILT + 3 * self.tilt_error).all()
            and abs(skew) <= TILT + 2.5 * np.sqrt((1 / pair_weights).sum())
            and np.average(self.bulge, weights=weights) <= BULGE
        )


def fitted(box: Box, planes: np.ndarray) -> Box | None:
    """The nearby box whose sides lie on steps of `planes`, unless the shape there is another."""
    for _ in range(STEPS):
        sides = _measure(box, planes)
        lever = max(box.width, box.height) / 2
        shift, turn = np.clip(sides.shift, -1.5, 1.5), np.clip(sides.turn * lever, -1.5, 1.5)
        box = box.moved(shift, turn / lever)
        if min(box.width, box.height) < 2:
            return None
        if max(np.abs(shift).max(), abs(turn)) < SETTLED:
            break
    return box if sides.rectangular else None


def _measure(box: Box, planes: np.ndarray) -> Sides:
    """Least squares of a step, displaced by a parabola along each side, for noise of level 1."""
    stations = box.stations(margin=1)
    side, along = stations.side, stations.along
    depth = int(np.clip(min(box.width, box.height) / 2, 2, DEPTH))
    across = np.arange(-depth, depth + 1)
    points = stations.points[:, None] + box.normals[side, None] * across
    place = np.array([-points.imag, points.real])
    profiles = np.array([map_coordinates(p, place, order=1, mode="nearest") for p in planes])

    # The odd filter gives the step's height; the even one, that height times its displacement.
    odd = np.sign(across) / depth
    even = np.exp(-0.5 * (across / BLUR) ** 2)
    even = (even - even.mean()) / (1 - even.mean())
    steps = stations.mean((profiles * odd).sum(axis=-1))
    contrast = np.sqrt((steps**2).sum(axis=0)) + 1e-6
    shifts = -((profiles * even).sum(axis=-1) * steps[:, side]).sum(axis=0) / contrast[side] ** 2
    error = np.linalg.norm(even) / (contrast * np.sqrt(stations.counts))

    spread = stations.mean(along**2)
    parabola = spread[side] - along**2
    return Sides(
        shift=stations.mean(shifts),
        tilt=-stations.mean(shifts * along) / spread,
        tilt_error=error / np.sqrt(spread),
        bulge=stations.mean(shifts * parabola) / stations.mean(parabola**2) * box.lengths / 4,
        evidence=contrast * np.sqrt(stations.counts) / np.linalg.norm(odd),
    )
