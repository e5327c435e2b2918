"""Colour scales for angles and shears, with their legends and histograms.

Grey means "uncertain" in the maps, so no scale passes through it.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from aniso_cli.frozen import frozen
from aniso_cli.reports.display import gradient
from aniso_cli.reports.pictures.layout import Panel

HUE_CIRCLE = (
    (0, 175, 215),
    (60, 105, 245),
    (160, 80, 225),
    (230, 70, 150),
    (240, 70, 50),
    (245, 150, 20),
    (200, 200, 20),
    (40, 185, 90),
    (0, 175, 215),
)
LEFT_TO_RIGHT = ((40, 70, 220), (0, 175, 200), (235, 220, 70), (245, 135, 25), (205, 25, 45))
BINS = 91
CHART_WIDTH = 480
CHART_HEIGHT = 230
CHUNK_ROWS = 256


@frozen
class Scale:
    """Colours for −`limit` to `limit`: cyclic for angles in degrees, diverging for shears."""

    limit: float
    cyclic: bool

    def within(self, values: np.ndarray) -> np.ndarray:
        if self.cyclic:
            return (values + self.limit) % (2 * self.limit) - self.limit
        return np.clip(values, -self.limit, self.limit)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """Red, green and blue in 0..1."""
        position = (self.within(values) / self.limit + 1) / 2
        return gradient(HUE_CIRCLE if self.cyclic else LEFT_TO_RIGHT, position) / 255

    def directions(self, values: np.ndarray) -> np.ndarray:
        """Unit vectors (x, y) along the structure, y up."""
        radians = np.radians(values) if self.cyclic else np.arctan2(1, values)
        return np.stack([np.cos(radians), np.sin(radians)], axis=-1)

    def ticks(self) -> tuple[np.ndarray, Sequence[str]]:
        values = np.linspace(-self.limit, self.limit, 7 if self.cyclic else 5)
        unit = "°" if self.cyclic else ""
        return values, [f"{value:g}{unit}".replace("-", "−") for value in values]


def legend_panel(scale: Scale) -> Panel:
    """A fan of rays, each drawn in the direction that its colour stands for."""

    def draw(axes: Axes) -> None:
        values = np.linspace(-scale.limit, scale.limit, 25)
        tips = scale.directions(values)
        rays = list(np.stack([0.25 * tips, tips], axis=1))
        axes.add_collection(LineCollection(rays, colors=scale.colours(values), linewidths=2.2))
        ticks, labels = scale.ticks()
        places = 1.24 * scale.directions(ticks)
        for (x, y), label in zip(places, labels, strict=True):
            axes.text(x, y, label, ha="center", va="center")
        axes.update_datalim([(0, 0), *places])
        axes.margins(0.08)
        axes.autoscale_view()
        axes.set_aspect("equal", adjustable="datalim")
        axes.set_axis_off()

    return Panel("direction" if scale.cyclic else "lean", 300, CHART_HEIGHT + 40, draw)


def histogram_panel(scale: Scale, values: np.ndarray, coherence: np.ndarray) -> Panel:
    """How much coherence each value has, over all of `values` (rows, columns, layers)."""
    edges = np.linspace(-scale.limit, scale.limit, BINS + 1)
    centres = (edges[:-1] + edges[1:]) / 2
    totals = np.zeros(BINS)
    for top in range(0, len(values), CHUNK_ROWS):
        chunk = values[top : top + CHUNK_ROWS]
        weights = np.broadcast_to(coherence[top : top + CHUNK_ROWS, :, None], chunk.shape)
        known = np.isfinite(chunk) & np.isfinite(weights)
        within = scale.within(chunk[known].astype(np.float64))
        totals += np.histogram(within, BINS, (edges[0], edges[-1]), weights=weights[known])[0]
    percent = 100 * totals / (totals.sum() or 1)

    def draw(axes: Axes) -> None:
        tallest = percent.max() or 1
        bars = {"width": edges[1] - edges[0], "color": scale.colours(centres), "antialiased": False}
        axes.bar(centres, percent, **bars)
        axes.bar(centres, -0.05 * tallest, bottom=-0.02 * tallest, **bars)
        axes.set(xlim=(edges[0], edges[-1]), ylim=(-0.07 * tallest, 1.05 * tallest), ylabel="%")
        axes.set_xticks(*scale.ticks())

    title = "histogram, weighted by coherence"
    return Panel(title, CHART_WIDTH, CHART_HEIGHT, draw, left=60, below=30)
