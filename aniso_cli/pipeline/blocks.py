"""A plan applied to one block of an image: a frame, a run of frames or a tile of either."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.survey import Stack
from aniso_cli.files import Header, Image, Window
from aniso_cli.frozen import frozen
from aniso_cli.pipeline.area import Extent, extents
from aniso_cli.pipeline.summary import Summary, summarise
from aniso_cli.pipeline.treatment import Shape
from aniso_cli.reports.removal import removal_of

if TYPE_CHECKING:
    from aniso_cli.reports.metrics import Tally
    from aniso_cli.reports.stack_preview import Arrays, Pick

# The grey levels of a residual in 8 bits for one deviation of the noise.
RESIDUAL_LEVELS = 32


@frozen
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


@frozen(kw_only=True)
class Task:
    plan: Plan
    backend: str | None
    block: Block
    window: Image
    guides: dict[str, np.ndarray]
    #: The header of each image to make, by role: "image" and the `EXTRA_OUTPUTS`.
    headers: dict[str, Header]
    #: In the window's units, like `peak`.
    reference: np.ndarray | None
    peak: float
    #: Dither before rounding, which would otherwise lose the local mean.
    dithered: bool
    #: The command restores an image, so its residual is measured.
    restores: bool
    #: The estimated noise, with which the residual is compared.
    read: Noise | None
    #: The user's: (frames or 1, rows, columns, 1), true where the window counts as missing.
    mask: np.ndarray | None
    #: What pictures show of the input and the result; and where, with the reference and layers.
    picks: tuple["Pick", ...]
    detail: "Pick | None"


@frozen
class Piece:
    block: Block
    #: Where the core goes in the outputs, which may hold a region only.
    start: tuple[int, int, int]
    #: The core of each image that was asked for; for the snapshots, one for each time.
    images: dict[str, list[Image]]
    summary: Summary
    #: Its share of each pick.
    picked: list["Arrays"]
    detail: "Arrays | None"


def blocks(
    shape: Shape, stack: Stack, plan: Plan, counts: tuple[int, int, int] = (1, 1, 1)
) -> Iterator[Block]:
    """Cover the image, frames first. `counts` cuts a run of frames, the rows and the columns."""
    run = 1 if plan.needs.frame_reach is None else stack.length
    rows, columns = extents(shape, plan.settings)
    for start in range(0, shape[0], run):
        frames = range(start, start + run)
        for cuts in product(
            Extent(frames, frames).parts(counts[0], plan.needs.frame_reach or 0),
            rows.parts(counts[1], plan.needs.reach),
            columns.parts(counts[2], plan.needs.reach),
        ):
            yield Block(*zip(*cuts, strict=True))


def apply_block(
    plan: Plan, block: Block, values: np.ndarray, guides: dict[str, np.ndarray]
) -> Outcome:
    """`values` is (frames, rows, columns, bands) with NaN where missing; guides are 2D."""
    planes = np.moveaxis(values[0] if plan.needs.frame_reach is None else values, -1, 0)
    return plan.apply(planes, guides, (block.outer[1].start, block.outer[2].start), block.inner[0])


def as_frames(planes: np.ndarray) -> np.ndarray:
    """The engine's planes as (frames, rows, columns, bands)."""
    return np.moveaxis(planes if planes.ndim == 4 else planes[:, None], 0, -1)


