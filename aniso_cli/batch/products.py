"""One job of a declared command: its files go to the driver, and its figure comes of the run."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from aniso_cli.batch.job import Done, Job
from aniso_cli.engine.plan import Plan
from aniso_cli.files import Header, Source, atomic_write
from aniso_cli.methods import COMMANDS
from aniso_cli.methods.declaration import Output
from aniso_cli.pipeline import driver, memory
from aniso_cli.pipeline.area import output_header
from aniso_cli.pipeline.driver import Means, Request
from aniso_cli.pipeline.sinks import Written
from aniso_cli.pipeline.sources import Opened, Sequenced, open_files, open_partner
from aniso_cli.pipeline.summary import share_layers
from aniso_cli.reports.outlines import outlines
from aniso_cli.reports.records import Record

if TYPE_CHECKING:
    from aniso_cli.pipeline.previews import Excerpt
    from aniso_cli.reports.page import Preview


IMAGE_ROLES = ("residual", "snapshots", "edges", "coherence_map", "energy_map")


def process(job: Job, request: Request, means: Means) -> Done:
    kind, output = COMMANDS[request.command].output, job.output("output")
    figures = list(job.outputs.get("plot", ()))
    options = {"image": "output"} | {role: role for role in IMAGE_ROLES}
    if kind is Output.OUTLINES:
        options["image"] = "cartoon"
    elif kind is Output.MAP and output and output.suffix.lower() == ".png":
        figures.append(output)
        del options["image"]
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        if isinstance(source, Sequenced):
            job = job.with_paths(source.in_order)
        header, headers = source.header, driver.headers_for(request, source.header)
        if (residual := job.output("residual")) and residual.suffix.lower() == ".png":
            part = headers["residual"]
            colour = "rgb" if header.shape[3] == 3 else part.colour
            headers["residual"] = replace(part.for_mask(), shape=part.shape, colour=colour)
        # Before any work, so that an output that cannot hold the result is refused at once.
        written = {
            role: destination(job, option, headers[role], source, request)
            for role, option in options.items()
            if option in job.outputs or (option == "output" and job.pipes_out)
        }
        partners = {
            role: open_partner(role, paths, header, request.read, closing)
            for role, paths in job.partners.items()
        }
        run = driver.run(
            request, source, partners, written, means, bool(figures or request.previews)
        )

    record: Record = {**job.record(), **run.measures, "warnings": run.warnings}
    piped = written["image"].piped if "image" in written else None
    contents = {}
    preview: Preview | bytes | None = None
    if run.excerpt and (figures or kind is Output.MAP):
        figure = _figure(run.excerpt, run.plan, record, header.colour)
        contents = dict.fromkeys(figures, figure)
    if run.excerpt and request.previews:
        from aniso_cli.reports import page

        if kind is Output.MAP:
            preview = page.fitted_figure(figure, request.previews)
        else:
            preview = _preview(run.excerpt, header.colour, request.previews)
    if kind is Output.OUTLINES:
        place = (header.geo.transform, header.geo.epsg) if header.geo else (None, None)
        if job.pipes_out:
            piped = outlines(record["rectangles"], ".json", *place)
        elif output:
            contents[output] = outlines(record["rectangles"], output.suffix, *place)
    if run.distribution and (table := job.output("histogram")):
        contents[table] = run.distribution.table()
    for path, content in contents.items():
        with atomic_write(path) as file:
            file.write(content)
    return Done(record, piped, preview)


def destination(job: Job, option: str, header: Header, source: Opened, request: Request) -> Written:
    paths, dtype = job.outputs.get(option, ()), None if option == "residual" else request.dtype
    headers = [header]
    if isinstance(source, Sequenced) and len(paths) > 1:
        headers = [output_header(each, request.settings) for each in source.headers]
    headers = [h.converted(dtype) if dtype else h for h in headers]
    origin = source if isinstance(source, Source) else None
    return Written(paths, headers, source.format, origin, request.pipe_suffix)


def choice_for(job: Job, request: Request) -> str | None:
    """The `--choice` that a run on this input would report; None if it shows no noise."""
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        memory.check_whole(source.read_bytes, request.memory)
        paths = job.partners.get("mask")
        mask = open_partner("mask", paths, source.header, request.read, closing) if paths else None
        plan = driver.plan_for(request, source, mask).plan
        return None if plan.idle else plan.settings.choice


def _preview(shown: "Excerpt", colour: str, count: int) -> "Preview":
    from aniso_cli.reports import page

    preview, stack = partial(page.preview, colour=colour, count=count), shown.stack_preview
    if stack is None:
        return preview(shown.before, shown.after, start=shown.origin[1:], whole=shown.overview)
    if stack.side is None:
        return preview(stack.shown_arrays["before"], stack.shown_arrays["after"], stack=stack.shown)
    slices = preview(stack.orthogonal("before"), stack.orthogonal("after"))
    return replace(slices, note=f"{stack.describe()} {slices.note}")


def _figure(shown: "Excerpt", plan: Plan, record: Record, colour: str) -> bytes:
    from aniso_cli.reports import pictures

    method = ", ".join(dict.fromkeys(filter(None, (record["command"], record["model"]))))
    title, before, after = f"{record['input']}{shown.part}: {method}", shown.before, shown.after
    stack = shown.stack_preview
    if "rectangles" in record:
        visible, others = _corners(record, shown.origin, before.shape), []
        if stack:
            pick = stack.shown
            origins = [(frame, pick.rows.start, pick.columns.start) for frame in pick.frames]
            others = [_corners(record, origin, pick.shape[1:]) for origin in origins]
        return pictures.rectangles_figure(
            before, visible, title=title, colour=colour, stack_preview=stack, stack_corners=others
        )
    if plan.map_bands:
        layers = after[..., :1] if plan.settings.volume else after, shown.layers["coherence"]
        return pictures.map_figure(
            before, *layers, period=plan.period, title=title, colour=colour, stack_preview=stack
        )

    def caption(name: str, psnr: float | None) -> str:
        return name if psnr is None else f"{name}, {psnr:.2f} dB"

    return pictures.restoration_figure(
        before,
        after,
        title=title,
        colour=colour,
        reference=shown.reference,
        captions=(caption("input", record.get("psnr_before")), caption("restored", record["psnr"])),
        surface=COMMANDS[record["command"]].plots_surface,
        shares=share_layers(shown.layers) or None,
        origin=shown.origin[1:],
        overview=shown.overview,
        stack_preview=stack,
    )


def _corners(
    record: Record, origin: tuple[int, int, int], shape: tuple[int, ...]
) -> list[np.ndarray]:
    """Of the rectangles that reach into a window of one frame, in the window's coordinates."""
    (frame, row, column), size = origin, shape[1::-1]
    found = [r["corners"] for r in record["rectangles"] if r["frame"] == frame]
    placed = [np.array(corners) - (column, row) for corners in found]
    return [each for each in placed if ((each >= 0) & (each < size)).all(axis=1).any()]
