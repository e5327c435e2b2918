"""A plan applied to one block of an image: a frame, a run of frames or a tile of either."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from aniso_cli.api.planning import Shape, Stack
from aniso_cli.api.summary import Summary, summarise
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Window


@dataclass(frozen=True)
class Block:
    #: What is read: the core and its context, in the image's coordinates.
    outer: Window
    #: What is kept.
    core: Window

    @property
    def inner(self) -> Window:
        """The core in the block's own coordinates."""
        pairs = zip(self.core, self.outer, strict=True)
        frames, rows, columns = (slice(c.start - o.start, c.stop - o.start) for c, o in pairs)
        return frames, rows, columns


@dataclass(frozen=True)
class Piece:
    """The result on a block's outer window; arrays are (frames, rows, columns[, bands])."""

    values: np.ndarray
    layers: dict[str, np.ndarray]
    snapshots: tuple[np.ndarray, ...]
    #: Of the core alone.
    summary: Summary


def blocks(
    shape: Shape, stack: Stack, plan: Plan, counts: tuple[int, int, int] = (1, 1, 1)
) -> Iterator[Block]:
    """Cover the image, frames first. `counts` cuts a run of frames, the rows and the columns."""
    run = 1 if plan.frame_reach is None else stack.length
    for start in range(0, shape[0], run):
        for cuts in product(
            _cuts(start, run, counts[0], plan.frame_reach or 0),
            _cuts(0, shape[1], counts[1], plan.reach),
            _cuts(0, shape[2], counts[2], plan.reach),
        ):
            yield Block(*zip(*cuts, strict=True))


def _cuts(start: int, size: int, count: int, reach: int) -> Iterator[tuple[slice, slice]]:
    for k in range(count):
        low, high = size * k // count, size * (k + 1) // count
        outer = slice(start + max(low - reach, 0), start + min(high + reach, size))
        yield outer, slice(start + low, start + high)


def apply_block(
    plan: Plan, block: Block, values: np.ndarray, guides: dict[str, np.ndarray]
) -> Piece:
    """`values` is (frames, rows, columns, bands) with NaN where missing; guides are 2D."""
    volume = plan.frame_reach is not None
    planes = np.moveaxis(values if volume else values[0], -1, 0)
    outcome = plan.apply(planes, guides, (block.outer[1].start, block.outer[2].start))

    def interleaved(result: np.ndarray) -> np.ndarray:
        return np.moveaxis(result if volume else result[:, None], 0, -1)

    piece = Piece(
        interleaved(outcome.planes),
        {name: layer[None] for name, layer in outcome.layers.items()},
        tuple(map(interleaved, outcome.snapshots)),
        Summary(),
    )
    layers = {name: layer[block.inner] for name, layer in piece.layers.items()}
    return replace(
        piece, summary=summarise(plan, outcome, piece.values[block.inner], layers, block.core)
    )
