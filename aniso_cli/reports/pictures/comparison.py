"""Several images beside their reference, with their errors on one scale."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.reports.display import fit_display, residual_limit
from aniso_cli.reports.metrics import check_same_shape
from aniso_cli.reports.pictures.layout import compose
from aniso_cli.reports.pictures.views import describe_residual, describe_zoom, whole_and_zoom

IMAGES_PER_ROW = 4


def comparison_figure(
    reference: np.ndarray, images: Sequence[tuple[str, np.ndarray]], *, title: str, colour: str
) -> bytes:
    """The reference and the named images, each above its error."""
    frames = [frame for _, frame in images]
    for frame in frames:
        check_same_shape(reference, frame)
    display = fit_display(reference, colour, frames)
    limit = residual_limit([(frame, reference) for frame in frames])
    whole, zoom = whole_and_zoom(reference, colour)
    reference_panel = whole.image("reference", reference, display)
    blank = replace(reference_panel, title="", draw=lambda axes: axes.set_axis_off())

    rows = []
    for start in range(0, len(images), IMAGES_PER_ROW):
        group = images[start : start + IMAGES_PER_ROW]
        rows.append([reference_panel, *(whole.image(*named, display) for named in group)])
        errors = [whole.difference("error", (frame, reference), limit) for _, frame in group]
        rows.append([blank, *errors])
        if zoom:
            zoomed = [reference, *(frame for _, frame in group)]
            panels = [zoom.image(f"zoom ×{zoom.enlarge}", frame, display) for frame in zoomed]
            rows.append(panels)
    notes = (
        display.describe(reference, *frames),
        "An error is the image minus the reference.",
        describe_residual(reference),
        describe_zoom(zoom),
    )
    return compose(title, " ".join(filter(None, notes)), rows)
