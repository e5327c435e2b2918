"""`gwl`: second-order smoothing for shaded surfaces: ours, that of Lu et al., and TGV."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule, constants, tables
from aniso_cli.methods import defaults
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings, given_or

# The paper's 1/λ = 100 and its gradient scale of 1, over its noise of 10.
WEIGHT, CONTRAST = 10.0, 0.1
# The sign of Δu leaves a flicker of about 6 τ contrasts: at the limit, a sixth of the noise.
TAU, LONGEST_TAU = 0.01, 0.25
LONGEST_TIME = 1e4
# A terrace's step is √12 deviations of its rounding, all along a line, and would pass for an edge.
# So the noise counts for this much more where all steps are such. From benchmarks.fitting.
TERRACES = 0.5
# Colour axes carry less detail than brightness, and take more smoothing.
TGV_GAINS = Rule(1.0, detail=-0.16)
# In units of the noise. Beyond these float32 overflows, and the result has ceased to change.
LEAST_CONTRAST, MOST = 1e-4, 1e9


def _plan_gwl(survey: engine.Survey, given: Settings) -> engine.Plan:
    noise, scheme = survey.level * survey.component_noise[0], given.scheme
    scheme = scheme or ("explicit" if given.as_printed else "fast")
    if given.as_printed and scheme == "fast":
        raise OptionError("--scheme fast is our own model, so it has no printed form")
    if scheme == "fast":
        noise *= 1 + TERRACES * survey.terraced
    weight = given_or(given.weight, defaults.tidy(given.factor * WEIGHT * noise))
    contrast = given.contrast or _contrast(survey, weight, noise, scheme)
    used, ratio = (
        Settings(model="gwl", scheme=scheme, weight=weight, contrast=contrast),
        weight / contrast,
    )
    weight, contrast = (
        min(weight / survey.unit, MOST),
        min(max(contrast / survey.unit, LEAST_CONTRAST), MOST),
    )
    if scheme == "explicit":
        tau, time = given.tau or TAU, given_or(given.time, defaults.tidy(min(ratio, LONGEST_TIME)))
        if tau > LONGEST_TAU:
            raise OptionError(
                f"--tau {tau:g} would leave the explicit scheme oscillating; give at most "
                f"{LONGEST_TAU}, or use --scheme fast"
            )
        used |= Settings(tau=tau, time=time)
        solve = partial(
            engine.gwl_flow,
            weight=weight,
            contrast=contrast,
            time=time,
            tau=tau,
            mirrored=bool(given.as_printed),
        )
        reach = 16 + math.ceil(2 * math.sqrt(time))
        needs = engine.Needs(reach=reach, pixel_bytes=16, sample_bytes=42)
    else:
        is_fast = scheme == "fast"
        used |= Settings(rounds=(rounds := given.rounds or (2 if is_fast else 3)))
        smooth = engine.smooth_by_lines if is_fast else engine.minimise_reweighted
        solve = partial(smooth, weight=weight, contrast=contrast, rounds=rounds)
        reach = engine.lines_reach(ratio, rounds)
        needs = engine.Needs(reach=reach, pixel_bytes=40, sample_bytes=58 if is_fast else 70)
    gains = defaults.component_gains(survey, Rule(WEIGHT))
    return engine.Plan(used, solve, survey.basis, needs, gains=gains)


def _plan_tgv(survey: engine.Survey, given: Settings) -> engine.Plan:
    # The norms run over all components, so their noise adds up in it.
    weight = defaults.automatic_weight(survey, given, tables()["gwl tgv"]["weight"])
    weight, unit = given_or(given.weight, defaults.tidy(weight * survey.bands**0.2)), survey.unit
    tolerance = given.tolerance or defaults.tolerance(survey, weight)
    return engine.Plan(
        Settings(model="tgv", weight=weight, tolerance=tolerance),
        partial(engine.minimise_tgv, weight=min(weight / unit, MOST), tolerance=tolerance / unit),
        survey.basis,
        engine.Needs(reach=defaults.tv_reach(1.3 * weight / unit), pixel_bytes=12, sample_bytes=84),
        gains=defaults.component_gains(survey, TGV_GAINS),
    )


def _contrast(survey: engine.Survey, weight: float, noise: float, scheme: str) -> float:
    """Grows with the root of the weight, so that a larger one also reaches further."""
    implied = weight / WEIGHT
    contrast = CONTRAST * math.sqrt(implied) * math.sqrt(max(noise, implied / 10))
    if scheme == "fast":
        # Under heavy noise the edges worth keeping are low beside it.
        steep, low = constants("gwl gwl", "steep_contrast low_edge")
        contrast *= steep * (survey.edge / (survey.edge + low)) ** 0.7
    return defaults.tidy(contrast or CONTRAST * survey.unit)


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    defaults.check_step_count(given)
    made = MODELS[given.model or "gwl"](survey, given)
    is_idle = 0 in (made.settings.weight, made.settings.time)
    run = engine.unchanged if is_idle else partial(engine.by_shrinking, made.run)
    return replace(made, settings=made.settings | given.filled(as_printed=None), run=run)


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
