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
from aniso_cli.options import Settings

LEAST_CYCLES = 6
# With a reaction term, the cycles for each of its time constants.
REACTION_CYCLES = 8


def evolve(
    frame: Frame, settings: Settings, model: Callable[[Frame, Settings], Tensors]
) -> Outcome:
    """Diffuse up to `settings.time`, for a model whose g is at most 1.

    A `settings.weight` adds the reaction term (f − u) / weight.
    """
    count = settings.snapshot_count or 0
    if settings.time == 0:
        return Outcome(frame.planes, snapshots=(frame.planes,) * count)
    damping, pull = settings.nu / settings.tau, 1 / (settings.weight or math.inf)
    at_edges = 1.0 if settings.edge_nu is None else settings.edge_nu
    shape = frame.planes.shape[1:]
    stepper: Stepper
    if settings.volume:
        stepper = VolumeStepper(shape, frame.valid, damping, at_edges, settings.spacing)
    else:
        stepper = Stepper(shape, frame.valid, damping, frame.planes, pull, at_edges)
    frame = frame.holding(copied(frame.planes))
    tensors = model(frame, settings)
    explicit = settings.scheme == "explicit"
    # Steidl and Teuber's rule. Setzer et al. have none, and no minimiser obeys it.
    closed = not (settings.weight or (settings.as_printed and settings.model == "tv"))
    watch = _Watch(frame, settings) if explicit else None

    def steps(duration: float) -> np.ndarray:
        if explicit:
            return np.array([[0, duration]], np.float32)
        return cycle(duration, stepper.limit(tensors.largest()))

    due = [settings.time * (k / count) for k in range(1, count)]
    snapshots, iterations = [], 0
    for start, stop in pairwise(_step_times(settings) if explicit else _cycle_times(settings)):
        tensor = tensors.current()
        if closed and not settings.volume:  # whose stepper sees to it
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


def _step_times(settings: Settings) -> Iterator[float]:
    count = math.ceil(settings.time / settings.tau * (1 - 1e-9))
    yield from (k * settings.tau for k in range(count))
    yield settings.time


def _cycle_times(settings: Settings) -> list[float]:
    """Short cycles first, while the noise goes and the tensor changes fast."""
    count = max(LEAST_CYCLES, math.ceil(3 * settings.time ** (1 / 3)))
    count += min(math.ceil(REACTION_CYCLES * settings.time / (settings.weight or math.inf)), 1000)
    return [settings.time * (k / count) ** 1.5 for k in range(count + 1)]


class _Watch:
    """Stable diffusion never raises the variance, so a rise shows that the step is too long."""

    def __init__(self, frame: Frame, settings: Settings) -> None:
        self.frame, self.reacts = frame, bool(settings.weight)
        known = True if frame.valid is None or not frame.valid.any() else frame.valid
        self.mean = frame.planes.mean(
            tuple(range(1, frame.planes.ndim)), keepdims=True, where=known
        )
        self.least = self._deviation()
        # The flux of `tv` is bounded: past the limit the values flicker by about one step's worth.
        flicker = 4 * settings.tau * (settings.epsilon or 0)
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
