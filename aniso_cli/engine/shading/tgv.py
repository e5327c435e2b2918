"""Second-order total generalised variation (Bredies, Kunisch and Pock), by primal-dual steps.

    min ½‖u − f‖² + weight · Σ level · (‖∇u − v‖ + RATIO · ‖ε(v)‖)

The slopes v live on the links between pixels. A difference counts only where all of its pixels
are valid, so that planes cost nothing, at borders and holes too. Norms run over all components.
The level is the frame's, or 1.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.operators.stencils import whole_cells
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import checkpoint, compiled
from aniso_cli.engine.tv.forward import open_edges
from aniso_cli.engine.tv.problem import into_ball
from aniso_cli.engine.tv.schedule import in_wavefronts

# Twice the usual ratio, which smooths surfaces better and costs photographs nothing.
RATIO = 4.0
BATCH = 16
MOST_ITERATIONS = 32_768
ROOT_HALF = np.float32(np.sqrt(0.5))
# Slopes are small beside values, and converge sooner with a shorter step.
SLOPE_STEP = 0.1
_SWEEP = Kernel("shading/tgv.c", "sweep_tgv")


@dataclass
class Iterates:
    """With a border of zeros. The link from a pixel down or right is stored at its far end."""

    #: (components, 3, ...): u, then v down and right.
    x: np.ndarray
    #: x, extrapolated.
    ahead: np.ndarray
    #: (components, 5, ...): the duals of ∇u − v, then those of ε(v).
    y: np.ndarray


def stencil_masks(valid: np.ndarray) -> np.ndarray:
    """Where each of the five differences exists."""
    padded = np.pad(valid, 1)
    down, right = open_edges(padded)
    cells = np.pad(whole_cells(padded), [(0, 1), (0, 1)])
    return np.stack([down, right, down & np.roll(down, 1, 0), right & np.roll(right, 1, 1), cells])


def forward(x: np.ndarray) -> np.ndarray:
    """(u, v) -> (∇u − v, ε(v)), with the mixed entry scaled so that the norm is Frobenius'."""
    u, down, right = x.swapaxes(0, 1)
    below, beside = np.roll(down, -1, -2), np.roll(right, -1, -1)
    mixed = np.roll(below, -1, -1) - below + np.roll(beside, -1, -2) - beside
    first = np.roll(u, -1, -2) - u - below, np.roll(u, -1, -1) - u - beside
    return np.stack([*first, below - down, beside - right, ROOT_HALF * mixed], axis=1)


def adjoint(y: np.ndarray) -> np.ndarray:
    p_down, p_right, q_down, q_right, mixed = y.swapaxes(0, 1)
    mixed = ROOT_HALF * mixed
    u = np.roll(p_down, 1, -2) - p_down + np.roll(p_right, 1, -1) - p_right
    down = np.roll(q_down - p_down + np.roll(mixed, 1, -1) - mixed, 1, -2) - q_down
    right = np.roll(q_right - p_right + np.roll(mixed, 1, -2) - mixed, 1, -1) - q_right
    return np.stack([u, down, right], axis=1)


def minimise_tgv(frame: Frame, weight: float, tolerance: float) -> Outcome:
    """Iterate until the second half of the run has moved u by less than `tolerance` (RMS)."""
    f = np.pad(frame.planes, [(0, 0), (1, 1), (1, 1)])
    masks = stencil_masks(
        np.ones(frame.planes.shape[1:], bool) if frame.valid is None else frame.valid
    )
    x = np.zeros((len(f), 3, *f.shape[1:]), np.float32)
    x[:, 0] = f
    state = Iterates(x, x.copy(), np.zeros((len(f), 5, *f.shape[1:]), np.float32))
    # Without a level, one row stands for all.
    level = np.ones((1, f.shape[2])) if frame.level is None else np.pad(frame.level, 1)
    radii = np.array([weight * level, RATIO * weight * level], np.float32)
    u, done, goal = frame.planes, 0, 2 * BATCH
    while True:
        for start in range(done, goal, BATCH):
            _advance(state, f, masks, radii, _steps(start))
        earlier, u = u, state.x[:, 0, 1:-1, 1:-1].copy()
        done, goal, change = goal, 2 * goal, rms(u - earlier, frame.valid)
        if change <= tolerance or done >= MOST_ITERATIONS:
            return Outcome(u, done, change <= tolerance, change=change)


def _steps(done: int) -> np.ndarray:
    """Step sizes for u, v and the two duals, within the bound that ‖∇‖², ‖ε‖² ≤ 8 set.

    Long primal steps remove the noise quickly, and short ones settle the large scales.
    """
    tau = max(4 / (done + 16), 0.02)
    return np.array(
        [tau, SLOPE_STEP * tau, 1 / (8 + 2 * SLOPE_STEP) / tau, 1 / (16 * SLOPE_STEP * tau)],
        np.float32,
    )


def _advance(
    state: Iterates, f: np.ndarray, masks: np.ndarray, radii: np.ndarray, steps: np.ndarray
) -> None:
    if compiled():
        run = partial(_SWEEP, f, state.x, state.ahead, state.y, masks, radii, steps)
        in_wavefronts(run, f.shape[1] - 2, 2 * f[:, 0].size, BATCH)
        return
    primal, dual = steps[[0, 1, 1], None, None], steps[[2, 2, 3, 3, 3], None, None]
    for _ in range(BATCH):
        checkpoint()
        x = state.x - primal * adjoint(state.y)
        x[:, 0] = f + (x[:, 0] - f) / (1 + steps[0])
        state.x, state.ahead = x, 2 * x - state.x
        y = (state.y + dual * forward(state.ahead)) * masks
        state.y[:, :2] = into_ball(y[:, :2], radii[0], axis=(0, 1))
        state.y[:, 2:] = into_ball(y[:, 2:], radii[1], axis=(0, 1))
