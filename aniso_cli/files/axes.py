"""Which axes of a file's array are frames, rows, columns and bands."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

_BAND_LETTERS = "CS"

Spans = tuple[slice, ...]


@frozen
class Axes:
    """In the file's order, slowest first."""

    sizes: tuple[int, ...]
    names: str

    def renamed(self, asked: str, hint: str = "") -> Self:
        if len(asked) != len(self.sizes):
            raise InputError(
                f"--axes {asked} names {len(asked)} axes but the file has {len(self.sizes)} "
                f"({' × '.join(map(str, self.sizes))}); give a letter for each{hint}"
            )
        return replace(self, names=asked.upper())

    @property
    def frame_axes(self) -> list[int]:
        return [i for i, name in enumerate(self.names) if name not in "YX" + _BAND_LETTERS]

    @property
    def band_axes(self) -> list[int]:
        return [i for i, name in enumerate(self.names) if name in _BAND_LETTERS]

    @property
    def order(self) -> list[int]:
        """The file's axes as frames, rows, columns and bands."""
        return [*self.frame_axes, self.names.index("Y"), self.names.index("X"), *self.band_axes]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        sizes, count = [self.sizes[i] for i in self.order], len(self.frame_axes)
        rows, columns, *bands = sizes[count:]
        return math.prod(sizes[:count]), rows, columns, math.prod(bands)

    def gather(
        self, window: Spans, dtype: np.dtype, fill: Callable[[np.ndarray, Spans], None]
    ) -> np.ndarray:
        """A window as (frames, rows, columns, bands). `fill` reads a block of the file's array."""
        frames, rows, columns = window
        result = np.empty((*(part.stop - part.start for part in window), self.shape[3]), dtype)
        spans = [slice(0, size) for size in self.sizes]
        spans[self.names.index("Y")], spans[self.names.index("X")] = rows, columns
        frame, order = frames.start, self.order
        while frame < frames.stop and result.size:
            # As many frames at once as follow each other on the fastest axis.
            rest, count = frame, frames.stop - frame
            for k, axis in enumerate(reversed(self.frame_axes)):
                rest, index = divmod(rest, self.sizes[axis])
                count = count if k else min(count, self.sizes[axis] - index)
                spans[axis] = slice(index, index + (1 if k else count))
            lengths = [spans[i].stop - spans[i].start for i in order]
            block = result[frame - frames.start :][:count].reshape(lengths)
            fill(block.transpose(np.argsort(order)), tuple(spans))
            frame += count
        return result
