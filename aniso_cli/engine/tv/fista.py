"""The one driver of every TV problem: FISTA on the dual, stopped by the duality gap."""

import math
from dataclasses import dataclass

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.runtime.execution import copied
from aniso_cli.engine.runtime.iteration_counts import Stopping
from aniso_cli.engine.tv import coarse
from aniso_cli.engine.tv.cells import CellProblem
from aniso_cli.engine.tv.forward import ForwardProblem
from aniso_cli.engine.tv.penalty import AnyPenalty, ForwardPenalty, Penalty
from aniso_cli.engine.tv.problem import BATCH, Problem
from aniso_cli.engine.tv.volume import VolumeProblem

# The fewest iterations between two checks.
STRIDE = 8
MOST_ITERATIONS = 50_000
# Rounding in float32 puts a floor under the gap; give up after this long without progress.
PATIENCE = 2_000


@dataclass
class Dual:
    """Carries the dual from one solve to the next, as a warm start."""

    p: np.ndarray | None = None


def discretise(frame: Frame, penalty: AnyPenalty, start: np.ndarray | None = None) -> Problem:
    if isinstance(penalty, Penalty):
        return CellProblem(frame, penalty, start)
    if isinstance(penalty, ForwardPenalty):
        return ForwardProblem(frame, penalty, start)
    return VolumeProblem(frame, penalty, start)


def error_bound(problem: Problem, frame: Frame, crops: int = 1) -> float:
    """A certified upper bound on RMS(u − u*) over the valid samples, in the worst of the crops."""
    gaps = problem.gaps().reshape(crops, -1).sum(axis=1)
    pixels = frame.planes[0].size / crops
    if frame.valid is not None:
        pixels = np.array([np.count_nonzero(crop) for crop in np.split(frame.valid, crops)])
    return math.sqrt(max((gaps / np.maximum(pixels * len(frame.planes), 1)).max(), 0.0))


def solve(
    frame: Frame,
    penalty: AnyPenalty,
    tolerance: float,
    warm: Dual | None = None,
    limit: int = MOST_ITERATIONS,
) -> Outcome:
    """Minimise ½‖u − f‖² + penalty until the error is certified below `tolerance`.

    With a tolerance of 0 it runs exactly `limit` iterations.
    """
    if penalty.weight == 0:
        return Outcome(frame.planes, error_bound=0.0)
    start = warm.p if warm else None
    problem: Problem
    if start is None and coarse.is_heavy(penalty, tolerance):
        problem = coarse.started(frame, penalty, tolerance)
    else:
        problem = discretise(frame, penalty, start)
    del penalty  # frees the steering, of which the problem holds a scaled copy
    shared = frame.stopping if tolerance and frame.stopping else Stopping()
    done, due = 0, min(max(shared.next_least(), BATCH), limit) if tolerance else limit
    best, best_at = math.inf, 0
    while True:
        problem.iterate(done, due)
        done = due
        bound = error_bound(problem, frame, shared.crops)
        if bound < 0.99 * best:
            best, best_at = bound, done
        if bound <= tolerance or done >= limit or done - best_at > PATIENCE:
            break
        # The bound falls like 1/n or a little faster, so most checks can be skipped.
        due = min(_rounded_up(done * min((bound / tolerance) ** 0.65, 3.0)), limit)
    shared.own.iterations.append(done)
    if warm is not None:
        warm.p = problem.handed_on()
    u = problem.u
    del problem  # makes room for the copy
    return Outcome(copied(u), done, bound <= tolerance, bound)


def _rounded_up(iterations: float) -> int:
    return STRIDE * math.ceil(iterations / STRIDE)
