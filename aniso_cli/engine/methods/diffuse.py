"""`diffuse`: nonlinear diffusion (Steidl and Teuber; Setzer et al., 2.3)."""

import math
from dataclasses import dataclass, replace
from functools import partial

from aniso_cli.engine.diffusion.divergence import FILTER_NORM, GRADIENT_NORM
from aniso_cli.engine.diffusion.evolution import evolve
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods import defaults, maps
from aniso_cli.engine.methods.defaults import by_detail, tidy
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.options import Settings

PAPER_STEP = 0.1
# The flux of `tv` is bounded, and Setzer et al. step at 1.6 times the proven limit.
TV_OVERSTEP = 2.0
# Beyond these times of `tv`, counted in units of ε, a run would not end.
MOST_TV_TIME = 1e9


@dataclass(frozen=True)
class Rule:
    """Defaults on sparse and on busy images. For `tv` the contrast is ε."""

    #: In pixels squared, so for `tv` in units of ε.
    time: tuple[float, float]
    #: In units of the noise, where edges are as steep as the noise is high.
    contrast: tuple[float, float]
    #: Pre-smoothing at such edges; fainter ones get more.
    sigma: float
    rho: tuple[float, float] | None = None
    #: How much the ν filter does over the whole time.
    filtering: float = 1.0
    pixel_bytes: int = 60


RULES = {
    "rotated": Rule((130, 4.5), (0.055, 0.25), 0.36, (9, 4), pixel_bytes=100),
    "sheared": Rule((130, 4.5), (0.055, 0.25), 0.36, pixel_bytes=110),
    "tv": Rule((150, 4), (0.008, 0.1), 0.0, (12, 4), filtering=1.6, pixel_bytes=90),
    "eed": Rule((70, 3), (0.1, 0.4), 0.38),
    "ced": Rule((20, 1.5), (0.01, 0.1), 0.5, (3, 2), filtering=2.0),
    "perona-malik": Rule((230, 7), (0.05, 0.19), 0.38),
}


def plan(survey: Survey, given: Settings) -> Plan:
    rule = RULES[given.model]
    used = given.filled(model=None, scheme="fast", snapshots=None)
    used |= _steering_settings(survey, given, rule) | _evolution_settings(survey, given, rule)
    if used.scheme == "explicit":
        used = _with_stable_step(used, given)
    if used.model == "tv" and used.time > MOST_TV_TIME * used.epsilon:
        least = used.time / MOST_TV_TIME
        raise OptionError(f"--epsilon is too small for this --time; use at least {least:.2g}")
    run_in_units = partial(run, unit=survey.unit)
    return Plan(
        used,
        run_in_units,
        survey.basis,
        _reach(used, survey.unit),
        rule.pixel_bytes,
        30 + 8 * (used.snapshots or 0),
    )


def run(frame: Frame, settings: Settings, unit: float) -> Outcome:
    if settings.model == "tv":
        # Its time and step are still in the file's units. Counted in ε, they suit a g of at most 1.
        epsilon = settings.epsilon * unit
        settings = replace(settings, time=settings.time / epsilon, tau=settings.tau / epsilon)
    return evolve(frame, settings)


def _edge(survey: Survey) -> float:
    return min(max(survey.edge, 0.03), 30)


def _steering_settings(survey: Survey, given: Settings, rule: Rule) -> Settings:
    """The scales at which the tensor sees the image, and the user's guides."""
    rho = round(by_detail(survey.detail[0], *rule.rho), 1) if rule.rho else 0.0
    smoothing = Settings()
    if rule.sigma:
        smoothing = given.filled(sigma=round(rule.sigma / _edge(survey) ** 0.35, 2))
    if given.model in ("rotated", "tv"):
        # The default estimator goes without saying: `diffuse` has no option for it.
        return replace(maps.angle_settings(survey, given, rho), estimator=None) | smoothing
    if given.model == "sheared":
        estimated = given.shear is None
        return (
            maps.shear_settings(survey, given) if estimated else given.filled(shear=None)
        ) | smoothing
    return smoothing if given.model == "perona-malik" else smoothing | given.filled(rho=rho)


def _evolution_settings(survey: Survey, given: Settings, rule: Rule) -> Settings:
    """How long to diffuse, what counts as an edge, and how strongly to filter."""
    detail, edge = survey.detail[0], _edge(survey)
    noise = survey.level * survey.component_noise[0]
    # Without noise, a --time should still smooth all but the edges.
    contrast = by_detail(detail, *rule.contrast) * (noise or survey.span / 50)
    time = by_detail(detail, *rule.time)
    # The filter blurs edges too, so it does less the further they stand above the noise.
    damping = bool(noise) * rule.filtering / (edge**0.7 + (edge / 3) ** 2) / time
    if given.model == "tv":
        used = given.filled(epsilon=tidy(contrast))
        time, damping, step = time * contrast, damping / contrast, min(used.epsilon, contrast)
    else:
        used = given.filled(contrast=tidy(contrast * edge**0.25))
        used |= given.filled(diffusivity="perona-malik") if given.model != "ced" else Settings()
        step = PAPER_STEP
    used |= given.filled(time=tidy(bool(noise) * given.factor * time), tau=tidy(step))
    return used | given.filled(nu=tidy(damping * used.tau))


def _with_stable_step(used: Settings, given: Settings) -> Settings:
    """Refuse a step with τ ‖div D∇‖ + ν ‖Ĩ − I‖ > 2. A map or a hole is checked during the run."""
    norm = GRADIENT_NORM
    if isinstance(used.shear, float | int):
        norm *= (abs(used.shear) / 2 + math.hypot(used.shear / 2, 1)) ** 2
    if used.model == "tv":
        norm /= used.epsilon * TV_OVERSTEP
    if given.nu is None:
        limit = 2 / (norm + FILTER_NORM * used.nu / used.tau)
    elif FILTER_NORM * used.nu < 2:
        limit = (2 - FILTER_NORM * used.nu) / norm
    else:
        raise OptionError(
            "the explicit scheme is unstable for --nu from 1 on; the papers use 0.001"
        )
    if used.tau <= limit:
        return used
    if given.tau is None:
        share = limit / 2 / used.tau
        return used | given.filled(tau=tidy(share * used.tau), nu=tidy(share * used.nu))
    # Rounded down, so that the step named is accepted.
    raise OptionError(
        f"--tau {used.tau:g} is above the stable limit of {limit * 0.999:.4g}; "
        "lower it, or use --scheme fast"
    )


def _reach(used: Settings, unit: float) -> int:
    """Diffusion spreads a value like a Gaussian of variance 2t, and further along a shear."""
    time = used.time / (used.epsilon or 1)
    spread = defaults.gaussian_reach(math.sqrt(2 * time))
    if used.model == "tv":
        spread = min(spread, defaults.tv_reach(used.time / unit))
    return spread + maps.steering_reach(used)
