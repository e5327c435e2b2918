"""Panels that show a frame: whole or zoomed, as an image or as a residual."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from aniso_cli.frozen import frozen
from aniso_cli.reports.display import Display, residual, residual_rgb
from aniso_cli.reports.framing import (
    Region,
    averaged,
    reduction,
    strongest_corners,
    thinned,
    window_around,
)
from aniso_cli.reports.pictures.layout import Panel
from aniso_cli.reports.text import number

PANEL_SIDE = 640
LEAST_PANEL_SIDE = 24
ZOOM = 4
MARKER = "#ffc400"
BAR_ROOM = 44


@frozen
class View:
    """A window of a frame, reduced or enlarged by a whole factor; `marked` is outlined in it."""

    window: Region
    reduce: int = 1
    enlarge: int = 1
    marked: Region | None = None

    @property
    def size(self) -> tuple[int, int]:
        """Height and width in the figure. A sliver is stretched until it can be seen."""
        height, width = (
            max(-(-(span.stop - span.start) // self.reduce) * self.enlarge, LEAST_PANEL_SIDE)
            for span in self.window
        )
        return height, width

    def averaged(self, frame: np.ndarray) -> np.ndarray:
        return averaged(frame[self.window], self.reduce)

    def thinned(self, values: np.ndarray) -> np.ndarray:
        return thinned(values[self.window], self.reduce)

    def panel(
        self, title: str, rgb: np.ndarray, annotate: Callable[[Axes], None] | None = None
    ) -> Panel:
        """Show `rgb`; `annotate` draws over it in the frame's columns and rows."""
        rows, columns = self.window
        extent = (columns.start - 0.5, columns.stop - 0.5, rows.stop - 0.5, rows.start - 0.5)

        def draw(axes: Axes) -> None:
            axes.imshow(rgb, extent=extent, aspect="auto", interpolation="nearest")
            axes.autoscale(False)
            axes.set_axis_off()
            # A white image would otherwise have no edge on the white figure.
            _outline(axes, self.window, edgecolor="0.6", linewidth=1, zorder=-1, clip_on=False)
            if self.marked:
                _outline(axes, self.marked, edgecolor=MARKER, linewidth=1.1)
            if annotate:
                annotate(axes)

        height, width = self.size
        return Panel(title, width, height, draw)

    def image(self, title: str, frame: np.ndarray, display: Display) -> Panel:
        return self.panel(title, display.rgb(self.averaged(frame)))

    def difference(self, title: str, pair: tuple[np.ndarray, np.ndarray], limit: float) -> Panel:
        """The first frame minus the second, over a colour bar."""

        def draw_bar(axes: Axes) -> None:
            height, width = self.size
            bar = axes.inset_axes((0, -22 / height, max(1, 260 / width), 12 / height))
            ramp = residual_rgb(np.linspace(-1, 1, 255)[None], 1)
            bar.imshow(ramp, extent=(-1, 1, 0, 1), aspect="auto")
            bar.set_xticks([-1, 0, 1], [f"−{number(limit, 3)}", "0", f"+{number(limit, 3)}"])
            bar.set_yticks([])
            bar.spines[:].set_visible(False)
            bar.get_xticklabels()[0].set_horizontalalignment("left")
            bar.get_xticklabels()[-1].set_horizontalalignment("right")

        rgb = residual_rgb(residual(*map(self.thinned, pair)), limit)
        return replace(self.panel(title, rgb, draw_bar), below=BAR_ROOM)


def whole_view(shape: tuple[int, ...], side: int = PANEL_SIDE) -> View:
    """All of a frame, as large as a square of `side` pixels allows."""
    window = (slice(0, shape[0]), slice(0, shape[1]))
    return View(window, reduction(shape, side), max(side // max(shape[:2]), 1))


def whole_and_zoom(frame: np.ndarray, colour: str) -> tuple[View, View | None]:
    """All of a frame and, unless that is enlarged already, real pixels at its strongest corners."""
    whole = whole_view(frame.shape)
    if whole.enlarge > 1:
        return whole, None
    height, width = whole.size
    size = (max(height, width // 2) // ZOOM, max(width, height // 2) // ZOOM)
    window = window_around(strongest_corners(frame, colour, min(size)), size, frame.shape)
    return replace(whole, marked=window), View(window, enlarge=ZOOM)


def describe_zoom(zoom: View | None, origin: tuple[int, int] = (0, 0)) -> str:
    if zoom is None:
        return ""
    rows, columns = (
        slice(s.start + at, s.stop + at) for s, at in zip(zoom.window, origin, strict=True)
    )
    return (
        f"The zoom shows the pixels in the yellow box: rows {rows.start} to {rows.stop - 1}, "
        f"columns {columns.start} to {columns.stop - 1}."
    )


def describe_residual(frame: np.ndarray) -> str:
    return "Differences are those of the band that differs most." if frame.shape[2] > 1 else ""


def _outline(axes: Axes, window: Region, **look: object) -> None:
    rows, columns = window
    corner = (columns.start - 0.5, rows.start - 0.5)
    box = Rectangle(corner, columns.stop - columns.start, rows.stop - rows.start, fill=False)
    axes.add_patch(box).update(look)
