"""What all remedies have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from typing import Any, ClassVar

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.frozen import frozen


@frozen
class Tile:
    #: (bands, [frames,] rows, columns) in the file's units, with NaN where missing.
    values: np.ndarray
    #: The user's maps, one value a pixel.
    guides: dict[str, np.ndarray]
    #: Position of the first pixel in the whole image, (row, column).
    origin: tuple[int, int]
    #: The frames whose result is kept.
    wanted: slice

    def holding(self, values: np.ndarray) -> "Tile":
        return replace(self, values=values)

    def part(self, rows: slice, columns: slice) -> "Tile":
        guides = {name: np.ascontiguousarray(g[rows, columns]) for name, g in self.guides.items()}
        pairs = zip(self.origin, (rows, columns), strict=True)
        row, column = ((start + part.start) // (part.step or 1) for start, part in pairs)
        return Tile(self.values[..., rows, columns], guides, (row, column), self.wanted)


Restore = Callable[[Tile], Outcome]
Index = tuple[Any, ...]
Weight = np.ndarray | float


class Remedy(ABC):
    #: The memory that it holds for each sample while the method runs.
    sample_bytes: ClassVar[int] = 8

    def reach(self, inner: int) -> int:
        """The context that a tile needs, given that of what it wraps."""
        return inner

    @abstractmethod
    def around(self, restore: Restore, tile: Tile) -> Outcome: ...


def wrapped(remedies: Sequence[Remedy], restore: Restore) -> Restore:
    """The outermost comes first."""
    for remedy in reversed(remedies):
        restore = partial(remedy.around, restore)
    return restore


def handed_on(remedies: Sequence[Remedy], values: np.ndarray) -> np.ndarray:
    """The values as the method gets them after the remedies; the largest part, if split."""
    parts = []

    def noted(tile: Tile) -> Outcome:
        parts.append(tile.values)
        return Outcome(tile.values)

    wrapped(remedies, noted)(Tile(values, {}, (0, 0), slice(None)))
    return max(parts, key=np.size)


def by_frame(change: Callable[..., np.ndarray], *fields: np.ndarray) -> np.ndarray:
    """`change` of (bands, rows, columns), also for a volume."""
    if fields[0].ndim == 3:
        return change(*fields)
    frames = zip(*(field.swapaxes(0, 1) for field in fields), strict=True)
    return np.stack([change(*frame) for frame in frames], axis=1)


def by_side_of_join(change: Callable[[Tile], np.ndarray], tile: Tile, size: Sequence[int]) -> Tile:
    """For a tile that may reach around an image of that `size`: each part at its true place."""
    values, lines = tile.values.copy(), []
    for start, length, whole in zip(tile.origin, values.shape[-2:], size, strict=True):
        joins = range(whole - start % whole, length, whole)
        lines.append([slice(*ends) for ends in pairwise([0, *joins, length])])
    for rows, columns in product(*lines):
        part = tile.part(rows, columns)
        origin = part.origin[0] % size[0], part.origin[1] % size[1]
        values[..., rows, columns] = change(replace(part, origin=origin))
    return tile.holding(values)


def mean_of_known(planes: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian blur that keeps NaN, and the precision of values far from zero."""
    known = np.isfinite(planes)
    offset = np.median(planes[known][:: 1 + planes.size // 1000]) if known.any() else 0
    sums = gaussian(np.where(known, planes - offset, 0), width)
    return np.where(known, offset + sums / (gaussian(known, width) + 1e-12), planes)


class OutcomeSum:
    """Adds up the outcomes of parts of a tile, whose weights sum to 1 at each pixel."""

    def __init__(self, tile: Tile) -> None:
        self._values = tile.values
        self._sum: Outcome | None = None

    def add(self, part: Outcome, where: tuple[slice, slice], weight: Weight) -> None:
        self._add(part, (..., *where), weight, (..., *where), weight)

    def add_bands(self, part: Outcome, bands: list[int]) -> None:
        self._add(part, (bands,), 1.0, (), len(bands) / len(self._values))

    def _add(
        self, part: Outcome, samples: Index, weight: Weight, pixels: Index, share: Weight
    ) -> None:
        total = self._sum or replace(part.mapped(lambda _: np.zeros_like(self._values)), layers={})
        pairs = zip((total.planes, *total.snapshots), (part.planes, *part.snapshots), strict=True)
        for whole, planes in pairs:
            whole[samples] += weight * planes
        for name, layer in part.layers.items():
            blank = np.zeros((*layer.shape[:-2], *self._values.shape[-2:]), np.float32)
            total.layers.setdefault(name, blank)[pixels] += share * layer
        for name, mark in part.marks.items():  # only bands have them, and those span the tile
            total = total.marked(name, mark[None])
        self._sum = total.with_worst_of(part)

    def outcome(self) -> Outcome:
        assert self._sum
        return self._sum
