"""Before, after and what was taken away."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from aniso_cli.reports.display import MISSING, Display, fit_display, level_rgb, residual_limit
from aniso_cli.reports.framing import Overview, noise_by_place
from aniso_cli.reports.metrics import check_same_shape
from aniso_cli.reports.pictures.layout import LINE_HEIGHT, Panel, compose, drawable
from aniso_cli.reports.pictures.stacks import restoration_rows
from aniso_cli.reports.pictures.surface import surface_panels
from aniso_cli.reports.pictures.views import (
    View,
    describe_residual,
    describe_zoom,
    whole_and_zoom,
    whole_view,
)
from aniso_cli.reports.stack_preview import StackPreview
from aniso_cli.reports.text import number

LEVEL_CELLS = 48


def restoration_figure(
    before: np.ndarray,
    after: np.ndarray,
    *,
    title: str,
    colour: str,
    reference: np.ndarray | None = None,
    captions: tuple[str, str] = ("noisy", "restored"),
    surface: bool = False,
    shares: Mapping[str, np.ndarray] | None = None,
    stack_preview: StackPreview | None = None,
    origin: tuple[int, int] = (0, 0),
    overview: Overview | None = None,
) -> bytes:
    """Two frames, their reference if there is one, and their difference.

    `surface` adds the result in relief and a cross-section, which reveal staircases. `shares`
    maps each model's name to its part, 0 to 1, in every pixel. `stack_preview` adds the rest
    of a stack. Frames that are a part of the image begin at `origin`, and lie in the `overview`.
    """
    frames = [(captions[0], before), (captions[1], after)]
    if reference is not None:
        frames.append(("reference", reference))
    for _, frame in frames:
        check_same_shape(frame, before)
    clean = frames[-1][1]
    display = fit_display(overview.after if overview else clean, colour, [before, after])
    pair = (overview.before, overview.after) if overview else (before, after)
    limit = residual_limit([pair])
    whole, zoom = whole_and_zoom(clean, colour)

    def row(view: View, suffix: str) -> list[Panel]:
        images = [view.image(name + suffix, frame, display) for name, frame in frames]
        return [*images, view.difference(f"residual{suffix}", (before, after), limit)]

    extras = surface_panels(frames, whole, display) if surface else []
    if (levels := noise_by_place(*pair, LEVEL_CELLS))[np.isfinite(levels)].any():
        rgb, highest = level_rgb(levels)
        what = f"noise taken away, by place: 0 to {number(highest, 3)}"
        extras.append(whole_view(pair[0].shape).panel(what, rgb))
    if shares and _differ_by_place(shares):
        extras.append(_shares_panel(shares, whole))
    stack_rows, stack_note = (
        restoration_rows(stack_preview, colour, limit) if stack_preview else ([], "")
    )
    notes = (
        display.describe(*(frame for _, frame in frames)),
        "The residual is what was taken away.",
        describe_residual(before),
        describe_zoom(zoom, origin),
        stack_note,
    )
    rows = [row(whole, ""), row(zoom, f", zoom ×{zoom.enlarge}") if zoom else [], extras]
    if overview:
        rows.insert(0, _overview_row(overview, origin, before.shape, display, limit))
    return compose(title, " ".join(filter(None, notes)), rows + stack_rows)


def _overview_row(
    overview: Overview,
    origin: tuple[int, int],
    shape: tuple[int, ...],
    display: Display,
    limit: float,
) -> list[Panel]:
    """With a box around the part that the other rows show."""
    rows, columns = (
        slice(bisect_left(line, start), bisect_left(line, start + size))
        for line, start, size in zip((overview.rows, overview.columns), origin, shape, strict=False)
    )
    view = replace(whole_view(overview.after.shape), marked=(rows, columns))
    pair, sparse = (overview.before, overview.after), f"1 pixel in {overview.rows.step}²"
    names = (f"whole {name}, {sparse}" for name in ("input", "result"))
    images = [view.image(name, frame, display) for name, frame in zip(names, pair, strict=True)]
    return [*images, view.difference("whole residual", pair, limit)]


def _differ_by_place(shares: Mapping[str, np.ndarray]) -> bool:
    """Or their panel would be one flat colour."""
    leaders = np.argmax([share[::2, ::2] for share in shares.values()], axis=0)
    return bool(np.bincount(leaders.ravel()).max() < 0.98 * leaders.size)


def _shares_panel(shares: Mapping[str, np.ndarray], view: View) -> Panel:
    colours = colormaps["tab10"](np.arange(len(shares)) % 10)[:, :3]
    parts = np.dstack([view.averaged(share[..., None]) for share in shares.values()])
    valid = np.isfinite(parts).all(axis=2)
    parts = np.where(valid[..., None], parts, 0.0)
    # The larger share sets the hue; an even mixture of colours would be grey nearly everywhere.
    hues = parts**4 / np.maximum((parts**4).sum(axis=2, keepdims=True), 1e-12)
    rgb = np.rint(255 * np.clip(hues @ colours, 0, 1)).astype(np.uint8)
    rgb[~valid] = MISSING
    overall = parts.sum(axis=(0, 1)) / max(valid.sum(), 1)

    def draw_legend(axes: Axes) -> None:
        axes.legend(
            [Patch(color=tuple(colour)) for colour in colours],
            [f"{part:.0%} {drawable(name)}" for name, part in zip(shares, overall, strict=True)],
            loc="upper left",
            bbox_to_anchor=(0, 0),
            borderaxespad=0.2,
        )

    panel = view.panel("which model went where", rgb, draw_legend)
    return replace(panel, below=LINE_HEIGHT * len(shares))
