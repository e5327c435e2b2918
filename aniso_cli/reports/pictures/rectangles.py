"""Found rectangles, drawn over their image."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from aniso_cli.reports.display import fit_display
from aniso_cli.reports.pictures.sheet import compose
from aniso_cli.reports.pictures.views import MARKER, whole_view

SIDE = 1400
MOST_NUMBERED = 60


def rectangles_figure(
    image: np.ndarray, corners: Sequence[np.ndarray], *, title: str, colour: str
) -> bytes:
    """Outline each (4, 2) array of x = column, y = row; pixel centres lie at whole numbers."""
    numbered = 0 < len(corners) <= MOST_NUMBERED

    def draw_outlines(axes: Axes) -> None:
        for edge, width in (("black", 2.0), (MARKER, 1.0)):
            outlines = PolyCollection(corners, facecolors="none", edgecolors=edge, linewidths=width)
            axes.add_collection(outlines, autolim=False)
        for place, rectangle in enumerate(corners if numbered else (), start=1):
            x, y = np.mean(rectangle, axis=0)
            label = axes.text(x, y, str(place), color=MARKER, size=7, ha="center", va="center")
            label.set_bbox({"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1})
            label.set_clip_on(True)

    display = fit_display(image, colour)
    view = whole_view(image.shape, SIDE)
    caption = "1 rectangle" if len(corners) == 1 else f"{len(corners)} rectangles"
    note = display.describe(image) + (" Numbers count from 1, as listed." if numbered else "")
    panel = view.panel(caption, display.rgb(view.averaged(image)), draw_outlines)
    return compose(title, note, [[panel]])
