"""`adaptive-tv`: total variation steered by its own solution, as a fixed-point iteration."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.methods import defaults
from aniso_cli.engine.methods.defaults import Rule
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.steering import adaptive
from aniso_cli.engine.steering.surfaces import surfaces
from aniso_cli.engine.survey import Survey
from aniso_cli.engine.tv import Dual, Penalty, solve
from aniso_cli.engine.tv.penalty import AnyPenalty, Norm, VolumePenalty
from aniso_cli.options import Settings


@dataclass(frozen=True)
class Model:
    """A steering field, a norm, and the defaults: weight and contrast in units of the noise."""

    steering: Callable[[Frame, Settings], np.ndarray]
    norm: Norm
    weight: Rule
    nu: Rule
    sigma: Rule
    rho: Rule
    contrast: Rule | None
    rounds: int
    #: A restored image needs only this share of the noisy one's pre-smoothing.
    later_sigma: float = 0.6


MODELS = {
    "ellipse": Model(adaptive.ellipse, "ball", Rule(1.8, 0.9), Rule(0.2, 0.3), Rule(1.2, 0.8, -0.3), Rule(2.5, 1.5), Rule(0.16, 0.16, 0.3), 2),
    "quadratic": Model(adaptive.ellipse, "quadratic", Rule(8, 1.2, -0.3), Rule(0.1, 0.1), Rule(1.2, 0.8, -0.3), Rule(2.5, 1.5), Rule(0.1, 0.16, 0.3), 3),
    "square": Model(adaptive.square, "box", Rule(1.4, 0.5), Rule(0.1, 0.3), Rule(1.3, 0.8, -0.4), Rule(5, 2), Rule(0.03, 0.03), 3),
    "double": Model(adaptive.double, "box", Rule(1.4, 0.5), Rule(0.1, 0.3), Rule(1.3, 0.8, -0.4), Rule(10, 3), None, 3),
    "corners": Model(adaptive.corners, "box", Rule(2.0, 0.7), Rule(0.03, 0.2), Rule(1.3, 0.8, -0.4), Rule(10, 3), Rule(0.6, 0.6, 0.6), 4),
    "spacetime": Model(surfaces, "ball", Rule(1.4, 0.7), Rule(0.1, 0.1), Rule(0.8, 0.7, -0.3), Rule(1.5, 1.5), Rule(0.2, 0.2, 0.3), 3),
}  # fmt: skip
# Earlier rounds only steer later ones, so they stop at this many times the tolerance.
ROUGH = 4


def plan(survey: Survey, given: Settings) -> Plan:
    model = MODELS[given.model]
    weight = defaults.automatic_weight(survey, given, *model.weight)
    used = given.filled(model=None, weight=weight, rounds=model.rounds)
    used |= given.filled(
        **{name: getattr(model, name).of(survey) for name in ("nu", "sigma", "rho")}
    )
    if model.contrast:
        used |= given.filled(contrast=defaults.automatic_contrast(survey, model.contrast))
    used |= given.filled(tolerance=defaults.tolerance(survey, used.weight))
    gains = defaults.component_gains(survey, *model.weight)
    reach = defaults.tv_reach(used.weight / survey.unit) + defaults.gaussian_reach(
        used.sigma, used.rho
    )
    if given.model != "spacetime":
        return Plan(used, run, survey.basis, reach, 80, 50, gains)
    used |= given.filled(spacing=1.0, speckles=True)
    return Plan(
        used, run, survey.basis, reach, 70, 80, gains, defaults.frame_reach(reach, used.spacing)
    )


def penalty(frame: Frame, settings: Settings) -> AnyPenalty:
    """The convex problem for the steering of `frame`."""
    model = MODELS[settings.model]
    field = model.steering(frame, settings)
    if settings.model == "spacetime":
        return VolumePenalty(
            settings.nu * settings.weight, settings.spacing, field[:3], settings.weight * field[3]
        )
    return Penalty(field, settings.weight, settings.nu, model.norm)


def run(frame: Frame, settings: Settings) -> Outcome:
    if settings.weight == 0:
        return Outcome(frame.planes, error_bound=0.0)
    later = replace(settings, sigma=settings.sigma * MODELS[settings.model].later_sigma)
    dual, latest, iterations, settled = Dual(), frame, 0, False
    for done in range(1, settings.rounds + 1):
        last = settled or done == settings.rounds
        tolerance = settings.tolerance * (1 if last else ROUGH)
        outcome = solve(frame, penalty(latest, later if done > 1 else settings), tolerance, dual)
        change = rms(outcome.planes - latest.planes, frame.valid)
        latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
        if last:
            break
        settled = change < settings.tolerance / 2
    return replace(outcome, iterations=iterations, change=change)
