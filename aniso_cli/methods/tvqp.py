"""`tvqp`: total variation along a fixed steering field (Setzer et al., eq. 10 and 12)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import InputError, OptionError
from aniso_cli.fitted import tables
from aniso_cli.methods import defaults, maps
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings

# Large flat shapes gain about 2 dB from a heavier weight and one Bregman step; photographs do not.
BREGMAN_CROWDING = 0.32
# Its factorisation grows faster than the image, and cannot be interrupted.
OSQP_SIDE = 160


def _rotated(frame: engine.Frame, settings: Settings) -> engine.Field:
    """R(α), times the shear or the transform that the user gives."""
    headings = engine.headings(frame, settings)
    if engine.is_on_cells(settings):
        field = engine.matrices(engine.rotation, headings[:, :-1, :-1])
    else:
        field = engine.rotation_on_cells(headings)
    field = engine.transformed(field, settings)
    shear = engine.guide(frame, settings, "shear")
    return field if shear is None else engine.sheared(field, engine.cell_mean(shear))


def _sheared(frame: engine.Frame, settings: Settings) -> engine.Field:
    return engine.matrices(engine.shearing, [engine.cell_mean(engine.shears(frame, settings))])


def _angle_scales(survey: engine.Survey, given: Settings) -> Settings:
    rules = tables()["tvqp rotated"]
    given = Settings(sigma=round(defaults.value_of(rules["sigma"], survey), 2)) | given
    return maps.angle_settings(survey, given, defaults.value_of(rules["rho"], survey))


@dataclass(frozen=True)
class Model:
    #: M on the cells; None for plain total variation.
    steering: Callable[[engine.Frame, Settings], engine.Field] | None
    #: The settings that the steering reads.
    scales: Callable[[engine.Survey, Settings], Settings] = _angle_scales


MODELS = {
    "rotated": Model(_rotated),
    "sheared": Model(_sheared, maps.shear_settings),
    "rof": Model(None),
}


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    model = MODELS[given.model]
    if given.solver == "osqp" and math.prod(survey.size) > OSQP_SIDE**2:
        raise InputError(
            f"is {survey.size[1]} × {survey.size[0]} pixels, too large for OSQP (at most "
            f"{OSQP_SIDE} × {OSQP_SIDE}); use --solver fista, which solves the same problem"
        )
    across = defaults.across_frames(survey, given) if given.volume else None
    if across and model.steering:
        raise OptionError("--volume needs --model rof; adaptive-tv --model spacetime steers in 3D")
    if given.solver == "osqp" and not model.steering:
        raise OptionError(
            "rof is not a quadratic program, so OSQP cannot solve it; use --solver fista"
        )
    if given.weight == 0:
        return engine.Plan(given.filled(model=None, weight=None), run, survey.plain_basis, 0, 0, 12)
    rules = tables()[f"tvqp {'volume' if across else given.model}"]
    # A weight that the user gives means that one problem, as in the papers.
    sparse = given.weight is None and bool(model.steering) and survey.crowding < BREGMAN_CROWDING
    used = given.filled(
        model=None,
        bregman=int(sparse and not given.as_printed),
        solver="fista",
        weight=None,
        as_printed=None,
    )
    if used.weight is None:
        weight = defaults.automatic_weight(survey, given, rules["weight"])
        step = rules.get("bregman_weight", tables()["tvqp rotated"]["bregman_weight"]).typical
        used = replace(used, weight=defaults.tidy(weight * (1 + step * used.bregman)))
    used |= given.filled(tolerance=defaults.tolerance(survey, used.weight))
    reach = defaults.tv_reach(used.weight / survey.unit)
    if across:
        used |= Settings(volume=True, spacing=across.spacing)
        frames = defaults.frame_reach(reach, used.spacing)
        return engine.Plan(used, run, survey.plain_basis, reach, 40, 24, frame_reach=frames)
    if not model.steering:
        return engine.Plan(used, run, survey.plain_basis, reach, 30, 24, paced=True)

    used |= model.scales(survey, given)
    used |= given.filled(nu=defaults.value_of(rules["nu"], survey))
    if used.sigma is not None:
        used |= given.filled(rounds=1)
    gains, reach = (
        defaults.component_gains(survey, rules["weight"]),
        reach + maps.steering_reach(survey, used),
    )
    return engine.Plan(used, run, survey.basis, reach, 80, 24, gains, paced=True)


def run(frame: engine.Frame, settings: Settings) -> engine.Outcome:
    if settings.weight == 0:
        return engine.Outcome(frame.planes, error_bound=0.0)
    steering, outcome, iterations = MODELS[settings.model].steering, engine.Outcome(frame.planes), 0
    for _ in range(settings.rounds or 1):
        field = steering(frame.holding(outcome.planes), settings) if steering else None
        # Components share the steering but not the norm, so it stays a quadratic program.
        outcome = engine.by_component(partial(_bregman, field, settings), frame)
        iterations += outcome.iterations
    return replace(outcome, iterations=iterations)


def _bregman(
    field: engine.Field | None, settings: Settings, frame: engine.Frame, gain: float
) -> engine.Outcome:
    """Solve, then again with what was taken from the data added back to it."""
    weight = gain * settings.weight
    penalty: engine.AnyPenalty = engine.ForwardPenalty(weight)
    if field is not None:
        penalty = engine.Penalty(field, weight, settings.nu, "box")
    elif settings.volume:
        penalty = engine.VolumePenalty(weight, settings.spacing)
    # Under a heavy weight, coarser grids give a better start than the dual of the last solve.
    warm = None if engine.is_heavy(penalty, settings.tolerance) else engine.Dual()
    minimise: Callable[..., engine.Outcome] = partial(engine.solve, warm=warm)
    if settings.solver == "osqp":
        minimise = engine.solve_by_osqp
    data = frame
    outcome = minimise(data, penalty, settings.tolerance)
    for _ in range(settings.bregman):
        data = frame.holding(frame.planes + (data.planes - outcome.planes))
        following = minimise(data, penalty, settings.tolerance)
        outcome = replace(following, iterations=outcome.iterations + following.iterations)
    return outcome


COMMAND = Command(
    name="tvqp",
    help="""Total variation along fixed directions.

    Model rotated keeps the corners of turned rectangles, and sheared those of parallelograms with
    horizontal sides. Model rof is plain total variation, the baseline.""",
    examples="""aniso tvqp noisy.tif -o restored.tif --reference clean.tif
    aniso tvqp noisy.tif -o restored.tif --model rof --weight 60""",
    options="noise strength weight nu angles shear transform estimator sigma rho rho_x rho_y mu "
    "rounds bregman solver tolerance volume spacing as_printed",
    plan=plan,
    models=tuple(MODELS),
)
