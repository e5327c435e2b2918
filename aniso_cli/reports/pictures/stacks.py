"""Panels for a stack: a few frames side by side, and a cut through many."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from aniso_cli.reports.display import Display, fit_display, residual, residual_rgb
from aniso_cli.reports.pictures.layout import Panel
from aniso_cli.reports.pictures.views import MARKER, View, whole_view
from aniso_cli.reports.stack_preview import CUT_COLUMNS, CUT_FRAMES, StackPreview, end_to_end

FRAME_SIDE = 384


def frame_view(stack: StackPreview) -> View:
    return whole_view(stack.shown.shape[1:], FRAME_SIDE)


def restoration_rows(
    stack: StackPreview, colour: str, limit: float
) -> tuple[list[list[Panel]], str]:
    """With their note. `limit` ends the scale of the residual."""
    if stack.side:
        return _orthogonal(stack, colour, limit)
    before, after = (stack.shown_arrays[name] for name in ("before", "after"))
    display = fit_display(end_to_end(after), colour, [end_to_end(before)])
    view, row = frame_view(stack), stack.cut.rows.start

    def mark_cut(axes: Axes) -> None:
        first = stack.cut.columns.start - stack.shown.columns.start
        for column, marker in ((first, ">"), (first + stack.cut.shape[2] - 1, "<")):
            axes.plot(column, row - stack.shown.rows.start, marker, color=MARKER, clip_on=False)

    # Averaging would show the input cleaner than it is.
    rows = [
        [
            view.panel(f"{name}, frame {number}", display.rgb(view.thinned(frame)), mark_cut)
            for number, frame in zip(stack.shown.frames, frames, strict=True)
        ]
        for name, frames in (("input", before), ("restored", after))
    ]
    note = (
        f"Below are {stack.shown.describe()} The cuts follow row {row}, between the yellow marks. "
        f"For these: {display.describe(end_to_end(before), end_to_end(after))}"
    )
    return [*rows, _cuts(stack, display, limit)], note


def _orthogonal(stack: StackPreview, colour: str, limit: float) -> tuple[list[list[Panel]], str]:
    before, after = stack.orthogonal("before"), stack.orthogonal("after")
    display, view = fit_display(after, colour, [before]), whole_view(after.shape)
    panels = [
        view.panel(f"{name}, three orthogonal slices", display.rgb(view.thinned(sheet)))
        for name, sheet in (("input", before), ("restored", after))
    ]
    return [
        [*panels, view.difference("residual", (before, after), limit)]
    ], f"At the bottom: {stack.describe()}"


def _cuts(stack: StackPreview, display: Display, limit: float) -> list[Panel]:
    frames, columns = stack.cut.frames, stack.cut.columns
    count, _, width = stack.cut.shape
    before, after = (stack.cut_arrays[name][:, 0] for name in ("before", "after"))
    half = (frames[1] - frames[0]) / 2 if count > 1 else 0.5
    extent = (columns.start - 0.5, columns.stop - 0.5, frames[-1] + half, frames[0] - half)
    size = CUT_COLUMNS // width * width, CUT_FRAMES // count * count

    def panel(name: str, rgb: np.ndarray) -> Panel:
        def draw(axes: Axes) -> None:
            axes.imshow(rgb, extent=extent, aspect="auto", interpolation="nearest")
            axes.set(xlabel="column", ylabel="frame" if half < 1 else f"frame, 1 in {2 * half:g}")
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))

        return Panel(f"{name}, cut along the stack", *size, draw, left=80, below=44)

    return [
        panel("input", display.rgb(before)),
        panel("restored", display.rgb(after)),
        panel("residual", residual_rgb(residual(before, after), limit)),
    ]