def perform(task: Task) -> Piece:
    """Apply the plan to one block, here or on a worker. Input and output are stored pixels."""
    window, inner, values = task.window, task.block.inner, task.window.values()
    unmasked = values if task.mask is None else np.where(task.mask, np.nan, values)
    with executing(backend=task.backend):
        outcome = apply_block(task.plan, task.block, unmasked, task.guides)
    if task.mask is not None:
        outcome = _with_masked(outcome, values)
    result, core, images = as_frames(outcome.planes), window.window(*inner), {}
    layers = {
        name: np.broadcast_to(layer, values.shape[:3])[inner]
        for name, layer in outcome.layers.items()
    }
    layers |= {name: as_frames(mark[None])[inner] for name, mark in outcome.marks.items()}
    if "filled" in outcome.marks:
        window = window.with_known(np.isnan(values) & ~np.isnan(result))
        core = window.window(*inner)
    if task.dithered:
        result = result + _dither(task.block.outer)
    for role, header in task.headers.items():
        if role == "edges":
            images[role] = [Image(header, layers["edges"][..., None] * np.uint8(255))]
        elif role.endswith("_map"):
            scale = task.plan.basis.unit**2 if role == "energy_map" else 1
            layer = layers[role.removesuffix("_map")][..., None] * np.float64(scale)
            images[role] = [core.with_values(layer, header)]
        elif role != "residual":
            results = map(as_frames, outcome.snapshots) if role == "snapshots" else [result]
            images[role] = [core.with_values(each[inner], header) for each in results]
    summary = summarise(task.plan, outcome, result[inner], layers, task.block.core)
    # As written, after rounding, so that `compare` gives the same figures.
    header = task.headers.get("image", window.header)
    if task.restores:
        stored = (
            images["image"][0] if "image" in images else core.with_values(result[inner], header)
        )
        after = stored.values() / window.header.gain_to(header)
        unit = task.plan.basis.unit
        origin = task.block.core[1].start, task.block.core[2].start
        removal = removal_of(unmasked[inner], after, unit, task.read, origin)
        summary = replace(summary, removal=removal)
        if "residual" in task.headers:
            images["residual"] = [
                _residual_image(values[inner], after, task.headers["residual"], unit)
            ]
        del after
    if (reference := task.reference) is not None:
        written = window.with_values(result, header).values()
        written /= window.header.gain_to(header)
        scores = [_scored(reference, each, task.peak, inner) for each in (values, written)]
        summary = replace(summary, before=scores[0], after=scores[1])
    shown = {"before": values[inner], "after": as_frames(outcome.planes)[inner]}
    if task.plan.map_bands:
        shown["coherence"] = layers["coherence"][..., None]
    picked = [pick.taken(task.block.core, shown) for pick in task.picks]
    if reference is not None:
        shown["reference"] = reference[inner]
    detail = task.detail.taken(task.block.core, shown | layers) if task.detail else None
    top, left = (each.core.start for each in extents(window.header.shape, task.plan.settings))
    frame, row, column = (part.start for part in task.block.core)
    return Piece(task.block, (frame, row - top, column - left), images, summary, picked, detail)


def _scored(reference: np.ndarray, frames: np.ndarray, peak: float, inner: Window) -> "Tally":
    from aniso_cli.reports.metrics import Tally, tally

    pairs = zip(reference[inner[0]], frames[inner[0]], strict=True)
    return sum((tally(*pair, peak, inner[1:]) for pair in pairs), Tally())


def _with_masked(outcome: Outcome, values: np.ndarray) -> Outcome:
    """What the mask hid, and nothing has filled, is as it was."""
    given = np.moveaxis(values, -1, 0).reshape(outcome.planes.shape)
    left = np.isnan(outcome.planes) & ~np.isnan(given)
    return outcome.mapped(lambda planes: np.where(left, given, planes)).marked("masked", left)


def _residual_image(before: np.ndarray, after: np.ndarray, header: Header, unit: float) -> Image:
    """As floats; or to look at, around middle grey."""
    with np.errstate(over="ignore"):
        residual = before - after
        if header.limits:
            residual = (
                np.nan_to_num(residual / unit * RESIDUAL_LEVELS).round().clip(-128, 127) + 128
            )
        return Image(header, residual.astype(header.dtype))


def _dither(window: Window) -> np.ndarray:
    """Evenly spread within ±½ over any small area: a lattice by the plastic number's powers."""
    frames, rows, columns = np.ogrid[window]
    return (
        0.99 * ((0.618034 * frames + 0.56984029 * rows + 0.75487767 * columns) % 1 - 0.5)[..., None]
    )
