"""Rules that several methods share."""

from __future__ import annotations

import math

from aniso_cli import engine
from aniso_cli.errors import InputError, OptionError
from aniso_cli.fitted import Rule, tables
from aniso_cli.options import Settings

MOST_STEPS = 1e8
# Beyond this spacing, sharp slices have too little in common for the models that --volume steers.
FAR_SLICES = 2


def tidy(value: float) -> float:
    """Four significant digits, for reports that people read and repeat."""
    return float(f"{value:.4g}")


def value_of(rule: Rule, survey: engine.Survey) -> float:
    return tidy(rule.at(survey.detail[0], survey.edge if rule.edge else 1.0))


def presmoothing(survey: engine.Survey) -> float:
    """The σ at which an edge's gradient stands clear of the noise's."""
    return round(min(max(1.3 / survey.edge**0.6, 0.6), 3.5), 2)


def automatic_weight(survey: engine.Survey, settings: Settings, rule: Rule) -> float:
    """A weight in the file's units: so many times the noise, less where there is more detail."""
    noise = survey.level * survey.component_noise[0]
    return tidy(settings.factor * noise * value_of(rule, survey))


def automatic_contrast(survey: engine.Survey, rule: Rule) -> float:
    """In the file's units. Gradients are averaged over the bands, and so is their noise."""
    return tidy(survey.unit * value_of(rule, survey))


def component_gains(survey: engine.Survey, rule: Rule) -> tuple[float, ...]:
    """The weight of each component over that of the first; colour axes carry little detail."""
    if survey.bands == 1:
        return (1.0,)
    weights = survey.component_noise * [rule.at(detail) for detail in survey.detail]
    return tuple((weights / weights[0]).clip(0.3, 3).tolist())


def tolerance(survey: engine.Survey, weight: float) -> float:
    """The certified error at which the true one is under a thousandth of the picture's range.

    The bound is 5 to 30 times the true error, and most under a heavy weight. Small weights need a
    bound below themselves.
    """
    ample = max(survey.span / 255, 0.0027 * min(weight, 5 * survey.level))
    return tidy(max(min(ample, 0.035 * weight), 1e-4 * survey.unit))


def spacing(survey: engine.Survey, given: Settings) -> float:
    """The distance between frames, in pixel widths. Refuses a single frame."""
    stack = survey.stack
    if stack.length < 2:
        raise InputError("has only one frame; give a stack, or a folder with --sequence")
    return given.spacing or stack.spacing or 1.0


def in_volume(survey: engine.Survey, given: Settings, method: str, name: str) -> float:
    """The factor that --volume puts on a default; none if the slices lie far apart or are one."""
    rule = tables().get(f"{method} volume", {}).get(name)
    if not (rule and given.volume):
        return 1.0
    return rule.at(survey.detail[0], survey.edge) ** depth(survey, given)


def depth(survey: engine.Survey, given: Settings) -> float:
    """How far the third axis counts, from 0 to 1."""
    return (1 - survey.slice_correlation) / max(spacing(survey, given), 1)


def far_slices(spacing: float) -> tuple[str, ...]:
    if spacing <= FAR_SLICES:
        return ()
    return (
        f"the slices lie {spacing:.3g} pixels apart; unless they are blurred over that "
        "distance, the result is better without --volume",
    )


def check_step_count(given: Settings) -> None:
    is_explicit = given.scheme == "explicit" or (given.as_printed and not given.scheme)
    if is_explicit and given.tau and given.tau * MOST_STEPS < (given.time or 1):
        raise OptionError(f"--tau {given.tau:g} takes over {MOST_STEPS:g} steps; give a longer one")


def tv_reach(weight: float) -> int:
    """How far TV carries a change, for a weight in units of the noise."""
    return math.ceil(16 + 24 * weight)


def frame_reach(reach: int, spacing: float) -> int:
    """Frames of context. A change spreads in three dimensions, and so dies out sooner."""
    return max(math.ceil(reach / 3 / spacing), 3)


def gaussian_reach(*radii: float | None) -> int:
    return math.ceil(3 * math.hypot(*(radius or 0 for radius in radii))) + 2
