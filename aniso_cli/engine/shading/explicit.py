"""Equation 12 of Lu, Huangfu and Huang by explicit time steps, for u in units of the contrast.

    u_t = −Δ(Δu / (g |Δu|)) + div(|Δu| ∇u / g³) − λ (u − f),      g = √(1 + |∇u|²)

Magnitudes are root mean squares over the components, which so share their edges.

A run cannot diverge: the first term is bounded, and the second makes no new extremum once its
conductance is capped. Uncapped, it oscillates beside every edge that is high for the contrast.
"""

import math
from typing import Any

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import checkpoint, compiled, over_bands
from aniso_cli.engine.tv.forward import open_edges

TINY = np.float32(1e-12)
# The bound on τ · conductance. Under ¼, a step of the second term takes a mean of neighbours.
MOST_EXCHANGE = np.float32(0.2)
_STEP = Kernel("shading/explicit.c", "explicit_step")


def gwl_flow(
    frame: Frame, weight: float, contrast: float, time: float, tau: float, mirrored: bool = False
) -> Outcome:
    """Run to `time` with λ = contrast / weight, in equal steps of at most `tau`.

    A `mirrored` border has the paper's zero slope.
    """
    steps = math.ceil(time / tau * (1 - 1e-12))
    # Relaxing exactly keeps the data term stable however small the weight is.
    rates = np.float32(time / steps), np.float32(-math.expm1(-time / steps * contrast / weight))
    f = frame.planes / np.float32(contrast)
    valid = np.ones(f.shape[1:], bool) if frame.valid is None else frame.valid
    margin = 2 * mirrored
    inner = np.s_[:, margin : margin + f.shape[1], margin : margin + f.shape[2]]
    rows, columns = (np.pad(np.arange(n), margin, "symmetric") for n in valid.shape)
    f, valid = np.ascontiguousarray(f[:, rows[:, None], columns]), valid[np.ix_(rows, columns)]
    links = np.pad(open_edges(valid), [(0, 0), (1, 1), (1, 1)]).astype(np.float32)
    u = np.pad(f, [(0, 0), (1, 1), (1, 1)])
    before = u.copy()
    for _ in range(steps):
        u, before = before, u
        _step(before, f, links, *rates, u)
        if mirrored:
            moved, outer = u[:, 1:-1, 1:-1], [0, 1, -2, -1]
            moved[:, outer] = moved[:, margin + rows[outer]]
            moved[:, :, outer] = moved[:, :, margin + columns[outer]]
    change = rms((u - before)[:, 1:-1, 1:-1][inner], frame.valid)
    planes = frame.planes + (u[:, 1:-1, 1:-1] - f)[inner] * np.float32(contrast)
    return Outcome(planes, steps, change=change * contrast)


def _step(
    u: np.ndarray, f: np.ndarray, links: np.ndarray, tau: Any, pull: Any, out: np.ndarray
) -> None:
    if compiled():
        over_bands(
            _STEP, f.shape[1], f[:, 0].size, u, f, links, tau, pull, MOST_EXCHANGE / tau, out
        )
        return
    checkpoint()
    inner = u[:, 1:-1, 1:-1]
    moved = inner + tau * velocity(inner, links[:, 1:-1, 1:-1], MOST_EXCHANGE / tau)
    out[:, 1:-1, 1:-1] = moved + pull * (f - moved)


def velocity(u: np.ndarray, links: np.ndarray, cap: float) -> np.ndarray:
    """The first two terms. `links` is 1 between valid neighbours, downwards and to the right."""
    axes = (-2, -1)
    ahead = [(np.roll(u, -1, axis) - u) * links[axis] for axis in axes]
    behind = [np.roll(ahead[axis], 1, axis) for axis in axes]
    # A second difference counts where both of its links exist, so borders do not bend a ramp.
    whole = [links[axis] * np.roll(links[axis], 1, axis) for axis in axes]
    laplacian = sum(whole[axis] * (ahead[axis] - behind[axis]) for axis in axes)
    size = np.sqrt(np.square(laplacian).mean(axis=0))
    slopes = [np.square((ahead[axis] + behind[axis]) / 2).mean(axis=0) for axis in axes]
    sign = laplacian / ((size + TINY) * np.sqrt(1 + slopes[0] + slopes[1]))
    total = np.zeros_like(u)
    for axis, other in (axes, axes[::-1]):
        along = (slopes[other] + np.roll(slopes[other], -1, axis)) / 2
        square = 1 + np.square(ahead[axis]).mean(axis=0) + along
        conductance = (size + np.roll(size, -1, axis)) / (2 * square) / np.sqrt(square)
        bend = whole[axis] * sign
        flux = np.minimum(conductance, cap) * ahead[axis] - (np.roll(bend, -1, axis) - bend)
        total += flux - np.roll(flux, 1, axis)
    return total
