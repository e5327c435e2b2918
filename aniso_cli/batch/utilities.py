"""The jobs of `compare`, `add-noise` and `sample`."""

import math
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from aniso_cli.batch.job import Done, Job
from aniso_cli.batch.products import destination
from aniso_cli.engine.adding_noise import with_added_noise
from aniso_cli.files import Header, Image, atomic_write
from aniso_cli.files.metadata import Storage
from aniso_cli.options import Settings
from aniso_cli.pipeline import memory, utilities
from aniso_cli.pipeline.driver import FIGURE_BYTES, Means, Request
from aniso_cli.pipeline.previews import Gatherer
from aniso_cli.pipeline.sinks import Written, note_of
from aniso_cli.pipeline.sources import ALL, Opened, Partner, open_files, open_partner
from aniso_cli.reports.records import Record
from aniso_cli.reports.stack_preview import Pick

if TYPE_CHECKING:
    from aniso_cli.reports.page import Preview

# Noise is added to an image in one piece, with this much memory for each sample.
NOISE_SAMPLE_BYTES = 48


def _open_pair(job: Job, request: Request, closing: ExitStack) -> tuple[Opened, Partner]:
    source = open_files(job.inputs, job.piped_in, request.read, closing)
    paths = job.partners["reference"]
    return source, open_partner("reference", paths, source.header, request.read, closing)


def compare(job: Job, request: Request, means: Means) -> Done:
    started = time.perf_counter()
    with ExitStack() as closing:
        source, reference = _open_pair(job, request, closing)
        held = source.read_bytes + reference.source.read_bytes
        memory.check_whole(held, request.memory)
        with means.budget.reserved(held + 40 * utilities.STRIP_SAMPLES):
            score = utilities.compare(source, reference, request.peak)
    record = Record(input=job.name, reference=reference.name, command=request.command)
    record = {**record, **score.measures(), "seconds": time.perf_counter() - started}
    record["warnings"] = [*source.warnings, *score.warnings]
    preview = None
    if request.previews:
        gatherer = Gatherer(source.header, request.memory)
        pictures = FIGURE_BYTES + gatherer.held + 48 * math.prod(source.header.shape[1:])
        with means.budget.reserved(held + pictures):
            preview = _preview(job, request, gatherer.picks[0] if gatherer.picks else None)
    return Done(record, preview=preview)


def _preview(job: Job, request: Request, stack: Pick | None) -> "Preview":
    from aniso_cli.reports import page

    if stack is None:
        clean, image, colour = _middle_frames(job, request)
    else:
        with ExitStack() as closing:
            source, reference = _open_pair(job, request, closing)
            windows = [(slice(k, k + 1), stack.rows, stack.columns) for k in stack.frames]
            clean = np.concatenate([reference.values(window) for window in windows])
            image = np.concatenate([source.read(*window).values() for window in windows])
            image *= source.header.gain_to(reference.header)
            colour = source.header.colour
    labels = "reference", "image"
    return page.preview(
        clean, image, colour=colour, count=request.previews, labels=labels, stack=stack
    )


def _middle_frames(
    job: Job, request: Request, count: int = 1
) -> tuple[np.ndarray, np.ndarray, str]:
    """The reference's, the image's in the same units, and their kind of colour.

    Only their centre, if pictures of `count` whole ones would not fit in memory.
    """
    with ExitStack() as closing:
        source, reference = _open_pair(job, request, closing)
        frames, rows, columns, bands = source.header.shape
        held = source.read_bytes + reference.source.read_bytes + FIGURE_BYTES
        memory.check_whole(held, request.memory)
        room = (request.memory - memory.PROCESS_BYTES - held) // (bands * (40 + 8 * count))
        side = max(math.isqrt(room), 256) if rows * columns > room else max(rows, columns)
        top, left = max(rows - side, 0) // 2, max(columns - side, 0) // 2
        middle = slice(frames // 2, frames // 2 + 1)
        window = middle, slice(top, top + side), slice(left, left + side)
        image = source.read(*window).values()[0] * source.header.gain_to(reference.header)
        return reference.values(window)[0], image, source.header.colour


def plot_comparison(jobs: list[Job], request: Request, path: Path) -> None:
    """One figure for jobs that share their reference."""
    from aniso_cli.reports.pictures import comparison_figure

    images, request = [], replace(request, read=replace(request.read, image=0))
    for job in jobs:
        clean, image, colour = _middle_frames(job, request, len(jobs))
        images.append((job.name, image))
    figure = comparison_figure(
        clean, images, title=str(jobs[0].partners["reference"][0]), colour=colour
    )
    with atomic_write(path) as file:
        file.write(figure)


def add_noise(job: Job, request: Request, means: Means) -> Done:
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        needed = source.read_bytes + math.prod(source.header.shape) * NOISE_SAMPLE_BYTES
        if memory.PROCESS_BYTES + needed > request.memory:
            raise memory.refusal(memory.PROCESS_BYTES + needed, request.memory)
        closing.enter_context(means.budget.reserved(needed))
        output = destination(job, "output", source.header, source, request)
        settings = request.settings.changed(seed=((request.settings.seed or 0) + job.index) % 2**32)
        image = source.read(ALL, ALL, ALL)
        values = utilities.with_noise(image, settings)
        record = Record(
            command=request.command, noise=settings.noise or 0.0, parameters=settings.values()
        )
        record["warnings"] = list(source.warnings)
        return _delivered(
            job, output, image.with_values(values, output.window_header), settings, record
        )


def sample(job: Job, request: Request, size: int) -> Done:
    """The job is named after its scene."""
    settings = request.settings.filled(noise=0.0, seed=0)
    scene = utilities.make_scene(job.name, size, settings.seed or 0)
    values = with_added_noise(scene.image.reshape(-1, size, size, 1), settings, None)
    blank = Image(Header.plain(values.shape, np.uint8), np.zeros(values.shape, np.uint8))
    header = blank.header.converted(request.dtype or np.uint8)
    storage = Storage(compression=request.read.compression, quality=request.read.quality)
    header = header.having(storage=storage)
    output = Written(job.outputs.get("output", ()), [header], "png", None, request.pipe_suffix)
    record = Record(command=request.command, noise=settings.noise)
    record["parameters"] = settings.values() | {"size": size}
    record["shapes"] = [vars(shape) | {"corners": shape.corners.round(3)} for shape in scene.shapes]
    return _delivered(job, output, blank.with_values(values, header), settings, record)


def _delivered(job: Job, output: Written, image: Image, used: Settings, record: Record) -> Done:
    with ExitStack() as writing:
        output.open(writing, note_of(record["command"], used))
        output.write(image, 0, 0, 0)
    record["warnings"] = [*record.get("warnings", ()), *output.warnings]
    return Done(job.record() | record, output.piped if job.pipes_out else None)
