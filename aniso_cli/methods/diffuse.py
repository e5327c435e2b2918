"""`diffuse`: nonlinear diffusion (Steidl and Teuber; Setzer et al., 2.3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import tables
from aniso_cli.methods import defaults, maps
from aniso_cli.methods.declaration import Command
from aniso_cli.methods.defaults import tidy
from aniso_cli.options import Settings, squared_norm

Tensors = Callable[["engine.Frame", Settings], "engine.Tensors"]
PAPER_STEP, PAPER_NU = 0.1, 0.001
# The flux of `tv` is bounded, and Setzer et al. step at 1.6 times the proven limit.
TV_OVERSTEP = 2.0
# Beyond this time, counted in units of ε, a run of `tv` would not end.
MOST_TV_TIME = 1e9
# After so many time constants of the reaction term, the state is steady.
STEADY = 20
# A spike rises by more than so many deviations of the noise, and ranges of the picture.
SPIKE_LEVELS, SPIKE_SPANS = 50, 2


def _rotated(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    return engine.Tensors(frame, settings, engine.corner_keeping, engine.pixel_rotations)


def _sheared(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    return engine.Tensors(frame, settings, engine.corner_keeping, engine.pixel_shears)


def _total_variation(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    """Setzer et al., eq. 15, times ε so that g is at most 1 here too."""
    flow = Settings(diffusivity="charbonnier", contrast=settings.epsilon, sigma=0.0)

    def tensor(frame: engine.Frame, _: Settings, steering: engine.Field) -> engine.Field:
        return engine.corner_keeping(frame, flow, steering)

    return engine.Tensors(frame, settings, tensor, engine.pixel_rotations)


def _eed(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    tensor = engine.edge_enhancing_3d if settings.volume else engine.edge_enhancing
    return engine.Tensors(frame, settings, tensor)


def _ced(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    tensor = engine.coherence_enhancing_3d if settings.volume else engine.coherence_enhancing
    return engine.Tensors(frame, settings, tensor)


def _isotropic(frame: engine.Frame, settings: Settings) -> engine.Tensors:
    tensor = engine.perona_malik_3d if settings.volume else engine.perona_malik
    return engine.Tensors(frame, settings, tensor)


MODELS: dict[str, Tensors] = {
    "rotated": _rotated,
    "sheared": _sheared,
    "tv": _total_variation,
    "eed": _eed,
    "ced": _ced,
    "perona-malik": _isotropic,
}
STEERED = ("rotated", "sheared", "tv")


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    if given.as_printed or not survey.level:
        return _plan(survey, given)
    spikes = engine.Spikes(max(SPIKE_LEVELS * survey.level, SPIKE_SPANS * survey.span))
    crops = list(map(spikes.masked, survey.crops))
    if any(new is not old for new, old in zip(crops, survey.crops, strict=True)):
        survey = engine.Survey(
            crops, survey.noise, survey.size, survey.stack, survey.evened, survey.slabs
        )
    return _plan(survey, given).within(spikes)


def _plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    defaults.check_step_count(given)
    if given.scheme == "reweighted":
        raise OptionError("--scheme reweighted is for gwl; give fast or explicit")
    scheme = "explicit" if given.as_printed else "fast"
    used = given.filled(model=None, scheme=scheme, snapshot_count=None, as_printed=None)
    if given.volume:
        if given.model in STEERED or given.as_printed:
            raise OptionError(
                "--volume is for --model eed, ced or perona-malik, and not --as-printed"
            )
        used |= Settings(volume=True, spacing=defaults.across_frames(survey, given).spacing)
    used |= _steering_settings(survey, given) | _evolution_settings(survey, given)
    # The flux of `tv` is bounded, so the paper's step only flickers, however long it is.
    if used.scheme == "explicit" and not (used.as_printed and used.model == "tv" and given.tau):
        used = _with_stable_step(used, given)
    if used.model == "tv" and used.time > MOST_TV_TIME * used.epsilon:
        least = used.time / MOST_TV_TIME
        raise OptionError(f"--epsilon is too small for this --time; use at least {least:.2g}")
    dimensions = {"time": 1, "tau": 1} if used.model == "tv" else {}
    memory = (
        72 if used.model in STEERED else 44,
        36 + 12 * (used.snapshot_count or 0) + 8 * bool(used.rounds or used.weight),
    )
    reach = _reach(survey, used)
    if used.volume:
        frames, sample = math.ceil(reach / used.spacing) + 1, memory[1] - 20
        made = engine.Plan(used, run, survey.basis, reach, 130, sample, frame_reach=frames)
        return replace(made, warnings=defaults.far_slices(used))
    return engine.Plan(used, run, survey.basis, reach, *memory, dimensions=dimensions)


def run(frame: engine.Frame, settings: Settings) -> engine.Outcome:
    if settings.model == "tv":
        # Counted in ε, its time and step suit a g of at most 1.
        epsilon = settings.epsilon
        times = {name: getattr(settings, name) for name in ("time", "tau", "weight")}
        settings = settings.changed(**{name: t and t / epsilon for name, t in times.items()})
    tensors = MODELS[settings.model]
    if not settings.rounds and settings.model != "tv":
        return engine.evolve(frame, settings, tensors)
    # Setzer et al.: each round starts from the data again, along the last result's angles.
    outcome = engine.Outcome(frame.planes)
    for _ in range(settings.rounds or 1):
        following = engine.evolve(frame, settings, partial(_steered_by, outcome.planes, tensors))
        outcome = replace(following, iterations=outcome.iterations + following.iterations)
    return outcome


def _steered_by(
    source: engine.Field, tensors: Tensors, frame: engine.Frame, settings: Settings
) -> engine.Tensors:
    return replace(tensors(frame, settings), source=source)


def _filled(given: Settings, **rules: Callable[[], float]) -> Settings:
    """Like `Settings.filled`, but the image is not measured for what the user has given."""
    chosen = given.values()
    return given.filled(**{k: None if k in chosen else tidy(rule()) for k, rule in rules.items()})


def _default(survey: engine.Survey, given: Settings, name: str) -> float:
    method = f"diffuse {given.model}"
    value = defaults.value_of(tables()[method][name], survey)
    return value * defaults.in_volume(survey, given, method, name)


def _steering_settings(survey: engine.Survey, given: Settings) -> Settings:
    """The scales at which the tensor sees the image, and the user's guides."""
    smoothing, rho = Settings(), partial(_default, survey, given, "rho")
    if given.model != "tv":
        smoothing = _filled(given, sigma=partial(_default, survey, given, "sigma"))
    if given.model in ("rotated", "tv"):
        if given.model == "tv" and given.as_printed:
            given = Settings(estimator="variational") | given
        steering = maps.angle_settings(survey, given, rho())
        steering = steering.changed(estimator=steering.estimator and given.estimator)
        return _with_rounds(steering, given) | smoothing
    if given.model == "sheared":
        return _with_rounds(maps.shear_settings(survey, given), given) | smoothing
    if given.model == "eed":
        # A tube shows its two steep directions only to a window.
        window = (
            tables()["diffuse eed volume"]["rho"].at(survey.detail[0], survey.edge)
            if given.volume
            else 0
        )
        return smoothing | given.filled(
            rho=tidy(window * defaults.depth(survey, given)) if window else 0.0
        )
    return smoothing if given.model == "perona-malik" else smoothing | _filled(given, rho=rho)


