"""Found rectangles, drawn over their image."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from aniso_cli.reports.display import Display, fit_display
from aniso_cli.reports.pictures.layout import Panel, compose
from aniso_cli.reports.pictures.stacks import frame_view
from aniso_cli.reports.pictures.views import MARKER, View, whole_view
from aniso_cli.reports.stack_preview import StackPreview, end_to_end

SIDE = 1400
MOST_NUMBERED = 60


def rectangles_figure(
    image: np.ndarray,
    corners: Sequence[np.ndarray],
    *,
    title: str,
    colour: str,
    stack_preview: StackPreview | None = None,
    stack_corners: Sequence[Sequence[np.ndarray]] = (),
) -> bytes:
    """Outline each (4, 2) array of x = column, y = row; pixel centres lie at whole numbers.

    `stack_corners` are those in each frame that `stack_preview` shows.
    """
    numbered = 0 < len(corners) <= MOST_NUMBERED
    display = fit_display(image, colour)
    note = display.describe(image) + (" Numbers count from 1, as listed." if numbered else "")
    rows = [[_outlined("", image, corners, whole_view(image.shape, SIDE), display, numbered)]]
    if stack_preview:
        frames, view = stack_preview.shown_arrays["before"], frame_view(stack_preview)
        display = fit_display(end_to_end(frames), colour)
        shown = zip(stack_preview.shown.frames, frames, stack_corners, strict=True)
        rows.append([_outlined(f"frame {n}: ", f, found, view, display) for n, f, found in shown])
        note += f" Below are {stack_preview.shown.describe()}"
    return compose(title, note, rows)


def _outlined(
    prefix: str,
    image: np.ndarray,
    corners: Sequence[np.ndarray],
    view: View,
    display: Display,
    numbered: bool = False,
) -> Panel:
    def draw_outlines(axes: Axes) -> None:
        for edge, width in (("black", 2.0), (MARKER, 1.0)):
            outlines = PolyCollection(corners, facecolors="none", edgecolors=edge, linewidths=width)
            axes.add_collection(outlines, autolim=False)
        for place, rectangle in enumerate(corners if numbered else (), start=1):
            x, y = np.mean(rectangle, axis=0)
            label = axes.text(x, y, str(place), color=MARKER, size=7, ha="center", va="center")
            label.set_bbox({"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1})
            label.set_clip_on(True)

    caption = "1 rectangle" if len(corners) == 1 else f"{len(corners)} rectangles"
    return view.panel(prefix + caption, display.rgb(view.averaged(image)), draw_outlines)
