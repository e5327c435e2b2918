"""An image that was enlarged by repeating its rows and columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.sampling import has_few_values
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.frozen import frozen

LEAST_FACTOR, MOST_FACTOR, FEWEST_LINES = 1.05, 8, 18


@frozen
class Enlarged(Remedy):
    """Restores each pixel once, and repeats it as before."""

    factor: float

    def reach(self, inner: int) -> int:
        return round(self.factor * inner)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        new = _new_lines(tile.values)
        once, again = np.ix_(*new), np.ix_(*(np.cumsum(lines) - 1 for lines in new))
        guides = {name: guide[once] for name, guide in tile.guides.items()}
        row, column = (round(start / self.factor) for start in tile.origin)
        outcome = restore(
            Tile(tile.values[..., once[0], once[1]], guides, (row, column), tile.wanted)
        )
        layers, marks = (
            {k: v[..., *again] for k, v in each.items()} for each in (outcome.layers, outcome.marks)
        )
        return replace(
            outcome.mapped(lambda planes: planes[..., *again]), layers=layers, marks=marks
        )


def find_enlarged(crops: Sequence[np.ndarray]) -> tuple[Enlarged, list[np.ndarray]] | None:
    """Detect nearest-neighbour upscaling: its remedy and the crops at their first size, or None.

    A drawing also repeats lines, but in longer and uneven runs.
    """
    small, factors = [], []
    for crop in crops:
        new = _new_lines(crop)
        # Padding at either end is one long run.
        starts = [np.flatnonzero(lines)[1:] for lines in new]
        if min(map(len, starts)) < FEWEST_LINES:
            return None
        factors.append(max(np.diff(each).mean() for each in starts))
        uneven = any(np.ptp(s - np.linspace(s[0], s[-1], len(s))) > 1.5 for s in starts)
        if uneven or not LEAST_FACTOR < factors[-1] <= MOST_FACTOR:
            return None
        small.append(crop[:, new[0]][:, :, new[1]])
    if has_few_values(crops):
        return None
    rows, columns = np.min([crop.shape[1:] for crop in small], axis=0)
    return Enlarged(float(max(factors))), [
        np.ascontiguousarray(c[:, :rows, :columns]) for c in small
    ]


def _new_lines(values: np.ndarray) -> list[np.ndarray]:
    """The rows, and the columns, that differ from the one before."""
    planes, found = values.reshape(-1, *values.shape[-2:]), []
    for lines in (planes, planes.swapaxes(1, 2)):
        later, earlier = lines[:, 1:], lines[:, :-1]
        same = (later == earlier) | (np.isnan(later) & np.isnan(earlier))
        found.append(np.append(True, ~same.all(axis=(0, 2))))
    return found
