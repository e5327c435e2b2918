"""The pictures of a job: its figure, and its part of the HTML report."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aniso_cli.api.summary import angle_period, share_layers
from aniso_cli.engine.plan import Plan

# Figures of images that run in tiles show this much of the middle tile.
TILE_VIEW = 1024


@dataclass(frozen=True)
class View:
    """One frame, or a part of one, as (rows, columns, bands)."""

    before: np.ndarray
    after: np.ndarray
    reference: np.ndarray | None
    layers: dict[str, np.ndarray]
    #: (frame, row, column) of its first pixel.
    origin: tuple[int, int, int]
    #: Says which part it is, if not the whole image.
    part: str


def figure(view: View, plan: Plan, record: dict[str, Any], colour: str) -> bytes:
    from aniso_cli.reports import pictures

    method = ", ".join(dict.fromkeys(filter(None, (record["command"], record["model"]))))
    shared = {"title": f"{record['input']}{view.part}: {method}", "colour": colour}
    if "rectangles" in record:
        frame, row, column = view.origin
        found = [
            np.array(r["corners"]) - (column, row)
            for r in record["rectangles"]
            if r["frame"] == frame
        ]
        size = view.before.shape[1::-1]
        shown = [
            corners for corners in found if ((corners >= 0) & (corners < size)).all(axis=1).any()
        ]
        return pictures.rectangles_figure(view.before, shown, **shared)
    if plan.map_bands and (period := angle_period(plan)):
        return pictures.angle_figure(
            view.before, view.after, view.layers["coherence"], period=period, **shared
        )
    if plan.map_bands:
        return pictures.shear_figure(
            view.before, view.after[..., 0], view.layers["coherence"], **shared
        )
    return pictures.restoration_figure(
        view.before,
        view.after,
        reference=view.reference,
        captions=(
            _caption("input", record.get("psnr_before")),
            _caption("restored", record.get("psnr")),
        ),
        surface=record["command"] == "gwl",
        shares=share_layers(view.layers) or None,
        **shared,
    )


def preview(view: View, colour: str, count: int) -> Any:
    from aniso_cli.reports import page

    return page.preview(view.before, view.after, colour=colour, count=count)


def _caption(name: str, psnr: float | None) -> str:
    return name if psnr is None else f"{name}, {psnr:.2f} dB"
