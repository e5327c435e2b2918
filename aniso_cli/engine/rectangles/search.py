"""From edges to a list in which every rectangle appears once."""

import cmath
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.rectangles.box import Box, Rectangle
from aniso_cli.engine.rectangles.edges import edge_normals, support
from aniso_cli.engine.rectangles.fit import confirmed, fitted
from aniso_cli.engine.rectangles.runs import straight_runs
from aniso_cli.engine.rectangles.votes import EdgePixels, proposals
from aniso_cli.engine.runtime.execution import checkpoint, map_threads
from aniso_cli.engine.steering.angles import EstimatedAngles, Guide
from aniso_cli.frozen import frozen

# A proposal's sides may be this many pixels off, and a fitted rectangle's this many.
ROUGH, FINE = 2.0, 0.5
# What fitting may add to a score. Proposals further below the bar are not worth the time.
GAIN = 0.1
# A rectangle adds nothing if smaller ones explain more than this share of its edges.
EXPLAINED = 0.6
# The lowest step that counts as an edge, over the clutter.
STEP = 0.3
# The cartoon is clean, so its angle map can be local enough to tell neighbours apart.
CARTOON_ANGLES = EstimatedAngles(estimator="tensor", sigma=1.0, rho=4.0)
# How far a rectangle may be turned against the user's angles, in degrees.
ANGLE_LEEWAY = 10.0
# Later components hold little but noise.
COMPONENTS = 3
# Proposals that are fitted at once.
BATCH = 48

Scored = tuple[float, Box]


@frozen(kw_only=True)
class Sought:
    """The bounds on a rectangle's sides, in pixels, on its score, and maybe on its angle."""

    min_size: float
    max_size: float
    min_score: float
    angles: Guide | None = None


def with_rectangles(frame: Frame, outcome: Outcome, clutter: float, sought: Sought) -> Outcome:
    """`outcome` is the frame's cartoon, and `clutter` its noise and texture together."""
    cartoon = frame.holding(outcome.planes[:COMPONENTS])
    normals = edge_normals(cartoon, STEP * clutter)
    boxes, wanted = [], sought.angles.on(frame) if sought.angles else None
    if normals.any():
        if wanted is None:
            directions = CARTOON_ANGLES.radians(CARTOON_ANGLES.tensor(cartoon, 2))
        else:
            directions = np.radians(wanted)
        boxes = search(_without_gaps(frame), normals, directions, clutter, sought)
    found = [box.rectangle(score, frame.origin) for score, box in boxes]
    if wanted is not None:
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


def search(
    planes: np.ndarray, normals: np.ndarray, turns: np.ndarray, clutter: float, sought: Sought
) -> list[Scored]:
    """Best first. `planes` is the image, `normals` the cartoon's edges, `turns` in radians."""
    shortest, longest = sought.min_size, sought.max_size
    proposed: list[Scored] = []
    edges = EdgePixels(normals)
    for run in straight_runs(normals, turns, max(shortest / 2, 3)):
        checkpoint()
        if run.length < 1.5 * longest:
            proposed += proposals(run, edges, max(shortest - ROUGH, 3), longest + ROUGH)

    hopeful = sought.min_score - GAIN
    rough = [box for _, box in _distinct([p for p in proposed if p[0] >= hopeful + GAIN / 2], 0)]

    def supported(boxes: Sequence[Box], least: float) -> list[Scored]:
        scored = zip(support(boxes, normals)[0].tolist(), boxes, strict=True)
        return [(score, box) for score, box in scored if score >= least]

    def proven(first: int) -> list[Scored]:
        boxes = [box for _, box in supported(rough[first : first + BATCH], hopeful)]
        return [
            (score, box)
            for score, box in supported(fitted(boxes, planes), sought.min_score)
            if shortest - FINE <= box.lengths.min() and box.lengths.max() <= longest + FINE
            if confirmed(box, planes, clutter)
        ]

    found = list(chain(*map_threads(proven, range(0, len(rough), BATCH))))
    return _best_first(_without_unions(_distinct(found, 0.2), normals))


def _best_first(boxes: Sequence[Scored]) -> list[Scored]:
    return sorted(boxes, key=lambda scored: -scored[0])


def _distinct(boxes: Sequence[Scored], slack: float) -> list[Scored]:
    """The best of those whose outlines agree to a pixel and `slack` of the shorter side."""
    if not boxes:
        return []
    boxes = _best_first(boxes)
    extents = np.array([_extents(box) for _, box in boxes])
    tree, beaten, kept = KDTree(extents), np.zeros(len(boxes), bool), []
    for k, (score, box) in enumerate(boxes):
        if not beaten[k]:
            kept.append((score, box))
            radius = 1 + slack * box.lengths.min()
            beaten[tree.query_ball_point(extents[k], radius, p=np.inf)] = True
    return kept


def _extents(box: Box) -> list[float]:
    """How far the box reaches in eight directions, whichever of its sides comes first."""
    turns = [cmath.exp(-0.25j * cmath.pi * k) for k in range(8)]
    return [
        (box.centre * turn).real
        + (box.width * abs((box.axis * turn).real) + box.height * abs((box.axis * turn).imag)) / 2
        for turn in turns
    ]


def _without_unions(boxes: Sequence[Scored], normals: np.ndarray) -> list[Scored]:
    """Drop outlines around aligned neighbours, which only borrow their edges."""
    taken, kept = np.zeros(normals.size, bool), []
    for score, box in sorted(boxes, key=lambda scored: scored[1].width * scored[1].height):
        pixels = np.unique(support([box], normals)[1])
        if np.count_nonzero(taken[pixels]) <= EXPLAINED * len(pixels):
            taken[pixels] = True
            kept.append((score, box))
    return kept
