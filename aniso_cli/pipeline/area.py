"""The part of each frame that is restored, and the context beyond the borders that join."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from aniso_cli.files import Header, Image, Window
from aniso_cli.files.cropping import cropped
from aniso_cli.frozen import frozen
from aniso_cli.options import Settings, region_of

Read = Callable[[slice, slice, slice], Image]


@frozen
class Extent:
    """The part of one axis (frames, rows or columns) that is restored."""

    #: What is kept, and all that there is.
    core: range
    whole: range
    wraps: bool = False

    def around(self, low: int, high: int, reach: int) -> slice:
        """A part with its context, which may lie beyond a border that joins the other."""
        beyond = len(self.whole) if self.wraps else 0
        start, stop = self.whole.start - beyond, self.whole.stop + beyond
        return slice(max(low - reach, start), min(high + reach, stop))

    def size(self, reach: int) -> int:
        outer = self.around(self.core.start, self.core.stop, reach)
        return outer.stop - outer.start

    def parts(self, count: int, reach: int) -> list[tuple[slice, slice]]:
        """Cut the core into `count` parts. Each is a pair of slices: with context, and without."""
        ends = [self.core.start + len(self.core) * k // count for k in range(count + 1)]
        return [(self.around(a, b, reach), slice(a, b)) for a, b in pairwise(ends) if a < b]


def extents(shape: tuple[int, ...], given: Settings) -> tuple[Extent, Extent]:
    """Of the rows and the columns."""
    cores = region_of(given.region) if given.region else (slice(None), slice(None))
    rows, columns = (
        Extent(range(size)[core], range(size), given.wrap in (name, "both"))
        for size, core, name in zip(shape[1:3], cores, ("rows", "columns"), strict=True)
    )
    return rows, columns


def output_header(header: Header, given: Settings) -> Header:
    return cropped(header, *region_of(given.region)) if given.region else header


def read_around(read: Read, window: Window, header: Header) -> Image:
    """A window that may reach beyond the image, which repeats there."""
    (frames, rows, columns), (_, height, width, _) = window, header.shape
    down, across = _turns(rows, height), _turns(columns, width)
    if len(down) == len(across) == 1:
        return read(frames, down[0], across[0])
    return joined([joined([read(frames, y, x) for x in across], 2) for y in down], 1)


def joined(parts: Sequence[Image], axis: int) -> Image:
    """The windows end to end, in new arrays. One without holes may have no mask."""

    def join(arrays: list[np.ndarray | None]) -> np.ndarray | None:
        some = next((array for array in arrays if array is not None), None)
        if some is None:
            return None
        filled = [
            np.zeros(part.pixels.shape[: some.ndim], some.dtype) if array is None else array
            for part, array in zip(parts, arrays, strict=True)
        ]
        return np.concatenate(filled, axis)

    pixels = np.concatenate([part.pixels for part in parts], axis)
    alpha, mask = join([part.alpha for part in parts]), join([part.mask for part in parts])
    return Image(parts[0].header, pixels, alpha, mask)


def _turns(span: slice, size: int) -> list[slice]:
    """The span as parts of the image, one for each time around it."""
    start, stop = span.start, span.stop
    turns = range(start // size * size, stop, size)
    return [slice(max(start - at, 0), min(stop - at, size)) for at in turns]
