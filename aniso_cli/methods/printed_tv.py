"""`adaptive-tv --as-printed`: the papers' steering, finite elements and iterations."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.methods import defaults
from aniso_cli.options import Settings

# In every experiment of both papers.
ROUNDS = 10
# In units of the noise. Lenzen et al. leave their g open, and it hardly matters.
DOUBLE_CONTRAST = 0.15
# They leave the discretisation open too. Gradients at the vertices would blur an oblique edge, and
# those at the centre cannot see a checkerboard.
OUTWARD = 0.25


def plan(
    survey: engine.Survey, given: Settings, ours: engine.Plan, norm: engine.Norm
) -> engine.Plan:
    """What the papers leave open stays as in `ours`."""
    if given.model == "corners":
        raise OptionError("--model corners is our own, so it has no printed form")
    used = ours.settings.changed(nu=None) | given.filled(rounds=ROUNDS, as_printed=None)
    if given.model == "double":
        used |= given.filled(contrast=defaults.tidy(DOUBLE_CONTRAST * survey.unit))
    return replace(ours, settings=used, run=partial(_run, norm), pixel_bytes=400)


def _steering(frame: engine.Frame, settings: Settings) -> engine.Field:
    if settings.model == "spacetime":
        return engine.ellipsoids(frame, settings)
    if settings.model == "double":
        field = engine.nested_directions(frame, settings.sigma, settings.rho, settings.contrast)
        return engine.on_array_axes(field)
    tensor = frame.blurred(engine.products(frame.cell_gradient(settings.sigma)), settings.rho)
    if settings.model == "square":
        return engine.on_array_axes(engine.edge_axes(tensor, settings.contrast))
    return engine.on_array_axes(engine.narrowed(tensor, settings.contrast, 0.0))


def _run(norm: engine.Norm, frame: engine.Frame, settings: Settings) -> engine.Outcome:
    if settings.weight == 0 or min(frame.planes.shape[1:]) < 2:
        return engine.Outcome(frame.planes, error_bound=0.0)
    damped = settings.model not in ("ellipse", "quadratic")
    dual, latest, iterations = engine.Dual(), frame, 0
    for _ in range(settings.rounds):
        problem = engine.Elements(
            frame, _steering(latest, settings), settings.weight, norm, OUTWARD if damped else 1.0
        )
        outcome = engine.solve_on_elements(problem, settings.tolerance, dual, damped)
        change = engine.rms_distance(outcome.planes, latest.planes, frame.valid)
        latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
    return replace(outcome, iterations=iterations, change=change)
