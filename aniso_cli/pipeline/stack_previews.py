"""Gathering the pictured parts of a stack from its blocks as they pass."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from aniso_cli.files import Header, Window
from aniso_cli.options import Settings
from aniso_cli.pipeline.planning import stack_of
from aniso_cli.reports.stack_preview import Pick, StackPreview, contrast, orthogonal_picks, picks

# The frames take one part in so many of the memory, and at most what five of 1080p in colour do.
MEMORY_PARTS, MOST_BYTES = 16, 256 * 2**20

Arrays = dict[str, np.ndarray]


def clippings(wanted: Sequence[Pick], core: Window, arrays: Arrays) -> list[Arrays]:
    """For each pick, copies of what it has in common with the arrays, which cover `core`."""
    found = []
    for pick in wanted:
        frames, rows, columns = _common(pick, core)
        numbers = [number - core[0].start for number in pick.frames[frames]]
        where = numbers, _moved(rows, core[1]), _moved(columns, core[2])
        found.append({name: array[where] for name, array in arrays.items()})
    return found


class StackPreviewGatherer:
    """A single frame has no picks, takes no memory and gives no preview.

    A volume, as the `given` options or the file have it, gets three orthogonal slices.
    """

    def __init__(
        self, header: Header, limit: int, wanted: bool, given: Settings | None = None
    ) -> None:
        # Before and after, as floats; a map has two values and their coherence.
        value_bytes = np.promote_types(header.dtype, np.float32).itemsize
        pixel_bytes = max(2 * header.shape[3], header.shape[3] + 3) * value_bytes
        pixels = math.ceil(min(limit // MEMORY_PARTS, MOST_BYTES) / pixel_bytes)
        is_shown = wanted and header.shape[0] > 1
        stack, self._spacing = stack_of(header), None
        if given and stack.is_volume(given):
            self._spacing = given.spacing or stack.spacing or 1.0
        pick = orthogonal_picks if self._spacing else picks
        self.picks: tuple[Pick, ...] = pick(header.shape, stack.length, pixels) if is_shown else ()
        self.held = pixel_bytes * sum(math.prod(pick.shape) for pick in self.picks)
        self._arrays: list[Arrays] = [{} for _ in self.picks]

    def add(self, core: Window, parts: Sequence[Arrays]) -> None:
        for pick, arrays, clipped in zip(self.picks, self._arrays, parts, strict=True):
            frames, rows, columns = _common(pick, core)
            for name, part in clipped.items():
                if name not in arrays:
                    arrays[name] = np.full((*pick.shape, part.shape[3]), np.nan, part.dtype)
                arrays[name][frames, _moved(rows, pick.rows), _moved(columns, pick.columns)] = part

    def stack_preview(self) -> StackPreview | None:
        if not self.picks:
            return None
        if self._spacing:
            step = self._spacing * (self.picks[1].frames[:2][-1] - self.picks[1].frames[0] or 1)
            side = self.picks[2], self._arrays[2], step
            return StackPreview(
                self.picks[0], self.picks[1], self._arrays[0], self._arrays[1], side
            )
        cut = max(range(1, len(self.picks)), key=lambda k: contrast(self._arrays[k]["after"]))
        return StackPreview(self.picks[0], self.picks[cut], self._arrays[0], self._arrays[cut])


def _common(pick: Pick, core: Window) -> Window:
    """As places in the pick's list of frames, and the image's rows and columns. May be empty."""

    def overlap(a: slice, b: slice) -> slice:
        start = max(a.start, b.start)
        return slice(start, max(min(a.stop, b.stop), start))

    frames = slice(*(bisect_left(pick.frames, end) for end in (core[0].start, core[0].stop)))
    return frames, overlap(pick.rows, core[1]), overlap(pick.columns, core[2])


def _moved(span: slice, within: slice) -> slice:
    return slice(span.start - within.start, span.stop - within.start)
