"""The time stepping that all models share: freeze the tensor, advance, and again."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from aniso_cli.engine.diffusion.divergence import Stepper, close_border
from aniso_cli.engine.diffusion.tensors import Tensors
from aniso_cli.engine.diffusion.volume import VolumeStepper
from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.runtime.execution import copied
from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

LEAST_CYCLES = 6
# With a reaction term, the cycles for each of its time constants.
REACTION_CYCLES = 8


@frozen(kw_only=True)
class Schedule:
    """How long a diffusion runs and in which steps, for a diffusivity of at most 1."""

    time: float
    #: The explicit scheme takes steps of `tau`. The filter against checkerboards has the strength
    #: `nu` in each, and `edge_nu` of that across edges.
    explicit: bool
    tau: float
    nu: float
    edge_nu: float = 1.0
    #: The reaction term is (f − u) / weight.
    weight: float = math.inf
    #: The tensor lets nothing flow across the border.
    closed: bool = True
    #: The most that flows through a pixel's side, if that is bounded; else 0.
    flux_bound: float = 0.0
    snapshot_count: int = 0
    #: The steps are those of the worst tile that there may be, so that all tiles take the same.
    for_any_tile: bool = False


def evolve(frame: Frame, schedule: Schedule, model: Callable[[Frame], Tensors]) -> Outcome:
    count = schedule.snapshot_count
    if schedule.time == 0:
        return Outcome(frame.planes, snapshots=(frame.planes,) * count)
    damping, data, shape = schedule.nu / schedule.tau, frame.planes, frame.planes.shape[1:]
    frame = frame.holding(copied(frame.planes))
    tensors, explicit, is_volume = model(frame), schedule.explicit, len(shape) == 3
    stepper: Stepper
    if is_volume:
        spacing = tensors.edges.spacing
        stepper = VolumeStepper(shape, frame.valid, damping, schedule.edge_nu, spacing)
    else:
        stepper = Stepper(shape, frame.valid, damping, data, 1 / schedule.weight, schedule.edge_nu)
    watch = _Watch(frame, schedule) if explicit else None

    def steps(duration: float) -> np.ndarray:
        if explicit:
            return np.array([[0, duration]], np.float32)
        worst = schedule.for_any_tile
        return cycle(duration, stepper.limit(tensors.largest(worst), worst))

    due = [schedule.time * (k / count) for k in range(1, count)]
    snapshots, iterations = [], 0
    for start, stop in pairwise(_step_times(schedule) if explicit else _cycle_times(schedule)):
        tensor = tensors.current()
        if schedule.closed and not is_volume:  # whose stepper sees to it
            close_border(tensor)
        # Snapshots branch off, so that asking for them leaves the result as it is.
        while due and due[0] <= stop:
            snapshots.append(frame.planes.copy())
            stepper.advance(snapshots[-1], tensor, steps(due.pop(0) - start))
        taken = steps(stop - start)
        stepper.advance(frame.planes, tensor, taken)
        iterations += len(taken)
        del tensor  # before the next is built
        if watch:
            watch.check(iterations)
    return Outcome(frame.planes, iterations, snapshots=(*snapshots, frame.planes)[:count])


def cycle(duration: float, limit: float) -> np.ndarray:
    """Fast explicit diffusion: the fewest (momentum, size) that cover `duration` stably.

    u ← a (u + τ A u) + (1 − a) u_before, with a = (4k + 2)/(2k + 3), covers τ n (n + 1)/3.
    """
    count = max(1, math.ceil(math.sqrt(3 * duration / limit + 0.25) - 0.5))
    k = np.arange(count)
    weights = (4 * k + 2) / (2 * k + 3)
    sizes = weights * (3 * duration / (count * (count + 1)))
    return np.stack([(weights - 1) * (k > 0), sizes], axis=1).astype(np.float32)


def _step_times(schedule: Schedule) -> Iterator[float]:
    count = math.ceil(schedule.time / schedule.tau * (1 - 1e-9))
    yield from (k * schedule.tau for k in range(count))
    yield schedule.time


def _cycle_times(schedule: Schedule) -> list[float]:
    """Short cycles first, while the noise goes and the tensor changes fast."""
    count = max(LEAST_CYCLES, math.ceil(3 * schedule.time ** (1 / 3)))
    count += min(math.ceil(REACTION_CYCLES * schedule.time / schedule.weight), 1000)
    return [schedule.time * (k / count) ** 1.5 for k in range(count + 1)]


class _Watch:
    """Stable diffusion never raises the variance, so a rise shows that the step is too long."""

    def __init__(self, frame: Frame, schedule: Schedule) -> None:
        self.frame, self.reacts = frame, schedule.weight < math.inf
        known = True if frame.valid is None or not frame.valid.any() else frame.valid
        self.mean = frame.planes.mean(
            tuple(range(1, frame.planes.ndim)), keepdims=True, where=known
        )
        self.least = self._deviation()
        # The flux of `tv` is bounded: past the limit the values flicker by about one step's worth.
        flicker = 4 * schedule.tau * schedule.flux_bound
        self.slack = flicker + 1e-5 * rms(frame.planes, frame.valid)

    def _deviation(self) -> float:
        return rms(self.frame.planes - self.mean, self.frame.valid)

    def check(self, step: int) -> None:
        deviation = self._deviation()
        if not deviation <= 1.02 * self.least + self.slack:
            raise InputError(
                f"the explicit scheme diverged at step {step}; lower --tau, or use --scheme fast"
            )
        if not self.reacts:  # which brings some of the variance back
            self.least = min(self.least, deviation)
