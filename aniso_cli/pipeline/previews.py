"""Gathering the parts of an image that pictures show, from its blocks as they pass."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from aniso_cli.files import Header
from aniso_cli.frozen import frozen
from aniso_cli.options import Settings
from aniso_cli.pipeline.area import extents
from aniso_cli.pipeline.blocks import Block, Piece
from aniso_cli.pipeline.planning import stack_of
from aniso_cli.reports.framing import Overview, reduction
from aniso_cli.reports.stack_preview import Pick, StackPreview, contrast, orthogonal_picks, picks

# A stack takes one part in so many of the memory, and at most what five of 1080p in colour do.
MEMORY_PARTS, MOST_BYTES = 16, 256 * 2**20
# An image in tiles shows so much of the middle tile, and an overview of this side.
EXCERPT_SIDE, OVERVIEW_SIDE = 1024, 640


@frozen
class Excerpt:
    """One frame, or a part of one, as (rows, columns, bands), and what is shown beside it."""

    before: np.ndarray
    after: np.ndarray
    reference: np.ndarray | None
    layers: dict[str, np.ndarray]
    #: (frame, row, column) of its first pixel.
    origin: tuple[int, int, int]
    #: Says which part it is, if not the whole image.
    part: str
    overview: Overview | None
    stack_preview: StackPreview | None


class Gatherer:
    """Says what to pick from the blocks, and puts it together.

    `given` are the options of a command that restores. A volume, as they or the file have it,
    gets three orthogonal slices. A single frame, or a --region, gets no preview of a stack.
    """

    def __init__(self, header: Header, limit: int, given: Settings | None = None) -> None:
        self._shape, self._given = header.shape, given
        # Before and after, as floats; a map has two values and their coherence.
        value_bytes = np.promote_types(header.dtype, np.float32).itemsize
        pixel_bytes = max(2 * header.shape[3], header.shape[3] + 3) * value_bytes
        pixels = math.ceil(min(limit // MEMORY_PARTS, MOST_BYTES) / pixel_bytes)
        stack, self._spacing = stack_of(header), None
        if given and stack.is_volume(given):
            self._spacing = given.spacing or stack.spacing or 1.0
        pick = orthogonal_picks if self._spacing else picks
        is_shown = header.shape[0] > 1 and not (given and given.region)
        self._of_stack = pick(header.shape, stack.length, pixels) if is_shown else ()
        self.held = pixel_bytes * sum(math.prod(pick.shape) for pick in self._of_stack)
        #: Those of the stack, then that of the overview.
        self.picks = self._of_stack
        self._arrays: dict[int, dict[str, np.ndarray]] = defaultdict(dict)

    def aim(self, layout: Sequence[Block], tiled: bool) -> None:
        """Choose the `middle` block, the `detail` that it gives, and the overview."""
        self.middle = _middle_of(layout)
        frames, *area = self.middle.core
        if tiled:
            area = [slice(s.start, min(s.stop, s.start + EXCERPT_SIDE)) for s in area]
        self.detail = Pick(self._shape[:3], [(frames.start + frames.stop) // 2], *area)
        if tiled and self._given:
            rows, columns = (extent.core for extent in extents(self._shape, self._given))
            step = reduction((len(rows), len(columns)), OVERVIEW_SIDE)
            grid = (slice(line.start, line.stop, step) for line in (rows, columns))
            self.picks += (Pick(self._shape[:3], self.detail.frames, *grid),)

    def add(self, piece: Piece) -> None:
        if piece.detail:
            self._detail = piece.detail
        for k, (pick, parts) in enumerate(zip(self.picks, piece.picked, strict=True)):
            for name, part in parts.items():
                if name not in self._arrays[k]:
                    shape = *pick.shape, part.shape[3]
                    self._arrays[k][name] = np.full(shape, np.nan, part.dtype)
                self._arrays[k][name][pick.place_of(piece.block.core)] = part

    def excerpt(self) -> Excerpt:
        layers = {name: frames[0] for name, frames in self._detail.items()}
        images = layers.pop("before"), layers.pop("after"), layers.pop("reference", None)
        frame, row, column = (line[0] for line in self.detail.lines)
        part = f", frame {frame}" if self._shape[0] > 1 else ""
        if self.detail.shape[1:] != self._shape[1:3]:
            part += f", from column {column}, row {row}"
        return Excerpt(*images, layers, (frame, row, column), part, self._overview(), self._stack())

    def _overview(self) -> Overview | None:
        if len(self.picks) == len(self._of_stack):
            return None
        arrays, (_, rows, columns) = self._arrays[len(self._of_stack)], self.picks[-1].lines
        return Overview(arrays["before"][0], arrays["after"][0], rows, columns)

    def _stack(self) -> StackPreview | None:
        chosen, arrays = self._of_stack, self._arrays
        if not chosen:
            return None
        if self._spacing:
            step = self._spacing * (chosen[1].frames[:2][-1] - chosen[1].frames[0] or 1)
            side = chosen[2], arrays[2], step
            return StackPreview(chosen[0], chosen[1], arrays[0], arrays[1], side)
        cut = max(range(1, len(chosen)), key=lambda k: contrast(arrays[k]["after"]))
        return StackPreview(chosen[0], chosen[cut], arrays[0], arrays[cut])


def _middle_of(layout: Sequence[Block]) -> Block:
    """The one that holds the centre of all their cores."""
    ends = zip(layout[0].core, layout[-1].core, strict=True)
    centre = [(first.start + last.stop) // 2 for first, last in ends]
    return next(
        block
        for block in layout
        if all(part.start <= at < part.stop for part, at in zip(block.core, centre, strict=True))
    )
