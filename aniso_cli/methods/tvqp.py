"""`tvqp`: total variation along a fixed steering field (Setzer et al., eq. 10 and 12)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import InputError, OptionError
from aniso_cli.fitted import tables
from aniso_cli.frozen import frozen
from aniso_cli.methods import defaults, steering
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings, given_or

# Large flat shapes gain about 2 dB from a heavier weight and one Bregman step; photographs do not.
BREGMAN_CROWDING = 0.32
# OSQP's factorisation grows faster than the image, and cannot be interrupted.
OSQP_SIDE = 160
MODELS = ("rotated", "sheared", "rof")


@frozen(kw_only=True)
class FixedTV:
    """The problem and its solver, in the engine's units."""

    weight: float
    tolerance: float
    #: Gives M, with the weight `nu` of the mixed derivative; None for plain total variation.
    steering: engine.Rotated | engine.Sheared | None = None
    nu: float = 0.0
    #: How often M is estimated, and the number of Bregman iterations.
    rounds: int = 1
    bregman: int = 0
    by_osqp: bool = False
    #: Between the frames of a volume.
    spacing: float = 1.0

    def __call__(self, frame: engine.Frame) -> engine.Outcome:
        if self.weight == 0:
            return engine.Outcome(frame.planes, error_bound=0.0)
        outcome, iterations = engine.Outcome(frame.planes), 0
        for _ in range(self.rounds):
            field = self.steering.on_cells(frame.holding(outcome.planes)) if self.steering else None
            # Components share the steering but not the norm, so it stays a quadratic program.
            outcome = engine.by_component(partial(self._solved, field), frame)
            iterations += outcome.iterations
        return replace(outcome, iterations=iterations)

    def _solved(
        self, field: engine.Field | None, frame: engine.Frame, gain: float
    ) -> engine.Outcome:
        weight = gain * self.weight
        penalty: engine.AnyPenalty = engine.ForwardPenalty(weight)
        if field is not None:
            penalty = engine.Penalty(field, weight, self.nu, "box")
        elif frame.planes.ndim == 4:
            penalty = engine.VolumePenalty(weight, self.spacing)
        # Under a heavy weight, coarser grids give a better start than the dual of the last solve.
        warm = None if engine.is_heavy(penalty, self.tolerance) else engine.Dual()
        minimise: Callable[..., engine.Outcome] = partial(engine.solve, warm=warm)
        if self.by_osqp:
            minimise = engine.solve_by_osqp
        data = frame
        outcome = minimise(data, penalty, self.tolerance)
        for _ in range(self.bregman):
            data = frame.holding(frame.planes + (data.planes - outcome.planes))
            following = minimise(data, penalty, self.tolerance)
            outcome = replace(following, iterations=outcome.iterations + following.iterations)
        return outcome


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    is_steered, spacing = given.model != "rof", _checked_spacing(survey, given)
    if given.weight == 0:
        idle, needs = (
            FixedTV(weight=0, tolerance=0),
            engine.Needs(reach=0, pixel_bytes=0, sample_bytes=12),
        )
        return engine.Plan(given.filled(model=None, weight=None), idle, survey.plain_basis, needs)
    rules = tables()[f"tvqp {'volume' if spacing else given.model}"]
    # A weight that the user gives means that one problem, as in the papers.
    sparse = given.weight is None and is_steered and survey.crowding < BREGMAN_CROWDING
    bregman = given_or(given.bregman, int(sparse and not given.as_printed))
    if (weight := given.weight) is None:
        weight = defaults.automatic_weight(survey, given, rules["weight"])
        step = rules.get("bregman_weight", tables()["tvqp rotated"]["bregman_weight"]).typical
        weight = defaults.tidy(weight * (1 + step * bregman))
    tolerance, unit = given_or(given.tolerance, defaults.tolerance(survey, weight)), survey.unit
    used = given.filled(model=None, solver="fista", as_printed=None)
    used |= Settings(weight=weight, tolerance=tolerance, bregman=bregman)
    run = FixedTV(weight=weight / unit, tolerance=tolerance / unit, bregman=bregman)
    needs = engine.Needs(reach=defaults.tv_reach(weight / unit), pixel_bytes=30, sample_bytes=24)
    if spacing:
        needs = replace(
            needs, pixel_bytes=40, frame_reach=defaults.frame_reach(needs.reach, spacing)
        )
        used |= Settings(volume=True, spacing=spacing)
        return engine.Plan(used, replace(run, spacing=spacing), survey.plain_basis, needs)
    if not is_steered:
        return engine.Plan(used, run, survey.plain_basis, needs, stops_when_certified=True)

    nu = given_or(given.nu, defaults.value_of(rules["nu"], survey))
    used |= _steering_settings(survey, given).changed(nu=nu)
    if used.sigma is not None:
        used |= given.filled(rounds=1)
    field = steering.sheared(used) if given.model == "sheared" else steering.rotated(used, unit)
    run = replace(
        run, steering=field, nu=nu, rounds=used.rounds or 1, by_osqp=used.solver == "osqp"
    )
    needs = replace(needs, reach=needs.reach + steering.reach(survey, used), pixel_bytes=80)
    gains = defaults.component_gains(survey, rules["weight"])
    return engine.Plan(used, run, survey.basis, needs, gains=gains, stops_when_certified=True)


def _checked_spacing(survey: engine.Survey, given: Settings) -> float | None:
    """The spacing of frames, None without --volume. Refuses what model or solver cannot do."""
    if given.solver == "osqp" and math.prod(survey.size) > OSQP_SIDE**2:
        raise InputError(
            f"is {survey.size[1]} × {survey.size[0]} pixels, too large for OSQP (at most "
            f"{OSQP_SIDE} × {OSQP_SIDE}); use --solver fista, which solves the same problem"
        )
    spacing = defaults.spacing(survey, given) if given.volume else None
    if spacing and given.model != "rof":
        raise OptionError("--volume needs --model rof; adaptive-tv --model spacetime steers in 3D")
    if given.solver == "osqp" and given.model == "rof":
        raise OptionError(
            "rof is not a quadratic program, so OSQP cannot solve it; use --solver fista"
        )
    return spacing


def _steering_settings(survey: engine.Survey, given: Settings) -> Settings:
    if given.model == "sheared":
        return steering.shear_settings(survey, given)
    rules = tables()["tvqp rotated"]
    given = Settings(sigma=round(defaults.value_of(rules["sigma"], survey), 2)) | given
    return steering.angle_settings(survey, given, defaults.value_of(rules["rho"], survey))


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
    models=MODELS,
)
