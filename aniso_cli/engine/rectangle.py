"""A rectangle that was found in an image."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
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

    def fields(self) -> dict[str, Any]:
        def rounded(values: tuple[float, ...]) -> list[float]:
            return [round(float(value), 2) for value in values]

        return {
            "corners": [rounded(corner) for corner in self.corners],
            "centre": rounded(self.centre),
            "size": rounded(self.size),
            "angle": round(float(self.angle), 2),
            "score": round(float(self.score), 3),
        }
