"""`adaptive-tv --as-printed`: the papers' steering, finite elements and iterations."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from aniso_cli import engine

if TYPE_CHECKING:
    from aniso_cli.methods.adaptive_tv import AdaptiveTV

# In every experiment of both papers.
ROUNDS = 10
# In units of the noise. Lenzen et al. leave their g open, and it hardly matters.
DOUBLE_CONTRAST = 0.15
# They leave the discretisation open too. Gradients at the vertices would blur an oblique edge, and
# those at the centre cannot see a checkerboard.
OUTWARD = 0.25


def _steering(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    scales = how.scales
    if how.model == "spacetime":
        return engine.ellipsoids(frame, scales, how.speckles)
    if how.model == "double":
        field = engine.nested_directions(frame, scales.sigma, scales.rho, scales.contrast)
        return engine.on_array_axes(field)
    tensor = frame.blurred(engine.products(frame.cell_gradient(scales.sigma)), scales.rho)
    if how.model == "square":
        return engine.on_array_axes(engine.edge_axes(tensor, scales.contrast))
    return engine.on_array_axes(engine.narrowed(tensor, scales.contrast, 0.0))


def run(how: AdaptiveTV, norm: engine.Norm, frame: engine.Frame) -> engine.Outcome:
    """The papers' fixed-point iteration. What they leave open is as in `AdaptiveTV`."""
    if how.weight == 0 or min(frame.planes.shape[1:]) < 2:
        return engine.Outcome(frame.planes, error_bound=0.0)
    damped = how.model not in ("ellipse", "quadratic")
    dual, latest, iterations = engine.Dual(), frame, 0
    for _ in range(how.rounds):
        problem = engine.Elements(
            frame, _steering(latest, how), how.weight, norm, OUTWARD if damped else 1.0
        )
        outcome = engine.solve_on_elements(problem, how.tolerance, dual, damped)
        change = engine.rms_distance(outcome.planes, latest.planes, frame.valid)
        latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
    return replace(outcome, iterations=iterations, change=change)
