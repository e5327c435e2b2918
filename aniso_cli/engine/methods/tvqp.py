"""`tvqp`: total variation along a fixed steering field (Setzer et al., eq. 10 and 12)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods import defaults, maps
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.steering.angles import guide, headings
from aniso_cli.engine.steering.fields import matrices, rotation_on_cells, sheared, shearing
from aniso_cli.engine.steering.shear import shears
from aniso_cli.engine.stencils import cell_mean
from aniso_cli.engine.survey import Survey
from aniso_cli.engine.tv import Dual, Penalty, solve
from aniso_cli.engine.tv.coarse import is_heavy
from aniso_cli.engine.tv.penalty import AnyPenalty, ForwardPenalty, VolumePenalty
from aniso_cli.errors import OptionError
from aniso_cli.options import Settings

# Weight over noise, on sparse and on busy images.
WEIGHTS = {
    "rotated": (1.35, 0.4),
    "sheared": (1.35, 0.4),
    "rof": (1.3, 0.56),
    "volume": (0.8, 0.35),
}
# Large flat shapes gain about 2 dB from a heavier weight and one Bregman step; photographs do not.
BREGMAN_CROWDING, BREGMAN_WEIGHT = 0.32, 1.9


def plan(survey: Survey, given: Settings) -> Plan:
    if given.volume and given.model != "rof":
        raise OptionError("--volume needs --model rof; adaptive-tv --model spacetime steers in 3D")
    if given.solver == "osqp" and given.model == "rof":
        raise OptionError(
            "rof is not a quadratic program, so OSQP cannot solve it; use --solver fista"
        )
    if given.weight == 0:
        return Plan(given.filled(model=None, weight=None), run, survey.plain_basis, 0, 0, 12)
    rule = WEIGHTS["volume" if given.volume else given.model]
    # A weight that the user gives means that one problem, as in the papers.
    sparse = given.weight is None and given.model != "rof" and survey.crowding < BREGMAN_CROWDING
    used = given.filled(model=None, bregman=int(sparse), solver="fista", weight=None)
    if used.weight is None:
        weight = defaults.automatic_weight(survey, given, *rule) * (
            1 + BREGMAN_WEIGHT * used.bregman
        )
        used = replace(used, weight=defaults.tidy(weight))
    used |= given.filled(tolerance=defaults.tolerance(survey, used.weight))
    reach = defaults.tv_reach(used.weight / survey.unit)
    if given.volume:
        used |= given.filled(volume=True, spacing=1.0)
        return Plan(
            used,
            run,
            survey.plain_basis,
            reach,
            40,
            24,
            frame_reach=defaults.frame_reach(reach, used.spacing),
        )
    if given.model == "rof":
        return Plan(used, run, survey.plain_basis, reach, 30, 24, paced=True)

    detail = survey.detail[0]
    if given.model == "rotated":
        used |= maps.angle_settings(survey, given, defaults.by_detail(detail, 16.0, 4.0))
    else:
        used |= (
            maps.shear_settings(survey, given) if given.shear is None else given.filled(shear=None)
        )
    used |= given.filled(nu=round(defaults.by_detail(detail, 0.12, 0.45), 3))
    if used.sigma is not None:
        used |= given.filled(rounds=1)
    gains = defaults.component_gains(survey, *rule)
    return Plan(
        used, run, survey.basis, reach + maps.steering_reach(used), 80, 24, gains, paced=True
    )


def steering(frame: Frame, settings: Settings) -> np.ndarray:
    """M on the cells: R(α)·S(ζ), or S(ζ) alone for the sheared model."""
    if settings.model == "sheared":
        return matrices(shearing, [cell_mean(shears(frame, settings))])
    field, shear = rotation_on_cells(headings(frame, settings)), guide(frame, settings, "shear")
    return field if shear is None else sheared(field, cell_mean(shear))


def run(frame: Frame, settings: Settings) -> Outcome:
    if settings.weight == 0:
        return Outcome(frame.planes, error_bound=0.0)
    outcome, iterations = Outcome(frame.planes), 0
    for _ in range(settings.rounds or 1):
        field = (
            None if settings.model == "rof" else steering(frame.holding(outcome.planes), settings)
        )
        outcome = _restore_components(frame, field, settings)
        iterations += outcome.iterations
    return replace(outcome, iterations=iterations)


def _restore_components(frame: Frame, field: np.ndarray | None, settings: Settings) -> Outcome:
    """Components share the steering but not the norm, so the problem stays a quadratic program."""
    outcomes = []
    gains = frame.gains or (1.0,) * len(frame.planes)
    for plane, gain in zip(frame.planes, gains, strict=True):
        weight = gain * settings.weight
        penalty: AnyPenalty = ForwardPenalty(weight)
        if field is not None:
            penalty = Penalty(field, weight, settings.nu, "box")
        elif settings.volume:
            penalty = VolumePenalty(weight, settings.spacing)
        outcomes.append(_bregman(Frame(plane[None], frame.valid), penalty, settings))
    if len(outcomes) == 1:
        return outcomes[0]
    return Outcome(
        np.concatenate([outcome.planes for outcome in outcomes]),
        max(outcome.iterations for outcome in outcomes),
        all(outcome.converged for outcome in outcomes),
        float(np.sqrt(np.mean([(outcome.error_bound or 0) ** 2 for outcome in outcomes]))),
    )


def _bregman(frame: Frame, penalty: AnyPenalty, settings: Settings) -> Outcome:
    """Solve, then again with what was taken from the data added back to it."""
    # Under a heavy weight, coarser grids give a better start than the dual of the last solve.
    warm = None if is_heavy(penalty, settings.tolerance) else Dual()
    minimise: Callable[..., Outcome] = partial(solve, warm=warm)
    if settings.solver == "osqp":
        from aniso_cli.engine.tv import quadratic_program

        minimise = quadratic_program.solve
    data = frame
    outcome = minimise(data, penalty, settings.tolerance)
    for _ in range(settings.bregman):
        data = frame.holding(frame.planes + (data.planes - outcome.planes))
        following = minimise(data, penalty, settings.tolerance)
        outcome = replace(following, iterations=outcome.iterations + following.iterations)
    return outcome
