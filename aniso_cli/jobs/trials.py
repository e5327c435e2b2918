"""The jobs of `compare`, `add-noise` and `sample`."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from aniso_cli.api.scoring import check_same_shape, score_fields, tally_frames
from aniso_cli.api.trials import make_scene, with_noise
from aniso_cli.engine.execution import checkpoint
from aniso_cli.files import Header, Image, atomic_write
from aniso_cli.jobs import memory
from aniso_cli.jobs.job import Done, Job, Request
from aniso_cli.jobs.processing import Means
from aniso_cli.jobs.products import FIGURE_BYTES
from aniso_cli.jobs.sinks import Destination
from aniso_cli.jobs.sources import ALL, Partner, open_files
from aniso_cli.reports.metrics import SSIM_RADIUS, Tally

STRIP_SAMPLES = 2**20
# Noise is added to an image in one piece, with this much memory for each sample.
NOISE_SAMPLE_BYTES = 32


def compare(job: Job, request: Request, means: Means) -> Done:
    started = time.perf_counter()
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        reference = Partner(job.partners["reference"], request.read, closing)
        check_same_shape(reference.header.shape, source.header.shape)
        held = source.read_bytes + reference.source.read_bytes
        memory.check_whole(held, request.memory)
        closing.enter_context(means.budget.reserved(held + 40 * STRIP_SAMPLES))
        gain, peak = source.header.gain_to(reference.header), request.peak or reference.peak()
        frames, rows, columns, bands = source.header.shape
        height, total = max(STRIP_SAMPLES // (columns * bands), 32), Tally()
        for frame, strip in np.ndindex(frames, math.ceil(rows / height)):
            checkpoint()
            top, context = strip * height, SSIM_RADIUS * (strip > 0)
            window = slice(frame, frame + 1), slice(top - context, top + height + SSIM_RADIUS), ALL
            values = source.read(*window).values() * gain
            total += tally_frames(
                reference.values(window), values, peak, (ALL, slice(context, context + height), ALL)
            )
    scores, notes = score_fields(total, peak)
    record = {"input": job.name, "reference": reference.name, "command": "compare", **scores}
    record |= {"seconds": time.perf_counter() - started, "warnings": [*source.warnings, *notes]}
    preview = None
    if request.previews:
        from aniso_cli.reports import page

        with means.budget.reserved(held + FIGURE_BYTES + 48 * rows * columns * bands):
            clean, image, colour = _middle_frames(job, request)
            preview = page.preview(
                clean, image, colour=colour, count=request.previews, labels=("reference", "image")
            )
    return Done(record, preview=preview)


def _middle_frames(
    job: Job, request: Request, count: int = 1
) -> tuple[np.ndarray, np.ndarray, str]:
    """The reference's, the image's in the same units, and their kind of colour.

    Only their centre, if pictures of `count` whole ones would not fit in memory.
    """
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        reference = Partner(job.partners["reference"], request.read, closing)
        frames, rows, columns, bands = source.header.shape
        held = source.read_bytes + reference.source.read_bytes + FIGURE_BYTES
        memory.check_whole(held, request.memory)
        room = (request.memory - memory.PROCESS_BYTES - held) // (bands * (40 + 8 * count))
        side = max(math.isqrt(room), 256) if rows * columns > room else max(rows, columns)
        top, left = max(rows - side, 0) // 2, max(columns - side, 0) // 2
        window = (
            slice(frames // 2, frames // 2 + 1),
            slice(top, top + side),
            slice(left, left + side),
        )
        image = source.read(*window).values()[0] * source.header.gain_to(reference.header)
        return reference.values(window)[0], image, source.header.colour


def plot_comparison(jobs: list[Job], request: Request, path: Path) -> None:
    """One figure for jobs that share their reference."""
    from aniso_cli.reports.pictures import comparison_figure

    images = []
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
        destination = _destination(job, request, source.header, source.format)
        seed = ((request.settings.seed or 0) + job.index) % 2**32
        settings = request.settings.changed(seed=seed)
        image = source.read()
        values = with_noise(image.values(), settings.noise, settings.seed)
        fields = {"noise": settings.noise, "parameters": settings.values()}
        return _deliver(
            job,
            request,
            destination,
            image.with_values(values, destination.headers[0]),
            fields,
            source.warnings,
        )


def sample(job: Job, request: Request, size: int) -> Done:
    """The job is named after its scene."""
    settings = request.settings.filled(noise=0.0, seed=0)
    scene = make_scene(job.name, size, settings.seed)
    clean = scene.image.reshape(-1, size, size, 1)
    eight_bit = Header.plain(clean.shape, np.uint8)
    destination = _destination(job, request, eight_bit, "png")
    blank = Image(eight_bit, np.zeros(clean.shape, np.uint8))
    image = blank.with_values(
        with_noise(clean, settings.noise, settings.seed), destination.headers[0]
    )
    shapes = [vars(shape) | {"corners": shape.corners.round(3)} for shape in scene.shapes]
    fields = {
        "noise": settings.noise,
        "parameters": settings.values() | {"size": size},
        "shapes": shapes,
    }
    return _deliver(job, request, destination, image, fields, [])


def _destination(job: Job, request: Request, header: Header, input_format: str) -> Destination:
    header = header.converted(request.dtype) if request.dtype else header
    return Destination(job.outputs.get("output", ()), [header], input_format)


def _deliver(
    job: Job,
    request: Request,
    destination: Destination,
    image: Image,
    fields: dict[str, Any],
    warnings: list[str],
) -> Done:
    with ExitStack() as writing:
        destination.open(writing).write(image, 0, 0, 0)
    record = job.record(
        command=request.command, **fields, warnings=[*warnings, *destination.warnings]
    )
    return Done(record, destination.piped_bytes() if job.pipes_out else None)
