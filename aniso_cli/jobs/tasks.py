"""The work on one block, from stored pixels to stored pixels. It runs here or on a cluster."""

from dataclasses import dataclass

import numpy as np

from aniso_cli.api.blocks import Block, Piece, apply_block
from aniso_cli.api.scoring import tally_frames
from aniso_cli.api.summary import Summary
from aniso_cli.engine.execution import executing
from aniso_cli.engine.plan import Plan
from aniso_cli.files import Header, Image
from aniso_cli.jobs.views import TILE_VIEW, View
from aniso_cli.reports.metrics import Tally


@dataclass(frozen=True)
class Task:
    plan: Plan
    backend: str | None
    block: Block
    window: Image
    guides: dict[str, np.ndarray]
    #: Of the images to make: "image", "snapshots", "edges".
    headers: dict[str, Header]
    #: In the window's units, like `peak`.
    reference: np.ndarray | None
    peak: float
    wants_view: bool


@dataclass(frozen=True)
class Finished:
    block: Block
    #: The core of each image that was asked for; for the snapshots, one for each time.
    images: dict[str, list[Image]]
    summary: Summary
    before: Tally
    after: Tally
    view: View | None


def perform(task: Task) -> Finished:
    values, inner = task.window.values(), task.block.inner
    with executing(backend=task.backend):
        piece = apply_block(task.plan, task.block, values, task.guides)
    core = task.window.window(*inner)
    images = {}
    for role, header in task.headers.items():
        if role == "edges":
            images[role] = [Image(header, piece.layers["edges"][inner][..., None] * np.uint8(255))]
        else:
            results = piece.snapshots if role == "snapshots" else (piece.values,)
            images[role] = [core.with_values(result[inner], header) for result in results]
    before = after = Tally()
    if task.reference is not None:
        # Scored as written, after rounding, so that `compare` gives the same figure.
        header = task.headers.get("image", task.window.header)
        written = task.window.with_values(piece.values, header).values()
        written /= task.window.header.gain_to(header)
        before, after = (
            tally_frames(task.reference, v, task.peak, inner) for v in (values, written)
        )
    view = _view(task, values, piece) if task.wants_view else None
    return Finished(task.block, images, piece.summary, before, after, view)


def _view(task: Task, values: np.ndarray, piece: Piece) -> View:
    (frames, rows, columns), shape = task.block.inner, task.window.header.shape
    tiled = values.shape[1:3] != shape[1:3]
    if tiled:
        rows, columns = (slice(s.start, min(s.stop, s.start + TILE_VIEW)) for s in (rows, columns))
    where = (frames.start + frames.stop) // 2, rows, columns
    frame, row, column = (
        task.block.outer[0].start + where[0],
        *(s.start for s in task.block.core[1:]),
    )
    part = f", frame {frame}" * (shape[0] > 1) + f", from column {column}, row {row}" * tiled
    return View(
        values[where].copy(),
        piece.values[where].copy(),
        None if task.reference is None else task.reference[where].copy(),
        {name: layer[where].copy() for name, layer in piece.layers.items()},
        (frame, row, column),
        part,
    )
