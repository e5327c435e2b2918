"""The dual problem min ½‖f − Kᵀp‖² over the dual set, and one FISTA step on it in NumPy."""

import math
from abc import ABC, abstractmethod
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from aniso_cli.engine.runtime.dispatch import LINE, Kernel, lined
from aniso_cli.engine.runtime.execution import checkpoint, compiled, copied
from aniso_cli.engine.tv.schedule import in_wavefronts

# Iterations that run while their rows are in the cache.
BATCH = 16
# The step, over 1/‖K‖². With full momentum the iteration is stable up to 4/3, and whatever it
# reaches is judged by the gap.
STEP_FACTOR = 1.3
# It also raises the floor that rounding puts under the gap, so a long run goes on without it.
SAFE_FROM = 1024


def lined_zeros(*shape: int) -> np.ndarray:
    """Zeros whose rows start on cache lines and have at least one line to spare.

    Loads that straddle two lines would halve the kernels' speed.
    """
    padded = (*shape[:-1], lined(shape[-1]))
    flat = np.zeros(math.prod(padded) + LINE, np.float32)
    start = -(flat.ctypes.data // flat.itemsize) % LINE
    return flat[start : start + math.prod(padded)].reshape(padded)


class Problem(ABC):
    """A discretised penalty for the data `f`, with the iterates of its solver.

    Dual arrays have a border of zeros, which spares the kernels every special case.
    """

    #: At most step_factor/‖K‖².
    step: float
    step_factor = STEP_FACTOR
    #: The kernels of `advance` and of `gaps`.
    sweep: Kernel
    measure: Kernel

    def __init__(
        self, f: np.ndarray, dual_shape: tuple[int, ...], start: np.ndarray | None
    ) -> None:
        self.f = f
        self._lined_u = lined_zeros(*f.shape)
        self.u = self._lined_u[..., : f.shape[-1]]
        self.p = lined_zeros(*dual_shape) if start is None else start
        self.q = lined_zeros(*dual_shape)
        if start is not None:
            copied(start, out=self.q)

    @abstractmethod
    def forward(self, u: np.ndarray) -> np.ndarray:
        """K u, in the shape of the dual."""

    @abstractmethod
    def adjoint(self, p: np.ndarray) -> np.ndarray:
        """Kᵀ p."""

    @abstractmethod
    def project(self, p: np.ndarray) -> np.ndarray:
        """The proximal step of the dual: for a norm, the nearest point of its dual set."""

    @abstractmethod
    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> np.ndarray:
        """At each place: the penalty, given K u, plus its conjugate at p (zero for a norm)."""

    @abstractmethod
    def coefficients(self) -> tuple[Any, ...]:
        """What the kernels take between the iterates and the step."""

    def handed_on(self) -> np.ndarray:
        """The `start` of the next problem, after which this one is spent."""
        return self.p

    def iterate(self, done: int, due: int) -> None:
        """Go on from iteration `done` to `due`."""
        safe = [SAFE_FROM] if done < SAFE_FROM < due else []
        for first, last in pairwise(sorted({*range(done, due, BATCH), *safe, due})):
            if first == SAFE_FROM:
                self.step /= self.step_factor
            count = np.arange(first, last, dtype=np.float32)
            self.advance(count / (count + 4))

    def advance(self, momenta: np.ndarray) -> None:
        """One FISTA iteration for each momentum."""
        if compiled():
            self._run(self.sweep, momenta)
            return
        for momentum in momenta:
            checkpoint()
            u = self.f - self.adjoint(self.q)
            p = self.project(self.q + self.step * self.forward(u))
            self.p, self.q = p, p + momentum * (p - self.p)

    def gaps(self) -> np.ndarray:
        """Set u = f − Kᵀp. Returns each row's part of the duality gap, which bounds ‖u − u*‖²."""
        if not compiled():
            self.u[...] = self.f - self.adjoint(self.p)
            derivatives = self.forward(self.u).astype(np.float64)
            terms = self.penalty(derivatives, self.p), -derivatives * self.p
            return np.sum([term.sum(axis=(*range(term.ndim - 2), -1)) for term in terms], axis=0)[
                1:
            ]
        return self._run(self.measure, np.zeros(1, np.float32))

    def _run(self, kernel: Kernel, momenta: np.ndarray) -> np.ndarray:
        """Returns the gaps, if the kernel measures them."""
        gaps = np.zeros(self.f.shape[-2])
        iterates = self.f, self._lined_u, self.p, self.q
        run = partial(kernel, *iterates, *self.coefficients(), self.step, momenta, gaps)
        in_wavefronts(run, len(gaps), self.f.size // len(gaps), len(momenta))
        return gaps


def dual_radii(radius: float, level: np.ndarray | None, columns: int, left: int) -> np.ndarray:
    """radius · level, in the layout of a dual whose first pixel is at [1, left].

    Without a level, one row stands for all.
    """
    if level is None:
        radii = lined_zeros(1, columns)
        radii[:] = radius
        return radii
    radii = lined_zeros(len(level) + 1, columns)
    radii[1:, left : left + columns] = radius * level
    return radii


def lengths(vectors: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.sqrt(np.square(vectors).sum(axis=axis, keepdims=True))


def into_ball(vectors: np.ndarray, radius: Any, axis: int | tuple[int, ...]) -> np.ndarray:
    return vectors * (radius / np.maximum(lengths(vectors, axis), np.maximum(radius, 1e-20)))
