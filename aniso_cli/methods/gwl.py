"""`gwl`: second-order smoothing for shaded surfaces: ours, that of Lu et al., and TGV."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule, constants, tables
from aniso_cli.methods import defaults
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings

# The paper's 1/λ = 100 and its gradient scale of 1, over its noise of 10.
WEIGHT, CONTRAST = 10.0, 0.1
# The sign of Δu leaves a flicker of about 6 τ contrasts: at the limit, a sixth of the noise.
TAU, LONGEST_TAU = 0.01, 0.25
LONGEST_TIME = 1e4
# Colour axes carry less detail than brightness, and take more smoothing.
TGV_GAINS = Rule(1.0, detail=-0.16)
# In units of the noise. Beyond these float32 overflows, and the result has ceased to change.
LEAST_CONTRAST, MOST = 1e-4, 1e9


def _plan_gwl(survey: engine.Survey, given: Settings) -> engine.Plan:
    noise = survey.level * survey.component_noise[0]
    weight = defaults.tidy(given.factor * WEIGHT * noise)
    used = given.filled(
        model="gwl", scheme="explicit" if given.as_printed else "fast", weight=weight
    )
    if given.as_printed and used.scheme == "fast":
        raise OptionError("--scheme fast is our own model, so it has no printed form")
    used |= given.filled(contrast=_contrast(survey, used, noise))
    gains = defaults.component_gains(survey, Rule(WEIGHT))
    run, ratio = partial(_run, _gwl), used.weight / used.contrast
    if used.scheme == "fast":
        used |= given.filled(rounds=2)
        return engine.Plan(
            used, run, survey.basis, engine.lines_reach(ratio, used.rounds), 40, 58, gains
        )
    if used.scheme == "reweighted":
        used |= given.filled(rounds=3)
        return engine.Plan(
            used, run, survey.basis, engine.lines_reach(ratio, used.rounds), 40, 70, gains
        )
    used |= given.filled(tau=TAU, time=defaults.tidy(min(ratio, LONGEST_TIME)))
    if used.tau > LONGEST_TAU:
        raise OptionError(
            f"--tau {used.tau:g} would leave the explicit scheme oscillating; give at most "
            f"{LONGEST_TAU}, or use --scheme fast"
        )
    reach = 16 + math.ceil(2 * math.sqrt(used.time))
    return engine.Plan(used, run, survey.basis, reach, 16, 42, gains)


def _plan_tgv(survey: engine.Survey, given: Settings) -> engine.Plan:
    # The norms run over all components, so their noise adds up in it.
    weight = defaults.automatic_weight(survey, given, tables()["gwl tgv"]["weight"])
    used = given.filled(model=None, weight=defaults.tidy(weight * survey.bands**0.2))
    used |= given.filled(tolerance=defaults.tolerance(survey, used.weight))
    reach = defaults.tv_reach(1.3 * used.weight / survey.unit)
    gains = defaults.component_gains(survey, TGV_GAINS)
    return engine.Plan(used, partial(_run, _tgv), survey.basis, reach, 12, 84, gains)


def _contrast(survey: engine.Survey, used: Settings, noise: float) -> float:
    """Grows with the root of the weight, so that a larger one also reaches further."""
    implied = used.weight / WEIGHT
    contrast = CONTRAST * math.sqrt(implied) * math.sqrt(max(noise, implied / 10))
    if used.scheme == "fast":
        # Under heavy noise the edges worth keeping are low beside it.
        steep, low = constants("gwl gwl", "steep_contrast low_edge")
        contrast *= steep * (survey.edge / (survey.edge + low)) ** 0.7
    return defaults.tidy(contrast or CONTRAST * survey.unit)


def _gwl(settings: Settings, frame: engine.Frame) -> engine.Outcome:
    weight, contrast = min(settings.weight, MOST), min(max(settings.contrast, LEAST_CONTRAST), MOST)
    if settings.scheme == "explicit":
        return engine.gwl_flow(
            frame, weight, contrast, settings.time, settings.tau, bool(settings.as_printed)
        )
    if settings.scheme == "reweighted":
        return engine.minimise_reweighted(frame, weight, contrast, settings.rounds)
    return engine.smooth_by_lines(frame, weight, contrast, settings.rounds)


def _tgv(settings: Settings, frame: engine.Frame) -> engine.Outcome:
    return engine.minimise_tgv(frame, min(settings.weight, MOST), settings.tolerance)


def _run(
    restore: Callable[[Settings, engine.Frame], engine.Outcome],
    frame: engine.Frame,
    settings: Settings,
) -> engine.Outcome:
    if settings.weight == 0 or settings.time == 0:
        return engine.Outcome(frame.planes)
    return engine.by_shrinking(partial(restore, settings), frame)


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    defaults.check_step_count(given)
    made = MODELS[given.model](survey, given)
    return replace(made, settings=made.settings | given.filled(as_printed=None))


MODELS = {"gwl": _plan_gwl, "tgv": _plan_tgv}
COMMAND = Command(
    name="gwl",
    help="""Smooth shading without staircases.

    For depth maps, skies and shaded surfaces. The default is our own line smoother. The
    geometrically weighted Laplacian of Lu et al. is --as-printed, or --scheme reweighted for its
    energy. Model tgv is second-order total generalised variation. --plot adds the surface and a
    cross-section.""",
    examples="""aniso gwl noisy.tif -o restored.tif --plot surface.png
    aniso gwl noisy.tif -o restored.tif --model tgv --nodata 0""",
    options="noise strength weight contrast scheme time tau rounds tolerance as_printed",
    plan=plan,
    models=tuple(MODELS),
    plots_surface=True,
)
