"""`gwl`: second-order smoothing for shaded surfaces (Lu, Huangfu and Huang), and TGV."""

import math

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods import defaults
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.shading import explicit, fast, tgv
from aniso_cli.engine.survey import Survey
from aniso_cli.options import Settings

# The paper's 1/λ = 100 and its gradient scale of 1, over its noise of 10.
WEIGHT, CONTRAST = 10.0, 0.1
TAU = 0.01
# Weight over noise, on sparse and on busy images.
TGV_WEIGHTS = 1.3, 0.6


def plan(survey: Survey, given: Settings) -> Plan:
    if given.model == "tgv":
        weight = defaults.automatic_weight(survey, given, *TGV_WEIGHTS)
        used = given.filled(model=None, weight=weight)
        used |= given.filled(tolerance=defaults.tidy(defaults.tolerance(survey, used.weight) / 2))
        return Plan(
            used, run, survey.basis, defaults.tv_reach(2 * used.weight / survey.unit), 30, 80
        )

    weight = defaults.automatic_weight(survey, given, WEIGHT, WEIGHT)
    used = given.filled(model="gwl", scheme="fast", weight=weight)
    used |= given.filled(contrast=_contrast(survey, used))
    if used.scheme == "explicit":
        used |= given.filled(tau=TAU, time=defaults.tidy(used.weight / used.contrast))
        return Plan(used, run, survey.basis, 64, 30, 40)
    used |= given.filled(rounds=2)
    return Plan(used, run, survey.basis, 96, 50, 50)


def _contrast(survey: Survey, used: Settings) -> float:
    """A weight beyond the noise's goes half into the reach, half into the edges that it removes."""
    implied = used.weight / WEIGHT
    noise = max(survey.level * survey.component_noise[0], implied / 10)
    contrast = CONTRAST * math.sqrt(implied) * math.sqrt(noise)
    if used.scheme == "fast":
        contrast *= 1.2 * (survey.edge / (survey.edge + 0.4)) ** 0.75
    return defaults.tidy(contrast or CONTRAST * survey.unit)


def run(frame: Frame, settings: Settings) -> Outcome:
    if settings.weight == 0 or settings.time == 0:
        return Outcome(frame.planes)
    if settings.model == "tgv":
        return tgv.minimise(frame, settings.weight, settings.tolerance)
    if settings.scheme == "explicit":
        return explicit.evolve(
            frame, settings.weight, settings.contrast, settings.time, settings.tau
        )
    return fast.smooth(frame, settings.weight, settings.contrast, settings.rounds)
