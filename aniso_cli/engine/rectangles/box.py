"""A rectangle: as a `Box` while it is searched for and fitted, and as it is reported."""

import cmath
import math
from collections.abc import Sequence
from typing import Self, TypedDict

import numpy as np

from aniso_cli.frozen import frozen

QUARTER_TURNS = np.array([1, 1j, -1, -1j])


class Outline(TypedDict):
    corners: list[list[float]]
    centre: list[float]
    size: list[float]
    angle: float
    score: float
    frame: int


@frozen
class Rectangle:
    #: (x, y) as column and row, with pixel centres at integers.
    centre: tuple[float, float]
    #: The side along `angle`, then the side across it, in pixels.
    size: tuple[float, float]
    #: Degrees counter-clockwise as displayed, −45..45.
    angle: float
    #: From 0 to 1: how well edges support the outline.
    score: float

    @property
    def corners(self) -> list[tuple[float, float]]:
        """Counter-clockwise as displayed, from the lower left."""
        turn = complex(math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle)))
        signs = (-1, -1), (1, -1), (1, 1), (-1, 1)
        offsets = [turn * complex(x * self.size[0], y * self.size[1]) / 2 for x, y in signs]
        return [(self.centre[0] + z.real, self.centre[1] - z.imag) for z in offsets]

    def fields(self, frame: int) -> Outline:
        def rounded(values: tuple[float, ...]) -> list[float]:
            return [round(float(value), 2) for value in values]

        return {
            "corners": [rounded(corner) for corner in self.corners],
            "centre": rounded(self.centre),
            "size": rounded(self.size),
            "angle": round(float(self.angle), 2),
            "score": round(float(self.score), 3),
            "frame": frame,
        }


@frozen
class Stations:
    """Points about a pixel apart on the right, upper, left and lower side of each box in turn."""

    points: np.ndarray
    #: Which side each lies on.
    side: np.ndarray
    #: Counter-clockwise distance from the middle of its side.
    along: np.ndarray
    #: Per side, the index of its first point and the number of its points.
    starts: np.ndarray
    counts: np.ndarray
    #: Per side too: the unit vector outwards, and the length.
    normals: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, boxes: Sequence["Box"], margin: float) -> Self:
        """The outlines without `margin` pixels at each corner, where edges are rounded."""
        lengths = np.array([box.lengths for box in boxes])
        centres, axes = np.array([(box.centre, box.axis) for box in boxes]).T[..., None]
        normals = axes * QUARTER_TURNS
        middles = (centres + normals * lengths[:, ::-1] / 2).ravel()
        normals, lengths = normals.ravel(), lengths.ravel()
        spans = np.maximum(lengths - 2 * margin, lengths / 2)
        counts = np.maximum(np.rint(spans).astype(int), 3)
        starts, side = np.cumsum(counts) - counts, np.arange(len(counts)).repeat(counts)
        along = (np.arange(len(side)) - (starts + (counts - 1) / 2)[side]) * (spans / counts)[side]
        points = middles[side] + (1j * normals)[side] * along
        return cls(points, side, along, starts, counts, normals, lengths)

    def beside(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns so far outwards, as (distances, stations)."""
        outwards, far = self.normals[self.side], distances[:, None]
        return -self.points.imag - outwards.imag * far, self.points.real + outwards.real * far

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Per side, over the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1, dtype=float) / self.counts


@frozen
class Box:
    centre: complex
    #: The unit vector along `width`.
    axis: complex
    width: float
    height: float

    @property
    def lengths(self) -> np.ndarray:
        return np.array([self.height, self.width] * 2)

    def moved(self, outwards: np.ndarray, turn: float) -> "Box":
        """With each side pushed outwards by so many pixels, and turned by so many radians."""
        right, top, left, bottom = outwards.tolist()
        return Box(
            self.centre + self.axis * complex(right - left, top - bottom) / 2,
            self.axis * cmath.exp(1j * turn),
            self.width + right + left,
            self.height + top + bottom,
        )

    def rectangle(self, score: float, origin: tuple[int, int]) -> Rectangle:
        angle = math.degrees(cmath.phase(self.axis))
        turns = round(angle / 90)
        size = (self.height, self.width) if turns % 2 else (self.width, self.height)
        centre = (origin[1] + self.centre.real, origin[0] - self.centre.imag)
        return Rectangle(centre, size, angle - 90 * turns, score)
