"""The one driver, for arrays and files, whole or in tiles, here or on a cluster."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import field, replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.blas import serial_blas
from aniso_cli.engine.runtime.execution import checkpoint, executing
from aniso_cli.files import Header, ReadOptions, Window
from aniso_cli.frozen import frozen
from aniso_cli.methods import COMMANDS
from aniso_cli.methods.declaration import Output
from aniso_cli.options import Settings
from aniso_cli.pipeline import memory
from aniso_cli.pipeline.area import extents, output_header, read_around
from aniso_cli.pipeline.blocks import Piece, Task, blocks, perform
from aniso_cli.pipeline.cautions import (
    DITHERED_LEVELS,
    matte_cautions,
    pixel_cautions,
    removal_cautions,
    rounding_cautions,
)
from aniso_cli.pipeline.planning import plan_image, stack_of
from aniso_cli.pipeline.sinks import Destination, note_of
from aniso_cli.pipeline.sources import Opened, Partner, Spans
from aniso_cli.pipeline.summary import Summary
from aniso_cli.pipeline.treatment import Planned
from aniso_cli.reports.records import Measures

if TYPE_CHECKING:
    from aniso_cli.pipeline.previews import Excerpt
    from aniso_cli.reports.angles import Distribution

# An upper bound on any method's memory for one sample. It decides how many runs go in parallel,
# and the need that an out-of-memory error states before there is a plan.
AMPLE_SAMPLE_BYTES = 300
# Matplotlib, and a figure's copies of an excerpt.
FIGURE_BYTES = 120 * 2**20


@frozen
class Request:
    """What is asked of every input."""

    command: str
    settings: Settings = field(default_factory=Settings)
    read: ReadOptions = field(default_factory=ReadOptions)
    dtype: str | None = None
    #: The suffix whose format a pipe gets.
    pipe_suffix: str | None = None
    peak: float | None = None
    backend: str | None = None
    #: The limit on the whole process, in bytes.
    memory: int = memory.UNLIMITED
    #: How many images the HTML report holds; 0 without one.
    previews: int = 0
    #: `memory` is the default and not the user's, so smaller tiles may be used to save memory.
    frugal: bool = False


@frozen
class Means:
    """The resources that the runs of a batch share: a memory budget and an executor."""

    budget: memory.Budget = field(default_factory=lambda: memory.Budget(memory.UNLIMITED))
    #: Called with the tasks and their count. Takes them lazily, and yields the results in order.
    spread: Callable[[Iterator[Task], int], Iterator[Piece]] = lambda tasks, _: map(perform, tasks)


@frozen
class Run:
    measures: Measures
    warnings: list[str]
    plan: Plan
    excerpt: "Excerpt | None"
    distribution: "Distribution | None"


def headers_for(request: Request, source: Header) -> dict[str, Header]:
    """The header of each image that a run can write, by its role."""
    command, settings = COMMANDS[request.command], request.settings
    is_map, source = command.output is Output.MAP, output_header(source, settings)
    bands = 2 if settings.volume else command.map_bands.get(settings.model or "", 1)
    return {
        "image": source.for_map(bands) if is_map else source,
        "coherence_map": source.for_map(1),
        "energy_map": source.for_map(1),
        "residual": source.for_map(source.shape[3]),
        "snapshots": source.with_frames(source.shape[0] * (settings.snapshot_count or 1)),
        "edges": source.for_mask(),
    }


def plan_for(request: Request, source: Opened, mask: Partner | None = None) -> Planned:
    def read(window: Window) -> np.ndarray:
        values = source.read(*window).values()
        return np.where(mask.marked(window), np.nan, values) if mask else values

    with executing(backend=request.backend):
        return plan_image(COMMANDS[request.command], request.settings, source.header, read)


def run(
    request: Request,
    source: Opened,
    partners: Mapping[str, Partner],
    destinations: Mapping[str, Destination],
    means: Means,
    pictured: bool = False,
) -> Run:
    """Plan one input, process it block by block, and write the results.

    `partners` are the images read beside it: "reference", "mask", "angles" and "shear".
    `destinations` have the keys of `headers_for`. `pictured` keeps an excerpt for figures.
    """
    started, header = time.perf_counter(), source.header
    guides = dict(partners)
    reference, mask = guides.pop("reference", None), guides.pop("mask", None)
    restores = COMMANDS[request.command].output is Output.IMAGE
    given, gatherer, pictures = request.settings, None, 0
    if pictured:
        from aniso_cli.pipeline.previews import Gatherer

        gatherer = Gatherer(header, request.memory, given if restores else None)
        pictures = FIGURE_BYTES + gatherer.held

    def held(frames: int = 1) -> int:
        """The memory that inputs and outputs take while so many frames are unfinished."""
        reading = source.read_bytes + sum(each.source.read_bytes for each in partners.values())
        return reading + sum(d.held(frames) for d in destinations.values()) + pictures

    ample = math.prod(header.shape) * AMPLE_SAMPLE_BYTES
    tile = COMMANDS[request.command].ample_side ** 2 * header.shape[3] * AMPLE_SAMPLE_BYTES
    memory.check_whole(held(), request.memory, min(ample, tile), pictured)
    with serial_blas(), means.budget.reserved(held() + ample), ExitStack() as writing:
        planned, stack = plan_for(request, source, mask), stack_of(header)
        extra = 8 * len(guides) + 24 * len({reference, mask} - {None}) + 4 * header.dtype.itemsize
        tiling = _tiling(request, header, planned, held, extra)
        layout = list(blocks(header.shape, stack, tiling.plan, tiling.counts))
        if gatherer:
            gatherer.aim(layout, tiled=max(tiling.counts[1:]) > 1)
        gain = reference.header.gain_to(header) if reference else 1.0
        peak = (request.peak or reference.peak()) if reference else 1.0
        room = tiling.spare // (1 + len(partners))
        spans = Spans(source.read, header, room)
        for partner in partners.values():
            partner.read_ahead(room)
        levels = _counted_levels(planned, header, destinations.get("image"))
        tasks = (
            Task(
                plan=tiling.plan,
                backend=request.backend,
                block=block,
                window=read_around(spans.read, block.outer, header),
                guides={k: g.values(block.outer, wraps=True)[0, ..., 0] for k, g in guides.items()},
                headers={role: each.window_header for role, each in destinations.items()},
                reference=reference.values(block.outer, wraps=True) * gain if reference else None,
                peak=peak * gain,
                dithered=levels < DITHERED_LEVELS,
                restores=restores,
                read=planned.read,
                mask=mask.marked(block.outer) if mask else None,
                picks=gatherer.picks if gatherer else (),
                detail=gatherer.detail if gatherer and block is gatherer.middle else None,
            )
            for block in layout
        )
        note = note_of(request.command, planned.plan.settings.changed(noise=planned.noise))
        for destination in destinations.values():
            destination.open(writing, note)
        summary = Summary()
        for piece in means.spread(tasks, len(layout)):
            deliver(piece, destinations)
            if gatherer:
                gatherer.add(piece)
            summary += piece.summary
            del piece  # or its images would live on beside the next block's

    measures = planned.measures(summary.marks) | summary.measures(tiling.plan)
    measures |= {"seconds": time.perf_counter() - started, "psnr": None, "ssim": None, "peak": None}
    measures["parameters"] |= {n: g.name for n, g in guides.items() if n in measures["parameters"]}
    warnings = [*source.warnings, *(w for each in destinations.values() for w in each.warnings)]
    warnings += planned.warnings
    if restores:
        measures |= summary.removal.measures(tiling.plan.basis.unit)
        warnings += removal_cautions(measures, request.settings, planned)
        warnings += pixel_cautions(summary.marks, given, bool(mask)) + matte_cautions(source)
    if image := destinations.get("image"):
        warnings += rounding_cautions(planned, levels, header, image.header, bool(request.dtype))
    if summary.before and summary.after:
        after, before = summary.after.score(peak * gain), summary.before.score(peak * gain)
        measures |= after.measures()
        measures |= {"peak": peak, "rmse": after.rmse and after.rmse / gain}
        measures |= {"psnr_before": before.psnr, "ssim_before": before.ssim}
        warnings += after.warnings
    excerpt = gatherer.excerpt() if gatherer else None
    return Run(measures, list(dict.fromkeys(warnings)), tiling.plan, excerpt, summary.distribution)


def _tiling(
    request: Request, header: Header, planned: Planned, held: Callable[[int], int], extra: int
) -> memory.Tiling:
    """Choose the tiles for the image or its --region, counting the context around it."""
    ample = planned.plan.widened(planned.ample_context).needs.reach
    rows, columns = (each.size(ample) for each in extents(header.shape, request.settings))
    shape = header.shape[0], rows, columns, header.shape[3]
    cut = memory.frugal_tiling if request.frugal else memory.tiling
    tiling = cut(shape, stack_of(header), planned, held, request.memory, extra)
    if max(tiling.counts[1:]) > 1 or not (request.settings.region or request.settings.wrap):
        return tiling
    return replace(tiling, plan=tiling.plan.needing(reach=ample))


def _counted_levels(planned: Planned, source: Header, image: Destination | None) -> float:
    """The deviation of photon noise in steps of the output's type."""
    rounded = image and image.header.limits and source.gain_to(image.header) == 1
    return planned.photon_level if rounded else math.inf


def deliver(piece: Piece, destinations: Mapping[str, Destination]) -> None:
    checkpoint()
    frame, row, column = piece.start
    for role, images in piece.images.items():
        if len(images) == 1:
            destinations[role].write(images[0], frame, row, column)
            continue
        # A frame's snapshots follow each other.
        for place, (k, image) in enumerate(product(range(len(images[0].pixels)), images)):
            one = image.window(*np.s_[k : k + 1, :, :])
            destinations[role].write(one, frame * len(images) + place, row, column)