def _with_rounds(steering: Settings, given: Settings) -> Settings:
    """They count only if the steering is estimated."""
    return steering if steering.sigma is None else steering | given.filled(rounds=None)


def _evolution_settings(survey: engine.Survey, given: Settings) -> Settings:
    """What counts as an edge, how long to diffuse, and how strongly to filter."""
    noisy, is_tv = survey.level > 0, given.model == "tv"

    def contrast() -> float:
        # Without noise, a --time should still smooth all but the edges.
        return (survey.level or survey.span / 50) * _default(survey, given, "contrast")

    def time() -> float:
        return _default(survey, given, "time") * (contrast() if is_tv else 1)

    def damping() -> float:
        """ν per unit of time."""
        if given.as_printed:
            return PAPER_NU / PAPER_STEP
        return (
            noisy * _default(survey, given, "filtering") / max(time(), is_tv * (given.weight or 0))
        )

    if is_tv:
        # The work grows with time/ε, which a long --time on a clean image would let run away.
        used = _filled(
            given, epsilon=lambda: max(contrast(), (given.weight or given.time or 0) / 1000)
        )
        used |= given.filled(tau=used.epsilon, weight=None)
        if given.weight is not None:
            given = (
                given.changed(time=0.0)
                if not given.weight
                else Settings(time=STEADY * given.weight) | given
            )
    else:
        used = _filled(given, contrast=contrast, tau=lambda: PAPER_STEP)
        if given.model != "ced":
            used |= given.filled(diffusivity="perona-malik")
    if given.nu is None and not given.as_printed:
        used |= _filled(given, edge_nu=lambda: min(_default(survey, given, "edge_nu"), 1))
    return (
        used
        | given.filled(edge_nu=None)
        | _filled(
            given, time=lambda: noisy * given.factor * time(), nu=lambda: damping() * used.tau
        )
    )


def _with_stable_step(used: Settings, given: Settings) -> Settings:
    """Refuse a step with τ ‖div D∇‖ + ν ‖Ĩ − I‖ > 2. A map or a hole is checked during the run."""
    norm = engine.gradient_norm(used.spacing) if used.volume else engine.GRADIENT_NORM
    filtering = (engine.FILTER_NORM + bool(used.volume)) * used.nu
    if isinstance(used.shear, float | int):
        norm *= (abs(used.shear) / 2 + math.hypot(used.shear / 2, 1)) ** 2
    if used.transform:
        norm *= squared_norm(used.transform)
    if used.model == "tv":
        norm = norm / (used.epsilon * TV_OVERSTEP) + 1 / (used.weight or math.inf)
    if given.nu is None:
        limit = 2 / (norm + filtering / used.tau)
    elif filtering < 2:
        limit = (2 - filtering) / norm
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


def _reach(survey: engine.Survey, used: Settings) -> int:
    """Diffusion spreads a value like a Gaussian of variance 2t."""
    time = used.time / (used.epsilon or 1) * squared_norm(used.transform or "1,0,0,1")
    spread = defaults.gaussian_reach(math.sqrt(2 * time))
    if used.model == "tv":
        spread = min(spread, defaults.tv_reach((used.weight or used.time) / survey.unit))
    return spread + maps.steering_reach(survey, used)


COMMAND = Command(
    name="diffuse",
    help="""Nonlinear diffusion.

    Models rotated, sheared and tv keep the corners of rectangles and parallelograms; eed enhances
    edges, ced flow-like texture; perona-malik is the isotropic baseline. The last three take
    --volume. With --weight, tv gains a reaction term and runs to its steady state.""",
    examples="""aniso diffuse noisy.tif -o restored.tif
    aniso diffuse noisy.tif -o restored.tif --model eed --time 50 --snapshots times.tif""",
    options="noise strength time weight contrast diffusivity epsilon nu edge_nu angles shear "
    "transform estimator sigma rho rho_x rho_y mu rounds scheme tau volume spacing "
    "snapshots snapshot_count as_printed",
    plan=plan,
    models=tuple(MODELS),
)
