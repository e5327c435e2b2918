"""Rows of panels laid out in whole pixels, so that no image is resampled, and saved as PNG."""

import io
import textwrap
import threading
from collections.abc import Callable, Sequence
from functools import cache

from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import IdentityTransform

from aniso_cli.frozen import frozen
from aniso_cli.reports.text import escaped, printable

# A power of two keeps the conversion from pixels to inches and back exact.
DPI = 128
GAP = 20
TITLE_HEIGHT = 32
LINE_HEIGHT = 22
LETTER_WIDTH = 8
LEAST_CELL_WIDTH = 300
LEAST_SHEET_WIDTH = 600
LONGEST_TEXT = 300
STYLE = {
    "font.size": 8,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}

# Matplotlib's settings and font objects are shared by all threads.
_DRAWING = threading.Lock()


@frozen
class Panel:
    """Axes of `width` by `height` pixels, with room for labels to the `left` and `below`."""

    title: str
    width: int
    height: int
    draw: Callable[[Axes], None]
    left: int = 0
    below: int = 0


def compose(title: str, note: str, rows: Sequence[Sequence[Panel]]) -> bytes:
    """The panels as a PNG under a title and a note."""
    rows = [row for row in rows if row]
    width = max(LEAST_SHEET_WIDTH, *(GAP + sum(_cell_width(p) + GAP for p in row) for row in rows))
    note_lines = textwrap.wrap(note, (width - 2 * GAP) // LETTER_WIDTH)
    heading = GAP + TITLE_HEIGHT + LINE_HEIGHT * len(note_lines)
    height = heading + sum(map(_row_height, rows))
    with _DRAWING, style.context(["default", STYLE]):
        figure = Figure(figsize=(width / DPI, height / DPI), dpi=DPI)
        canvas = FigureCanvasAgg(figure)
        _write(figure, title, (GAP, height - GAP - 14), width - 2 * GAP, points=11)
        for index, line in enumerate(note_lines):
            baseline = height - GAP - TITLE_HEIGHT - 8 - index * LINE_HEIGHT
            _write(figure, line, (GAP, baseline), width - GAP, points=8)
        top = height - heading
        for row in rows:
            _draw_row(figure, row, top - TITLE_HEIGHT)
            top -= _row_height(row)
        png = io.BytesIO()
        canvas.print_png(png, metadata={"Software": None})
    return png.getvalue()


def drawable(text: str) -> str:
    """The text with escapes for what the font lacks. Call it only while a panel is drawn."""
    return "".join(c if ord(c) in _glyphs() else escaped(c) for c in printable(text))


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap())


def _cell_width(panel: Panel) -> int:
    return max(panel.left + panel.width, LEAST_CELL_WIDTH)


def _row_height(row: Sequence[Panel]) -> int:
    return TITLE_HEIGHT + max(panel.height + panel.below for panel in row) + GAP


def _draw_row(figure: Figure, row: Sequence[Panel], top: int) -> None:
    width, height = figure.bbox.size
    x = GAP
    for panel in row:
        left, bottom = x + panel.left, top - panel.height
        _write(figure, panel.title, (left, top + 9), _cell_width(panel) - panel.left, points=9)
        box = (left / width, bottom / height, panel.width / width, panel.height / height)
        panel.draw(figure.add_axes(box))
        x += _cell_width(panel) + GAP


def _write(figure: Figure, text: str, place: tuple[int, int], room: int, points: int) -> None:
    """One line, shortened in the middle to fit: file names differ at either end."""
    text = drawable(text)
    artist = figure.text(*place, "", size=points, transform=IdentityTransform())
    kept = min(len(text), LONGEST_TEXT)
    while True:
        artist.set_text(text if kept == len(text) else f"{text[: kept // 2]}…{text[-kept // 2 :]}")
        needed = artist.get_window_extent().width
        if needed <= room or kept <= 2:
            return
        kept = max(min(kept - 1, int(kept * room / needed)), 2)
