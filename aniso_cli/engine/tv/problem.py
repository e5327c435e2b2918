"""The dual problem min ½‖f − Kᵀp‖² over the dual set, and one FISTA step on it in NumPy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from aniso_cli.engine.execution import checkpoint, compiled, over_bands, side_by_side
from aniso_cli.engine.tv.schedule import primal_only, wavefronts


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
        self.u = np.empty_like(f)
        self.p = np.zeros(dual_shape, np.float32) if start is None else start
        self.q = self.p.copy()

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
            sweep, _, coefficients = self.kernels()
            run = partial(sweep, self.f, self.u, self.p, self.q, coefficients, momenta)
            for phase in wavefronts(self.f.shape[-2], self._row_work, len(momenta)):
                side_by_side([partial(run, schedule) for schedule in phase])
            return
        for momentum in momenta:
            checkpoint()
            u = self.f - self.adjoint(self.q)
            p = self.project(self.q + self.step * self.forward(u))
            self.p, self.q = p, p + momentum * (p - self.p)

    def gap(self) -> float:
        """Set u = f − Kᵀp and return the duality gap, which bounds ‖u − u*‖²."""
        if not compiled():
            self.u = self.f - self.adjoint(self.p)
            derivatives = self.forward(self.u).astype(np.float64)
            return self.penalty(derivatives, self.p) - float((derivatives * self.p).sum())
        sweep, row_gaps, coefficients = self.kernels()
        rows, none = self.f.shape[-2], np.zeros(0, np.float32)

        def update_primal(first: int, last: int) -> None:
            sweep(self.f, self.u, self.p, self.p, coefficients, none, primal_only(first, last))

        gaps = np.zeros(rows)
        over_bands(
            update_primal,
            rows,
            self._row_work,
        )
        over_bands(row_gaps, rows, self._row_work, self.u, self.p, coefficients, gaps)
        return float(gaps.sum())

    @property
    def _row_work(self) -> int:
        return self.f.size // self.f.shape[-2]


def lengths(vectors: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    return np.sqrt(np.square(vectors).sum(axis=axis, keepdims=True))


def into_ball(vectors: np.ndarray, radius: Any, axis: int | tuple[int, ...]) -> np.ndarray:
    return vectors * (radius / np.maximum(lengths(vectors, axis), np.maximum(radius, 1e-20)))
