"""The one driver of every TV problem: FISTA on the dual, stopped by the duality gap."""

import math
from dataclasses import dataclass

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.tv.cells import CellProblem
from aniso_cli.engine.tv.forward import ForwardProblem
from aniso_cli.engine.tv.penalty import AnyPenalty, ForwardPenalty, Penalty
from aniso_cli.engine.tv.problem import Problem
from aniso_cli.engine.tv.volume import VolumeProblem

BATCH = 16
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


def error_bound(problem: Problem, frame: Frame) -> float:
    """A certified upper bound on RMS(u − u*) over the valid samples."""
    pixels = frame.planes[0].size if frame.valid is None else np.count_nonzero(frame.valid)
    return math.sqrt(max(problem.gap(), 0.0) / max(pixels * len(frame.planes), 1))


def solve(
    frame: Frame,
    penalty: AnyPenalty,
    tolerance: float,
    warm: Dual | None = None,
    limit: int = MOST_ITERATIONS,
    least: float = 0,
) -> Outcome:
    """Minimise ½‖u − f‖² + penalty until the error is certified below `tolerance`.

    With a tolerance of 0 it runs exactly `limit` iterations, rounded up to a batch. It does not
    stop before `least`.
    """
    if penalty.weight == 0:
        return Outcome(frame.planes, error_bound=0.0)
    problem = discretise(frame, penalty, warm.p if warm else None)
    del penalty  # frees the steering, of which the problem holds a scaled copy
    done, next_check = 0, least if tolerance else limit
    best, best_at = math.inf, 0
    while True:
        count = np.arange(done, done + BATCH, dtype=np.float32)
        problem.advance(count / (count + 4))
        done += BATCH
        if done < next_check:
            continue
        bound = error_bound(problem, frame)
        if bound < 0.99 * best:
            best, best_at = bound, done
        if bound <= tolerance or done >= limit or done - best_at > PATIENCE:
            break
        # The bound falls like 1/n or a little faster, so most checks can be skipped.
        next_check = min(int(done * min((bound / tolerance) ** 0.65, 3.0)), limit)
    if warm is not None:
        warm.p = problem.p
    u = problem.u
    del problem  # makes room for the copy
    return Outcome(np.ascontiguousarray(u), done, bound <= tolerance, bound)
