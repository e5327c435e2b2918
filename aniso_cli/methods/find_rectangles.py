"""`find-rectangles`: cartoon, Canny edges, windowed Hough transform (Steidl and Teuber, 5)."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.methods import defaults, maps, tvqp
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import Settings

MIN_SIZE, MAX_SIZE, MIN_SCORE = 10.0, 400.0, 0.7
# Texture counts as noise of this share of the picture's range, so that it too is flattened.
TEXTURE = 0.08
# The cartoon's weight, over noise and texture together.
WEIGHT = 1.2


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    bounds = given.filled(
        min_size=min(MIN_SIZE, max((given.max_size or MAX_SIZE) / 2, 4.0)),
        max_size=max(MAX_SIZE, 2 * (given.min_size or 0)),
        min_score=MIN_SCORE,
    )
    if bounds.min_size > bounds.max_size:
        raise OptionError(
            f"--min-size {bounds.min_size:g} is above --max-size {bounds.max_size:g}; swap them"
        )
    clutter = math.hypot(survey.level, TEXTURE * survey.span)
    weight = defaults.tidy(given.factor * WEIGHT * clutter)
    cartoon = tvqp.plan(
        survey, given.filled(model="rotated", weight=weight, angles=None, sigma=None, rho=None)
    )
    used = bounds | cartoon.settings.filled(weight=None, angles=None, sigma=None, rho=None)
    reach = (
        math.ceil(used.max_size / math.sqrt(2))
        + defaults.tv_reach(used.weight / clutter)
        + maps.steering_reach(survey, cartoon.settings)
    )
    job = partial(run, cartoon.settings.per(survey.unit, {}), max(clutter / survey.unit, 1.0))
    return replace(cartoon, settings=used, run=job, reach=reach, pixel_bytes=90, paced=False)


def run(
    smoothing: Settings, clutter: float, frame: engine.Frame, settings: Settings
) -> engine.Outcome:
    return engine.with_rectangles(frame, tvqp.run(frame, smoothing), clutter, settings)


COMMAND = Command(
    name="find-rectangles",
    help="""Find rectangles, such as roofs.

    Makes a cartoon of the image, and searches its edges. The output is .json, .csv or .geojson;
    corners are (column, row) in pixels, and map coordinates in the GeoJSON of a GeoTIFF.""",
    examples="""aniso find-rectangles noisy.tif -o found.json --plot found.png
    aniso find-rectangles noisy.tif -o found.geojson --min-size 20 --max-size 120""",
    options="min_size max_size min_score noise strength weight angles sigma rho cartoon edges",
    plan=plan,
    output=Output.OUTLINES,
    ample_side=900,
)
