"""`adaptive-tv`: total variation steered by its own solution, as a fixed-point iteration."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome, rms_distance
from aniso_cli.engine.methods import defaults
from aniso_cli.engine.methods.defaults import Rule
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.steering import adaptive
from aniso_cli.engine.steering.surfaces import surfaces
from aniso_cli.engine.survey import Survey
from aniso_cli.engine.tv import Dual, Penalty, pace, solve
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
    "ellipse": Model(
        adaptive.ellipse,
        "ball",
        weight=Rule(1.55, 0.9),
        nu=Rule(0.2, 0.3),
        sigma=Rule(1.05, 0.8, -0.3),
        rho=Rule(1.3, 1.3, -0.2),
        contrast=Rule(0.16, 0.16, 0.6),
        rounds=2,
    ),
    "quadratic": Model(
        partial(adaptive.ellipse, least_across=0.01),
        "quadratic",
        weight=Rule(22, 2.3, -0.4),
        nu=Rule(0.01, 0.08),
        sigma=Rule(0.9, 0.8, -0.3),
        rho=Rule(1.5, 1.1, -0.15),
        contrast=Rule(0.1, 0.22, 0.5),
        rounds=3,
    ),
    "square": Model(
        adaptive.square,
        "box",
        weight=Rule(1.05, 0.5, -0.1),
        nu=Rule(0.21, 0.55),
        sigma=Rule(0.55, 0.7, -0.3),
        rho=Rule(2.5, 1.1),
        contrast=Rule(0.025, 0.03),
        rounds=3,
    ),
    "double": Model(
        adaptive.double,
        "box",
        weight=Rule(1.22, 0.5),
        nu=Rule(0.17, 0.55),
        sigma=Rule(0.55, 0.45, -0.15),
        rho=Rule(8.5, 1.4),
        contrast=None,
        rounds=3,
    ),
    "corners": Model(
        adaptive.corners,
        "box",
        weight=Rule(2.0, 0.83, 0.05),
        nu=Rule(0.08, 0.33),
        sigma=Rule(1.3, 1.1, -0.33),
        rho=Rule(10, 1.6, 0.15),
        contrast=Rule(0.46, 0.5, 0.8),
        rounds=4,
        later_sigma=0.43,
    ),
    "spacetime": Model(
        surfaces,
        "ball",
        weight=Rule(1.3, 0.55),
        nu=Rule(0.22, 0.3),
        sigma=Rule(0.6, 0.6, -0.15),
        rho=Rule(1.3, 1.3),
        contrast=Rule(0.25, 0.25, 0.3),
        rounds=3,
    ),
}
# Earlier rounds only steer later ones, so they stop at this many times the tolerance.
ROUGH = 3


def plan(survey: Survey, given: Settings) -> Plan:
    model = MODELS[given.model]
    # The weight of a quadratic penalty has no unit.
    unit = survey.unit if given.dimension("weight") else 1.0
    weight = defaults.automatic_weight(survey, given, *model.weight) * unit / survey.unit
    used = given.filled(model=None, weight=defaults.tidy(weight), rounds=model.rounds)
    used |= given.filled(
        **{name: getattr(model, name).of(survey) for name in ("nu", "sigma", "rho")}
    )
    if model.contrast:
        used |= given.filled(contrast=defaults.automatic_contrast(survey, model.contrast))
    relative = used.weight / unit if model.norm != "quadratic" else used.weight**0.5 / 4
    # Twice that of tvqp: the last change of the steering outweighs the error of the last solve.
    # The bound of a quadratic penalty is close to its true error, and leaves no such room.
    slack = 1 if model.norm == "quadratic" else 2
    used |= given.filled(tolerance=slack * defaults.tolerance(survey, relative * survey.unit))
    gains = defaults.component_gains(survey, *model.weight)
    reach = defaults.tv_reach(relative) + defaults.gaussian_reach(used.sigma, used.rho)
    if given.model != "spacetime":
        return Plan(used, run, survey.basis, reach, 80, 50, gains, paced=True)
    used |= given.filled(spacing=1.0, speckles=True)
    return Plan(
        used, run, survey.basis, reach, 70, 80, gains, defaults.frame_reach(reach, used.spacing)
    )


def penalty(frame: Frame, settings: Settings) -> AnyPenalty:
    """The convex problem for the steering of `frame`."""
    model = MODELS[settings.model]
    field = model.steering(frame, settings)
    if settings.model != "spacetime":
        return Penalty(_firm_border(field, 2), settings.weight, settings.nu, model.norm)
    weights = settings.weight * _firm_border(field[3], 3)
    return VolumePenalty(settings.nu * settings.weight, settings.spacing, field[:3], weights)


def _firm_border(field: np.ndarray, axes: int) -> np.ndarray:
    """Doubled in the outer cells: a border pixel lies in half as many, and would keep its noise."""
    for axis in range(-axes, 0):
        lines = np.moveaxis(field, axis, 0)
        lines[:1] *= 2
        lines[1:][-1:] *= 2
    return field


def run(frame: Frame, settings: Settings) -> Outcome:
    if settings.weight == 0:
        return Outcome(frame.planes, error_bound=0.0)
    later = replace(settings, sigma=settings.sigma * MODELS[settings.model].later_sigma)
    dual, latest, iterations, settled = Dual(), frame, 0, False
    for done in range(1, settings.rounds + 1):
        last = settled or done == settings.rounds
        tolerance = settings.tolerance * (1 if last else ROUGH)
        outcome = solve(frame, penalty(latest, later if done > 1 else settings), tolerance, dual)
        change = rms_distance(outcome.planes, latest.planes, frame.valid)
        latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
        if last:
            break
        settled = pace.current().has_settled(change < settings.tolerance / 2)
    return replace(outcome, iterations=iterations, change=change)
