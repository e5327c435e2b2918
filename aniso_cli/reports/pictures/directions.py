"""Angle and shear maps in colour over their image."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from aniso_cli.reports.display import MISSING, MISSING_NOTE, brightness, fit_display
from aniso_cli.reports.pictures.layout import Panel, compose
from aniso_cli.reports.pictures.scales import Scale, histogram_panel, legend_panel
from aniso_cli.reports.pictures.stacks import frame_view
from aniso_cli.reports.pictures.views import View, whole_view
from aniso_cli.reports.stack_preview import StackPreview

SIDE = 860
CROSS_SPACING = 24
WIDEST_SHEAR = 3.0
FADING_NOTE = "Colour fades to grey where the estimate is uncertain."
SHEAR_NOTE = (
    "A positive shear leans to the right, like italics; larger shears take the end colours."
)


def map_figure(
    image: np.ndarray,
    values: np.ndarray,
    coherence: np.ndarray,
    *,
    period: float | None,
    title: str,
    colour: str,
    stack_preview: StackPreview | None = None,
) -> bytes:
    """One or two angles a pixel, in degrees, that repeat after `period` (90 or 180).

    Without a period, one shear: how far a line moves to the right for each pixel that it rises.
    """
    double = values.shape[2] == 2
    view = whole_view(image.shape) if double else whole_view(image.shape, SIDE)
    grey, weights = _backdrop(image, colour, view), view.thinned(coherence)
    if period:
        scale = Scale(period / 2, cyclic=True)
        names = ["first direction", "second direction"] if double else ["angle"]
        note = f"Degrees counter-clockwise from the horizontal, repeating every {period:g}°."
    else:
        scale = Scale(_shear_limit(view.thinned(values[..., 0]), weights), cyclic=False)
        names, note = ["shear"], SHEAR_NOTE
    maps = [
        view.panel(name, overlay(grey, view.thinned(layer), weights, scale))
        for name, layer in zip(names, np.moveaxis(values, 2, 0), strict=True)
    ]
    if double:
        maps.append(_crosses_panel(grey, values, coherence, scale, view))
    rows = [maps, [legend_panel(scale), histogram_panel(scale, values, coherence)]]
    notes = [note, FADING_NOTE, MISSING_NOTE] if np.isnan(grey).any() else [note, FADING_NOTE]
    if stack_preview:
        rows += _strips(stack_preview, names, scale, colour)
        notes.append(f"Below are {stack_preview.shown.describe()}")
    return compose(title, " ".join(notes), rows)


def _strips(stack: StackPreview, names: list[str], scale: Scale, colour: str) -> list[list[Panel]]:
    """A row of frames for each band of a stack's map."""
    view, arrays = frame_view(stack), stack.shown_arrays

    def panel(index: int, band: int) -> Panel:
        grey = _backdrop(arrays["before"][index], colour, view)
        pair = arrays["after"][index, ..., band], arrays["coherence"][index, ..., 0]
        rgb = overlay(grey, view.thinned(pair[0]), view.thinned(pair[1]), scale)
        return view.panel(f"{names[band]}, frame {stack.shown.frames[index]}", rgb)

    return [[panel(k, band) for k in range(len(stack.shown.frames))] for band in range(len(names))]


def _shear_limit(shear: np.ndarray, coherence: np.ndarray) -> float:
    """A round limit that holds nearly all the shears that are trusted."""
    trusted = np.isfinite(shear) & (coherence > 0)
    if not trusted.any():
        return 1.0
    sizes, weights = np.abs(shear[trusted]), coherence[trusted].astype(np.float64)
    largest = np.quantile(sizes, 0.98, weights=weights, method="inverted_cdf")
    return max(math.ceil(2 * min(float(largest), WIDEST_SHEAR)) / 2, 0.5)


def _backdrop(image: np.ndarray, colour: str, view: View) -> np.ndarray:
    """The image in grey, 0..1, NaN where missing."""
    reduced = view.averaged(image)
    grey = fit_display(reduced, colour).rgb(reduced).mean(axis=2) / 255
    return np.where(np.isnan(brightness(reduced, colour)), np.nan, grey)


def _opacity(values: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values) & np.isfinite(coherence), np.clip(coherence, 0, 1), 0.0)


def overlay(
    grey: np.ndarray, values: np.ndarray, coherence: np.ndarray, scale: Scale
) -> np.ndarray:
    opacity = _opacity(values, coherence)[..., None]
    shade = grey[..., None]
    # The image only darkens the colour, so it shows through without changing the hue.
    tinted = scale.colours(np.where(np.isfinite(values), values, 0)) * (0.65 + 0.35 * shade)
    return _eight_bit(opacity * tinted + (1 - opacity) * (0.1 + 0.8 * shade))


def _eight_bit(rgb: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(rgb), MISSING, np.rint(255 * rgb)).astype(np.uint8)


def _crosses_panel(
    grey: np.ndarray, angles: np.ndarray, coherence: np.ndarray, scale: Scale, view: View
) -> Panel:
    step = max(round(CROSS_SPACING * view.reduce / view.enlarge), 1)
    rows, columns = np.ix_(*(np.arange(min(step, n) // 2, n, step) for n in coherence.shape))
    values = angles[rows, columns]
    opacity = _opacity(values, coherence[rows, columns, None])
    seen = opacity > 0
    row_index, column_index, _ = np.nonzero(seen)
    centres = np.column_stack([columns[0, column_index], rows[row_index, 0]])
    # Rows count downwards, angles upwards.
    arms = 0.42 * step * scale.directions(values[seen]) * (1, -1)
    strokes = list(np.stack([centres - arms, centres + arms], axis=1))
    colours = np.column_stack([scale.colours(values[seen]), opacity[seen]])

    def draw_crosses(axes: Axes) -> None:
        axes.add_collection(LineCollection(strokes, colors=colours, linewidths=1.1), autolim=False)

    return view.panel("both directions", _eight_bit(0.4 * grey[..., None]), draw_crosses)
