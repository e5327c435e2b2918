"""The dual problem min ½‖f − Kᵀp‖² over the dual set, and one FISTA step on it in NumPy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aniso_cli.engine.execution import checkpoint, compiled, over_bands, side_by_side
from aniso_cli.engine.tv.schedule import primal_only, wavefronts

#: Floats in a cache line.
LINE = 16
SCRATCH_ROWS = 4


def lined_zeros(*shape: int) -> np.ndarray:
    """Zeros whose rows start on cache lines and have at least one line to spare.

    Loads that straddle two lines would halve the kernels' speed.
    """
    padded = (*shape[:-1], LINE * (math.ceil(shape[-1] / LINE) + 1))
    flat = np.zeros(math.prod(padded) + LINE, np.float32)
    start = -(flat.ctypes.data // flat.itemsize) % LINE
    return flat[start : start + math.prod(padded)].reshape(padded)


class Problem(ABC):
    """A discretised penalty for the data `f`, with the iterates of its solver.

    Dual arrays have a border of zeros, which spares the kernels every special case.
    """

    #: At most 1/‖K‖².
    step: float

    def __init__(
        self, f: np.ndarray, dual_shape: tuple[int, ...], start: np.ndarray | None
    ) -> None:
        self.f = f
        self._lined_u = lined_zeros(*f.shape)
        self.u = self._lined_u[..., : f.shape[-1]]
        self.p = lined_zeros(*dual_shape) if start is None else start
        self.q = lined_zeros(*dual_shape)
        if start is not None:
            self.q[...] = start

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
    def penalty(self, derivatives: np.ndarray, p: np.ndarray) -> float:
        """The penalty of u, given K u, plus its conjugate at p (zero for a norm)."""

    @abstractmethod
    def kernels(self) -> tuple[Callable[..., None], Callable[..., None], tuple[Any, ...]]:
        """The fused `sweep` and `row_gaps`, and the coefficients that both take."""

    def advance(self, momenta: np.ndarray) -> None:
        """One FISTA iteration for each momentum."""
        if compiled():
            for phase in wavefronts(self.f.shape[-2], self._row_work, len(momenta)):
                side_by_side([partial(self._sweep, self.q, momenta, order) for order in phase])
            return
        for momentum in momenta:
            checkpoint()
            u = self.f - self.adjoint(self.q)
            p = self.project(self.q + self.step * self.forward(u))
            self.p, self.q = p, p + momentum * (p - self.p)

    def gap(self) -> float:
        """Set u = f − Kᵀp and return the duality gap, which bounds ‖u − u*‖²."""
        if not compiled():
            self.u[...] = self.f - self.adjoint(self.p)
            derivatives = self.forward(self.u).astype(np.float64)
            return self.penalty(derivatives, self.p) - float((derivatives * self.p).sum())
        _, row_gaps, coefficients = self.kernels()
        gaps = np.zeros(self.f.shape[-2])

        def update_primal(first: int, last: int) -> None:
            self._sweep(self.p, np.zeros(0, np.float32), primal_only(first, last))

        def measure(first: int, last: int) -> None:
            row_gaps(self._lined_u, self.p, coefficients, gaps, first, last, self._scratch())

        over_bands(update_primal, len(gaps), self._row_work)
        over_bands(measure, len(gaps), self._row_work)
        return float(gaps.sum())

    def _sweep(self, q: np.ndarray, momenta: np.ndarray, order: np.ndarray) -> None:
        sweep, _, coefficients = self.kernels()
        sweep(self.f, self._lined_u, self.p, q, coefficients, momenta, order, self._scratch())

    def _scratch(self) -> np.ndarray:
        return lined_zeros(SCRATCH_ROWS + self.p.shape[0] * self.p.shape[1], self.f.shape[-1])

    @property
    def _row_work(self) -> int:
        return self.f.size // self.f.shape[-2]


def lengths(vectors: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.sqrt(np.square(vectors).sum(axis=axis, keepdims=True))


def into_ball(vectors: np.ndarray, radius: Any, axis: int | tuple[int, ...]) -> np.ndarray:
    return vectors * (radius / np.maximum(lengths(vectors, axis), np.maximum(radius, 1e-20)))
