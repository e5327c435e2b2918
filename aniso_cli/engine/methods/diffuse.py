"""`diffuse`: nonlinear diffusion (Steidl and Teuber; Setzer et al., 2.3)."""

from dataclasses import replace
from functools import partial

from aniso_cli.engine.diffusion.evolution import evolve
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods import defaults, maps
from aniso_cli.engine.methods.defaults import by_detail, tidy
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.options import Settings

PAPER_STEP = 0.1
# The flux of `tv` is bounded, and Setzer et al. step at 1.6 times the proven limit.
TV_OVERSTEP = 2.0


def plan(survey: Survey, given: Settings) -> Plan:
    detail = survey.detail[0]
    used = given.filled(
        model=None, scheme="fast", snapshots=None, sigma=defaults.presmoothing(survey)
    )
    time = by_detail(detail, 100, 2) * given.factor * (survey.level > 0)
    if given.model == "tv":
        used |= given.filled(
            epsilon=tidy(0.01 * survey.unit), time=tidy(survey.level * given.factor)
        )
        used |= given.filled(tau=tidy(used.epsilon))
    else:
        used |= given.filled(
            time=tidy(time),
            tau=PAPER_STEP,
            contrast=tidy(survey.unit * by_detail(detail, 0.02, 0.3)),
            diffusivity="perona-malik",
        )
    used |= given.filled(nu=tidy(4 * used.tau / (used.time or 1)))
    if given.model in ("rotated", "tv"):
        used |= maps.angle_settings(survey, given)
    elif given.model == "sheared":
        used |= (
            maps.shear_settings(survey, given) if given.shear is None else given.filled(shear=None)
        )
    elif given.model != "perona-malik":
        used |= given.filled(rho=4.0 if given.model == "ced" else 0.0)
    return Plan(used, partial(run, unit=survey.unit), survey.basis, 100, 100, 30)


def run(frame: Frame, settings: Settings, unit: float) -> Outcome:
    if settings.model == "tv":
        pace = 1 / (settings.epsilon * unit)
        settings = replace(settings, time=settings.time * pace, tau=settings.tau * pace)
    return evolve(frame, settings)
