"""`find-rectangles`: cartoon, Canny edges, windowed Hough transform (Steidl and Teuber, 5)."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.hough.edges import edge_normals
from aniso_cli.engine.hough.search import search
from aniso_cli.engine.methods import defaults, maps, tvqp
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.rectangle import Rectangle
from aniso_cli.engine.steering.angles import angles, guide
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.options import Settings

MIN_SIZE, MAX_SIZE, MIN_SCORE = 10.0, 400.0, 0.7
# Texture counts as noise of this share of the picture's range, so that it too is flattened.
TEXTURE = 0.08
# The cartoon's weight and the lowest step that counts as an edge, over noise and texture together.
WEIGHT, STEP = 1.2, 0.3
# The cartoon is clean, so its angle map can be local enough to tell neighbours apart.
CARTOON_ANGLES = Settings(estimator="tensor", sigma=1.0, rho=4.0)
# How far a rectangle may be turned against the user's angles, in degrees.
ANGLE_LEEWAY = 10.0
# Later components hold little but noise.
COMPONENTS = 3


def plan(survey: Survey, given: Settings) -> Plan:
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
        + maps.steering_reach(cartoon.settings)
    )
    job = partial(run, cartoon.settings.per(survey.unit), max(clutter / survey.unit, 1.0))
    return replace(cartoon, settings=used, run=job, reach=reach, pixel_bytes=90, paced=False)


def run(smoothing: Settings, clutter: float, frame: Frame, settings: Settings) -> Outcome:
    outcome = tvqp.run(frame, smoothing)
    cartoon = frame.holding(outcome.planes[:COMPONENTS])
    normals = edge_normals(cartoon, STEP * clutter)
    boxes = []
    if normals.any():
        directions = angles(cartoon, CARTOON_ANGLES | settings.filled(angles=None))
        boxes = search(_without_gaps(frame), normals, directions, clutter, settings)
    found = [box.rectangle(score, frame.origin) for score, box in boxes]
    if (wanted := guide(frame, settings, "angles")) is not None:
        found = [rectangle for rectangle in found if _follows(rectangle, wanted, frame.origin)]
    return replace(outcome, layers={"edges": normals != 0}, rectangles=tuple(found))


def _without_gaps(frame: Frame) -> np.ndarray:
    """The first components, with missing pixels filled from their neighbours."""
    first = frame.holding(frame.planes[:COMPONENTS])
    if frame.valid is None:
        return first.planes
    return np.where(frame.valid, first.planes, first.smoothed(2.0))


def _follows(rectangle: Rectangle, wanted: np.ndarray, origin: tuple[int, int]) -> bool:
    """Whether it has the map's angle at the middles of its sides, where a map is reliable."""
    corners = np.array(rectangle.corners)[:, ::-1] - origin
    middles = np.rint((corners + np.roll(corners, 1, axis=0)) / 2).astype(int)
    rows, columns = np.clip(middles, 0, np.array(wanted.shape) - 1).T
    differences = (wanted[rows, columns] - rectangle.angle + 45) % 90 - 45
    return bool(np.median(np.abs(differences)) <= ANGLE_LEEWAY)
