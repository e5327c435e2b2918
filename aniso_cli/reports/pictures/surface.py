"""A result in relief and in cross-section, where steps show that grey levels hide."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from aniso_cli.reports.display import Display, brightness
from aniso_cli.reports.framing import Region, window_around
from aniso_cli.reports.pictures.layout import Panel, drawable
from aniso_cli.reports.pictures.views import MARKER, View

SECTION_PIXELS = 400
CANDIDATE_ROWS = 33
# Before, after and reference.
CURVES = (("0.7", "-", 0.6), ("#c2182b", "-", 1.2), ("#14408c", "--", 0.8))


def surface_panels(
    frames: Sequence[tuple[str, np.ndarray]], view: View, display: Display
) -> list[Panel]:
    """Panels for the named frames: before, after and perhaps a reference."""
    name, after = frames[1]
    line = _section_line(after, display.colour)
    row, columns = line[0].start, np.arange(line[1].start, line[1].stop)

    def mark_line(axes: Axes) -> None:
        axes.plot(columns[[0, -1]], [row, row], color=MARKER, linewidth=0.8, linestyle="--")

    def draw_section(axes: Axes) -> None:
        marker = "." if len(columns) < 20 else ""
        for (_, frame), (colour, dashes, width) in zip(frames, CURVES, strict=False):
            values = brightness(frame[line], display.colour)[0]
            axes.plot(columns, values, color=colour, linestyle=dashes, lw=width, marker=marker)
        axes.set_xlabel("column")
        axes.legend(axes.lines, [drawable(label) for label, _ in frames], frameon=True)

    heights = brightness(view.averaged(after), display.colour) / (display.high - display.low)
    relief = Display(0, 1, "grey").rgb(_hill_shade(heights)[..., None])
    height, width = view.size
    section_size = (max(width, 520) - 70, max(height, 300) - 44)
    return [
        view.panel(f"{name}, as a surface", relief, mark_line),
        Panel(f"cross-section along row {row}", *section_size, draw_section, left=70, below=44),
    ]


def _section_line(frame: np.ndarray, colour: str) -> Region:
    """A stretch of a row near the middle with much gentle slope, where staircases form."""
    height, width = frame.shape[:2]
    rows = np.linspace(height // 4, 3 * height // 4, CANDIDATE_ROWS).astype(int)
    _, columns = window_around((0, width // 2), (1, SECTION_PIXELS), frame.shape)
    rises = np.abs(np.diff(brightness(frame[rows, columns], colour)))
    # The root makes many small rises outweigh one jump.
    row = int(rows[np.nansum(np.sqrt(rises), axis=1).argmax()])
    return slice(row, row + 1), columns


def _hill_shade(heights: np.ndarray) -> np.ndarray:
    """Light from the upper left on a relief in which a height of 1 equals the frame's side."""
    padded = np.pad(heights * max(heights.shape), ((0, 1), (0, 1)), mode="edge")
    right, down = (np.nan_to_num(np.diff(padded, axis=axis)) for axis in (1, 0))
    right, down = right[:-1], down[:, :-1]
    light = (0.5 * right + 0.5 * down + np.sqrt(0.5)) / np.sqrt(1 + right**2 + down**2)
    return np.where(np.isfinite(heights), 0.4 + 0.55 * light, np.nan)
