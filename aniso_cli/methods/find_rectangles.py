"""`find-rectangles`: cartoon, Canny edges, windowed Hough transform (Steidl and Teuber, 5)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.methods import defaults, steering, tvqp
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import Settings, given_or

MIN_SIZE, MAX_SIZE, MIN_SCORE = 10.0, 400.0, 0.7
# Texture counts as noise of this share of the picture's range, so that it too is flattened.
TEXTURE = 0.08
# The cartoon's weight, over noise and texture together.
WEIGHT = 1.2


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    sought = engine.Sought(
        min_size=given.min_size or min(MIN_SIZE, max((given.max_size or MAX_SIZE) / 2, 4.0)),
        max_size=given.max_size or max(MAX_SIZE, 2 * (given.min_size or 0)),
        min_score=given_or(given.min_score, MIN_SCORE),
        angles=steering.guide("angles", given.angles),
    )
    if sought.min_size > sought.max_size:
        raise OptionError(
            f"--min-size {sought.min_size:g} is above --max-size {sought.max_size:g}; swap them"
        )
    clutter = math.hypot(survey.level, TEXTURE * survey.span)
    weight = given_or(given.weight, defaults.tidy(given.factor * WEIGHT * clutter))
    cartoon = tvqp.plan(
        survey, given.filled(model="rotated", weight=weight, angles=None, sigma=None, rho=None)
    )
    used = Settings(min_size=sought.min_size, max_size=sought.max_size, min_score=sought.min_score)
    used |= cartoon.settings.filled(weight=None, angles=given.angles, sigma=None, rho=None)
    reach = (
        math.ceil(sought.max_size / math.sqrt(2))
        + defaults.tv_reach(weight / clutter)
        + steering.reach(survey, cartoon.settings)
    )
    job = partial(_run, cartoon.run, max(clutter / survey.unit, 1.0), sought)
    made = replace(cartoon, settings=used, run=job, stops_when_certified=False)
    return made.needing(reach=reach, pixel_bytes=90)


def _run(
    smooth: Callable[[engine.Frame], engine.Outcome],
    clutter: float,
    sought: engine.Sought,
    frame: engine.Frame,
) -> engine.Outcome:
    return engine.with_rectangles(frame, smooth(frame), clutter, sought)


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
