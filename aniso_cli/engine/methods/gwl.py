"""`gwl`: second-order smoothing for shaded surfaces (Lu, Huangfu and Huang), and TGV."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods import defaults
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.shading import explicit, fast, tgv
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.options import Settings

# The paper's 1/λ = 100 and its gradient scale of 1, over its noise of 10.
WEIGHT, CONTRAST = 10.0, 0.1
# The sign of Δu leaves a flicker of about 6 τ contrasts: at the limit, a sixth of the noise.
TAU, LONGEST_TAU = 0.01, 0.25
LONGEST_TIME = 1e4
TGV_WEIGHT = defaults.Rule(1.1, 1.05, -0.1)
# Colour axes carry less detail than brightness, and take more smoothing.
TGV_GAINS = 1.25, 0.95
# In units of the noise. Beyond these float32 overflows, and the result has ceased to change.
LEAST_CONTRAST, MOST = 1e-4, 1e9


def plan(survey: Survey, given: Settings) -> Plan:
    if given.model == "tgv":
        return _plan_tgv(survey, given)
    noise = survey.level * survey.component_noise[0]
    weight = defaults.tidy(given.factor * WEIGHT * noise)
    used = given.filled(model="gwl", scheme="fast", weight=weight)
    used |= given.filled(contrast=_contrast(survey, used, noise))
    gains = defaults.component_gains(survey, WEIGHT, WEIGHT)
    ratio = used.weight / used.contrast
    if used.scheme == "fast":
        used |= given.filled(rounds=2)
        return Plan(used, run, survey.basis, fast.reach(ratio, used.rounds), 40, 58, gains)
    used |= given.filled(tau=TAU, time=defaults.tidy(min(ratio, LONGEST_TIME)))
    if used.tau > LONGEST_TAU:
        raise OptionError(
            f"--tau {used.tau:g} would leave the explicit scheme oscillating; give at most "
            f"{LONGEST_TAU}, or use --scheme fast"
        )
    reach = 16 + math.ceil(2 * math.sqrt(used.time))
    return Plan(used, run, survey.basis, reach, 16, 42, gains)


def _plan_tgv(survey: Survey, given: Settings) -> Plan:
    # The norms run over all components, so their noise adds up in it.
    weight = defaults.automatic_weight(survey, given, *TGV_WEIGHT)
    used = given.filled(model=None, weight=defaults.tidy(weight * survey.bands**0.2))
    used |= given.filled(tolerance=defaults.tolerance(survey, used.weight))
    reach = defaults.tv_reach(1.3 * used.weight / survey.unit)
    return Plan(
        used, run, survey.basis, reach, 12, 84, defaults.component_gains(survey, *TGV_GAINS)
    )


def _contrast(survey: Survey, used: Settings, noise: float) -> float:
    """Grows with the root of the weight, so that a larger one also reaches further."""
    implied = used.weight / WEIGHT
    contrast = CONTRAST * math.sqrt(implied) * math.sqrt(max(noise, implied / 10))
    if used.scheme == "fast":
        # Under heavy noise the edges worth keeping are low beside it.
        contrast *= 1.2 * (survey.edge / (survey.edge + 0.5)) ** 0.7
    return defaults.tidy(contrast or CONTRAST * survey.unit)


def run(frame: Frame, settings: Settings) -> Outcome:
    if settings.weight == 0 or settings.time == 0:
        return Outcome(frame.planes)
    if frame.valid is not None:  # another layout would compile the kernels anew
        frame = replace(frame, valid=np.ascontiguousarray(frame.valid))
    if all(gain == 1 for gain in frame.gains):
        return _restore(frame, settings)
    # To shrink a component is to smooth it more.
    gains = np.array(frame.gains, np.float32)[:, None, None]
    outcome = _restore(Frame(frame.planes / gains, frame.valid), settings)
    return replace(outcome, planes=outcome.planes * gains)


def _restore(frame: Frame, settings: Settings) -> Outcome:
    weight = min(settings.weight, MOST)
    if settings.model == "tgv":
        return tgv.minimise(frame, weight, settings.tolerance)
    contrast = min(max(settings.contrast, LEAST_CONTRAST), MOST)
    if settings.scheme == "explicit":
        return explicit.evolve(frame, weight, contrast, settings.time, settings.tau)
    return fast.smooth(frame, weight, contrast, settings.rounds)
