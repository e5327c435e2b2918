"""Which axes of a TIFF are frames, rows, columns and bands."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aniso_cli.frozen import frozen

from ..axes import Axes, Spans

_UNNAMED = "Q"
_MOST_COLOURS = 4
_MOST_TRAILING_BANDS = 16


@frozen
class PageAxes(Axes):
    """The file as one array: first the axes that run over its pages, then those of a page."""

    page_order: str  # "YX", "YXS" or "SYX"

    @property
    def paged(self) -> int:
        return len(self.sizes) - len(self.page_order)

    @property
    def stack(self) -> tuple[tuple[str, int], ...]:
        return tuple((self.names[i].replace(_UNNAMED, "I"), self.sizes[i]) for i in self.frame_axes)

    @property
    def pages_are_pictures(self) -> bool:
        """Whether a page's rows, columns and samples are taken for what the file calls them."""
        return self.names[self.paged :].replace("C", "S") == self.page_order

    @property
    def channels(self) -> int:
        """How many pages make a frame."""
        if not self.pages_are_pictures:
            return 1
        return math.prod(self.sizes[i] for i in self.band_axes if i < self.paged)

    @property
    def inner_axes(self) -> int:
        """How many frame axes vary faster than the channel."""
        return sum(i > self.band_axes[0] for i in self.frame_axes) if self.channels > 1 else 0

    def fill(self, read_page: Callable, block: np.ndarray, spans: Spans) -> None:
        """Read a block of the array from windows of pages, which have their samples last."""
        within = dict(zip(self.page_order, spans[self.paged :], strict=True))
        for place in itertools.product(*map(range, block.shape[: self.paged])):
            number = 0
            for offset, span, size in zip(place, spans, self.sizes, strict=False):
                number = number * size + span.start + offset
            samples = read_page(number, within["Y"], within["X"])[..., within.get("S", 0)]
            block[place] = np.moveaxis(samples, -1, 0) if self.page_order == "SYX" else samples


def settle(stated: PageAxes, asked: str | None, from_array: bool) -> tuple[PageAxes, list[str]]:
    """The axes to use, with a warning where they are a guess.

    A file `from_array` was saved from an array without axis names, so its writer guessed too.
    """
    sizes, names = stated.sizes, stated.names
    described = " × ".join(map(str, sizes))
    if asked:
        return stated.renamed(asked, f", as in {names.replace(_UNNAMED, 'T')}"), []
    if not from_array:
        return stated, []
    if names.endswith("QYX") and sizes[-1] <= _MOST_TRAILING_BANDS < min(sizes[-3:-1]):
        names, other = names[:-3] + "YXC", names
    elif names.endswith("QYX") and sizes[-3] <= _MOST_COLOURS:
        other = names[:-3] + "CYX"
    elif names.endswith("SYX"):
        other = names[:-3] + "ZYX"
    elif names.count(_UNNAMED) > 1:
        other = "C".join(names.rsplit(_UNNAMED, 1))
    else:
        return stated, []
    axes = replace(stated, names=names)
    warning = (
        f"its axes ({described}) have no names and are read as {axes.shape[0]} frame(s) of "
        f"{axes.shape[3]} band(s); if that is wrong, name them, as in "
        f"--axes {other.replace(_UNNAMED, 'T')}"
    )
    return axes, [warning]
