"""A camera's mosaic, in which each of 2 × 2 pixels lies under its own colour filter."""

from dataclasses import replace

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile


def as_bands(plane: np.ndarray) -> np.ndarray:
    """The four sites of (..., rows, columns) with even sides, along a new first axis."""
    return np.stack([plane[..., row::2, column::2] for row, column in np.ndindex(2, 2)])


class Sites(Remedy):
    """Restores the sites as four bands of half the size, so that no colour leaks into another."""

    def reach(self, inner: int) -> int:
        return 2 * inner + 2

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        sizes = tile.values.shape[-2:]
        margins = [(at % 2, (at + n) % 2) for at, n in zip(tile.origin, sizes, strict=True)]
        down, across = (slice(m, m + n) for (m, _), n in zip(margins, sizes, strict=True))

        def whole_cells(plane: np.ndarray) -> np.ndarray:
            return np.pad(plane, [(0, 0)] * (plane.ndim - 2) + margins, "reflect")

        def joined(bands: np.ndarray) -> np.ndarray:
            *frames, rows, columns = bands.shape[1:]
            cells = np.moveaxis(bands.reshape(2, 2, *bands.shape[1:]), (0, 1), (-3, -1))
            return cells.reshape(*frames, 2 * rows, 2 * columns)[..., down, across]

        guides = {name: whole_cells(guide)[::2, ::2].copy() for name, guide in tile.guides.items()}
        origin = tile.origin[0] // 2, tile.origin[1] // 2
        outcome = restore(Tile(as_bands(whole_cells(tile.values[0])), guides, origin, tile.wanted))
        layers, marks = (
            {name: joined(np.stack([field] * 4)) for name, field in each.items()}
            for each in (outcome.layers, outcome.marks)
        )
        return replace(
            outcome.mapped(lambda bands: joined(bands)[None]), layers=layers, marks=marks
        )
