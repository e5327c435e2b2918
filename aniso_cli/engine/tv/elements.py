"""Steered TV on multilinear finite elements, in two dimensions or three: `--as-printed`.

This is Grasmair and Lenzen's eq. 18. The integrand is taken at each vertex of each element, where
the gradient is a one-sided difference. That sees a checkerboard, and so needs no ν. It is plain
NumPy, for one component.
"""

import math
from itertools import product

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.engine.tv.fista import Dual
from aniso_cli.engine.tv.penalty import Norm
from aniso_cli.engine.tv.problem import into_ball, lengths

# Lenzen et al., 3.3: 1/λ, and the step over its limit 2/L.
DAMPING, STEP = 0.95, 0.99
STRIDE, MOST_ITERATIONS = 20, 2000
_SIDES = slice(None, -1), slice(1, None)


class Elements:
    """min Σ_elements mean_vertices ½(u − f)² + weight ‖M∇u‖. A dual is (vertices, axes, ...)."""

    def __init__(
        self, frame: Frame, steering: np.ndarray, weight: float, norm: Norm, outward: float = 1.0
    ) -> None:
        """`steering` is M as (rows of M, axes, elements...), with the axes in the array's order.

        The gradient is taken that share of the way `outward` from the centre to each vertex.
        """
        self.outward = np.float32(outward)
        self.f, self.steering, self.weight, self.norm = frame.planes[0], steering, weight, norm
        self.vertices = list(product(_SIDES, repeat=self.f.ndim))
        valid = np.ones(self.f.shape, bool) if frame.valid is None else frame.valid
        whole = np.all([valid[vertex] for vertex in self.vertices], axis=0)
        self.share = whole.astype(np.float32) / len(self.vertices)
        self.mass = np.zeros_like(self.f)
        for vertex in self.vertices:
            self.mass[vertex] += self.share
        self.count = int(np.count_nonzero(self.mass)) or 1
        self.lightness = (self.mass > 0) / np.maximum(self.mass, np.float32(1e-6))
        # Each element's own ‖M‖², by Gershgorin, times ‖∇‖².
        gram = np.abs(np.einsum("ia...,ja...->ij...", steering, steering)).sum(axis=1).max(axis=0)
        self.step = 1 / (4 * self.f.ndim * np.maximum(gram, np.float32(1e-6)))

    def _edges(self) -> list[tuple[int, int, tuple[slice, ...]]]:
        """Each vertex and axis, and where its difference lies among those along that axis."""
        return [
            (k, axis, (*vertex[:axis], slice(None), *vertex[axis + 1 :]))
            for k, vertex in enumerate(self.vertices)
            for axis in range(self.f.ndim)
        ]

    def forward(self, u: np.ndarray) -> np.ndarray:
        differences = [np.diff(u, axis=axis) for axis in range(u.ndim)]
        result = np.zeros((len(self.vertices), *self.steering.shape[1:]), np.float32)
        for k, axis, where in self._edges():
            result[k] += self.steering[:, axis] * differences[axis][where]
        return self._inward(result)

    def _inward(self, p: np.ndarray) -> np.ndarray:
        return p if self.outward == 1 else self.outward * p + (1 - self.outward) * p.mean(axis=0)

    def primal(self, p: np.ndarray) -> np.ndarray:
        flux = np.einsum("ia...,ki...->ka...", self.steering * self.share, self._inward(p))
        sums = [np.zeros_like(np.diff(self.f, axis=axis)) for axis in range(self.f.ndim)]
        for k, axis, where in self._edges():
            sums[axis][where] += flux[k, axis]
        zero = np.float32(0)
        divergence = sum(np.diff(s, axis=k, prepend=zero, append=zero) for k, s in enumerate(sums))
        return self.f + self.lightness * divergence

    def ascended(self, p: np.ndarray, factor: float) -> np.ndarray:
        """A projected gradient step of `factor`/L."""
        step = np.float32(factor) * self.step
        p = p + step * self.forward(self.primal(p))
        if self.norm == "quadratic":
            return p * (self.weight / (self.weight + step))
        if self.norm == "box":
            return p.clip(-self.weight, self.weight)
        return into_ball(p, np.float32(self.weight), axis=1)

    def error_bound(self, p: np.ndarray) -> float:
        """From the duality gap."""
        slopes = self.forward(self.primal(p)).astype(float)
        if self.norm == "quadratic":
            terms = np.square(self.weight * slopes - p) / (2 * self.weight)
        else:
            sizes = np.abs(slopes) if self.norm == "box" else lengths(slopes, 1) / self.f.ndim
            terms = self.weight * sizes - slopes * p
        return math.sqrt(max(float((terms * self.share).sum()), 0) / self.count)


def solve_on_elements(problem: Elements, tolerance: float, warm: Dual, damped: bool) -> Outcome:
    """By the `damped` projected gradient of Lenzen et al., or else by FISTA."""
    p = q = np.zeros_like(problem.forward(problem.f)) if warm.p is None else warm.p
    for done in range(1, MOST_ITERATIONS + 1):
        checkpoint()
        if damped:
            p = p + np.float32(DAMPING) * (problem.ascended(p, 2 * STEP) - p)
        else:
            p, earlier = problem.ascended(q, 1), p
            q = p + np.float32((done - 1) / (done + 3)) * (p - earlier)
        if done % STRIDE == 0 and (bound := problem.error_bound(p)) <= tolerance:
            break
    warm.p = p
    return Outcome(problem.primal(p)[None], done, bound <= tolerance, bound)
