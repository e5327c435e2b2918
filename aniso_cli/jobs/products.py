"""The files that one job makes from its finished blocks."""

from contextlib import ExitStack
from typing import Any

from aniso_cli.engine.plan import Plan
from aniso_cli.files import Header, atomic_write
from aniso_cli.jobs import views
from aniso_cli.jobs.job import Done, Job, Request
from aniso_cli.jobs.sinks import Destination, mask_header
from aniso_cli.jobs.sources import Opened, Sequenced
from aniso_cli.jobs.tasks import Finished
from aniso_cli.reports.outlines import outlines

# Matplotlib, and a figure's copies of a tile's view.
FIGURE_BYTES = 120 * 2**20


class Products:
    """Made before any work, so that an output that cannot hold the result is refused at once."""

    def __init__(self, job: Job, request: Request, source: Opened) -> None:
        self.job, self.request, self.source = job, request, source
        self.figures = list(job.outputs.get("plot", ()))
        self.destinations: dict[str, Destination] = {}
        header, output = source.header, job.output("output")
        if request.command.startswith("estimate"):
            if output and output.suffix.lower() == ".png":
                self.figures.append(output)
            else:
                self._add(
                    "image",
                    "output",
                    header.for_map(2 if request.settings.model == "double" else 1),
                )
        else:
            self._add(
                "image", "cartoon" if request.command == "find-rectangles" else "output", header
            )
        self._add(
            "snapshots",
            "snapshots",
            header.with_frames(header.shape[0] * (request.settings.snapshot_count or 1)),
        )
        self._add("edges", "edges", mask_header(header))

    def _add(self, role: str, option: str, header: Header) -> None:
        paths = self.job.outputs.get(option, ())
        if not paths and not (option == "output" and self.job.pipes_out):
            return
        headers = (
            self.source.headers
            if isinstance(self.source, Sequenced) and len(paths) > 1
            else [header]
        )
        if self.request.dtype and role != "edges":
            headers = [each.converted(self.request.dtype) for each in headers]
        self.destinations[role] = Destination(paths, headers, self.source.format)

    @property
    def headers(self) -> dict[str, Header]:
        return {role: destination.headers[0] for role, destination in self.destinations.items()}

    @property
    def warnings(self) -> list[str]:
        return [warning for each in self.destinations.values() for warning in each.warnings]

    @property
    def wants_view(self) -> bool:
        return bool(self.figures or self.request.previews)

    def held(self, frames_at_once: int = 1) -> int:
        """The memory that outputs take beside the blocks."""
        files = sum(
            d.held * min(max(len(d.paths), 1), frames_at_once) for d in self.destinations.values()
        )
        return files + FIGURE_BYTES * self.wants_view

    def open(self, closing: ExitStack) -> None:
        self.sinks = {
            role: destination.open(closing) for role, destination in self.destinations.items()
        }

    def take(self, finished: Finished) -> None:
        frame, row, column = (part.start for part in finished.block.core)
        for role, images in finished.images.items():
            for k, image in enumerate(images):
                self.sinks[role].write(image, frame * len(images) + k, row, column)

    def finish(self, record: dict[str, Any], plan: Plan, view: views.View | None) -> Done:
        """Write what needs the whole result."""
        colour, preview = self.source.header.colour, None
        piped = self.destinations["image"].piped_bytes() if "image" in self.destinations else None
        contents = {}
        if view and self.figures:
            contents = dict.fromkeys(self.figures, views.figure(view, plan, record, colour))
        if view and self.request.previews and not plan.map_bands:
            preview = views.preview(view, colour, self.request.previews)
        if "rectangles" in record and self.job.pipes_out:
            piped = self._outlines(record, ".json")
        elif "rectangles" in record and (output := self.job.output("output")):
            contents[output] = self._outlines(record, output.suffix.lower())
        for path, content in contents.items():
            with atomic_write(path) as file:
                file.write(content)
        return Done(record, piped, preview)

    def _outlines(self, record: dict[str, Any], suffix: str) -> bytes:
        geo = self.source.header.geo
        transform, epsg = (geo.transform, geo.epsg) if geo else (None, None)
        return outlines(record["rectangles"], suffix, transform, epsg)
