"""`diffuse`: nonlinear diffusion (Steidl and Teuber; Setzer et al., 2.3)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import tables
from aniso_cli.frozen import frozen
from aniso_cli.methods import defaults, steering
from aniso_cli.methods.declaration import Command
from aniso_cli.methods.defaults import tidy
from aniso_cli.options import Settings, given_or, squared_norm

PAPER_STEP, PAPER_NU = 0.1, 0.001
# The flux of `tv` is bounded, and Setzer et al. step at 1.6 times the proven limit.
TV_OVERSTEP = 2.0
# Beyond this time, counted in units of ε, a run of `tv` would not end.
MOST_TV_TIME = 1e9
# After so many time constants of the reaction term, the state is steady.
STEADY = 20
# A spike rises by more than so many deviations of the noise, and ranges of the picture.
SPIKE_LEVELS, SPIKE_SPANS = 50, 2
# What is smaller is hardly ever cut into tiles, and takes the longest steps that suit it.
TILED_PIXELS, TILED_VOXELS = 2**19, 2**21
STEERED = ("rotated", "sheared", "tv")
MODELS = (*STEERED, "eed", "ced", "perona-malik")


@frozen(kw_only=True)
class Diffusion:
    """In the engine's units."""

    schedule: engine.Schedule
    edges: engine.Edges
    #: See `engine.Tensors`.
    tensor: Callable[..., engine.Field]
    steering: engine.Rotated | engine.Sheared | None
    #: Setzer et al.: each round starts from the data again, along the last result's angles.
    #: Without rounds, the steering follows the evolving image.
    rounds: int

    def __call__(self, frame: engine.Frame) -> engine.Outcome:
        outcome = engine.Outcome(frame.planes)
        for _ in range(self.rounds or 1):
            tensors = partial(self.tensors, source=outcome.planes if self.rounds else None)
            following = engine.evolve(frame, self.schedule, tensors)
            outcome = replace(following, iterations=outcome.iterations + following.iterations)
        return outcome

    def tensors(self, frame: engine.Frame, source: engine.Field | None = None) -> engine.Tensors:
        return engine.Tensors(frame, self.edges, self.tensor, self.steering, source)


@frozen(kw_only=True)
class Timing:
    """In the file's units."""

    #: What counts as an edge: the contrast, or the ε of model `tv`.
    contrast: float
    time: float
    tau: float
    nu: float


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
    scheme, is_tv = "explicit" if given.as_printed else "fast", given.model == "tv"
    used = given.filled(model=None, scheme=scheme, snapshot_count=None, as_printed=None)
    if given.volume:
        if given.model in STEERED or given.as_printed:
            raise OptionError(
                "--volume is for --model eed, ced or perona-malik, and not --as-printed"
            )
        used |= Settings(volume=True, spacing=defaults.spacing(survey, given))
    used |= _steering_settings(survey, given) | _filter_settings(survey, given)
    timing = _timing(survey, given)
    # The flux of `tv` is bounded, so the paper's step only flickers, however long it is.
    if used.scheme == "explicit" and not (used.as_printed and is_tv and given.tau):
        timing = _with_stable_step(timing, used, given)
    if is_tv and timing.time > MOST_TV_TIME * timing.contrast:
        least = timing.time / MOST_TV_TIME
        raise OptionError(f"--epsilon is too small for this --time; use at least {least:.2g}")
    used |= Settings(time=timing.time, tau=timing.tau, nu=timing.nu)
    used |= Settings(epsilon=timing.contrast) if is_tv else Settings(contrast=timing.contrast)
    needs = engine.Needs(
        reach=_reach(survey, used, timing),
        pixel_bytes=72 if used.model in STEERED else 44,
        sample_bytes=36 + 12 * (used.snapshot_count or 0) + 8 * bool(used.rounds or used.weight),
    )
    made = engine.Plan(used, _diffusion(used, timing, survey), survey.basis, needs)
    if not used.spacing:
        return made
    return replace(made, warnings=defaults.far_slices(used.spacing)).needing(
        frame_reach=math.ceil(needs.reach / used.spacing) + 1,
        pixel_bytes=130,
        sample_bytes=needs.sample_bytes - 20,
    )


def _diffusion(used: Settings, timing: Timing, survey: engine.Survey) -> Diffusion:
    unit, pixels = survey.unit, math.prod(survey.size)
    is_tv, contrast = used.model == "tv", timing.contrast / unit

    def counted(time: float) -> float:
        """In units of ε, the times of `tv` suit a diffusivity of at most 1, like the others'."""
        return time / unit / contrast if is_tv else time

    schedule = engine.Schedule(
        time=counted(timing.time),
        explicit=used.scheme == "explicit",
        tau=counted(timing.tau),
        nu=timing.nu,
        edge_nu=given_or(used.edge_nu, 1.0),
        weight=counted(used.weight or math.inf),
        # Steidl and Teuber's rule. Setzer et al. have none, and no minimiser obeys it.
        closed=not (used.weight or (used.as_printed and is_tv)),
        flux_bound=contrast if is_tv else 0.0,
        snapshot_count=used.snapshot_count or 0,
        for_any_tile=pixels * survey.stack.length > TILED_VOXELS
        if used.volume
        else pixels > TILED_PIXELS,
    )
    edges = engine.Edges(
        sigma=used.sigma or 0.0,
        rho=used.rho or 0.0,
        contrast=contrast,
        spacing=used.spacing or 1.0,
        diffusivity=used.diffusivity or "perona-malik",
    )
    if is_tv:  # Setzer et al., eq. 15, times ε
        edges = engine.Edges(sigma=0.0, contrast=contrast, diffusivity="charbonnier")
    field: engine.Rotated | engine.Sheared | None = None
    if used.model in STEERED:
        field = steering.sheared(used) if used.model == "sheared" else steering.rotated(used, unit)
    tensor, rounds = _tensor(used), used.rounds or int(is_tv)
    return Diffusion(schedule=schedule, edges=edges, tensor=tensor, steering=field, rounds=rounds)


def _tensor(used: Settings) -> Callable[..., engine.Field]:
    if used.model == "eed":
        return engine.edge_enhancing_3d if used.volume else engine.edge_enhancing
    if used.model == "ced":
        return engine.coherence_enhancing_3d if used.volume else engine.coherence_enhancing
    if used.model == "perona-malik":
        return engine.perona_malik_3d if used.volume else engine.perona_malik
    return engine.corner_keeping


def _given_or(value: float | None, rule: Callable[[], float]) -> float:
    """The image is not measured for what the user has given."""
    return tidy(rule()) if value is None else value


def _default(survey: engine.Survey, given: Settings, name: str) -> float:
    method = f"diffuse {given.model}"
    value = defaults.value_of(tables()[method][name], survey)
    return value * defaults.in_volume(survey, given, method, name)


def _steering_settings(survey: engine.Survey, given: Settings) -> Settings:
    """The scales at which the tensor sees the image, and the user's guides."""
    smoothing, rho = Settings(), partial(_default, survey, given, "rho")
    if given.model != "tv":
        smoothing = Settings(
            sigma=_given_or(given.sigma, partial(_default, survey, given, "sigma"))
        )
    if given.model in ("rotated", "tv"):
        if given.model == "tv" and given.as_printed:
            given = Settings(estimator="variational") | given
        angles = steering.angle_settings(survey, given, rho())
        angles = angles.changed(estimator=angles.estimator and given.estimator)
        return _with_rounds(angles, given) | smoothing
    if given.model == "sheared":
        return _with_rounds(steering.shear_settings(survey, given), given) | smoothing
    if given.model == "ced":
        return smoothing.changed(rho=_given_or(given.rho, rho))
    if given.model == "eed" and given.volume:
        # A tube shows its two steep directions only to a window.
        window = tables()["diffuse eed volume"]["rho"].at(survey.detail[0], survey.edge)
        return smoothing | given.filled(rho=tidy(window * defaults.depth(survey, given)))
    return smoothing | given.filled(rho=0.0) if given.model == "eed" else smoothing


def _with_rounds(used: Settings, given: Settings) -> Settings:
    """Add --rounds to `used`, but only if the steering is estimated."""
    return used if used.sigma is None else used | given.filled(rounds=None)


def _filter_settings(survey: engine.Survey, given: Settings) -> Settings:
    """The diffusivity or the reaction term, and how far the filter acts across edges."""
    used = given.filled(edge_nu=None)
    if given.model == "tv":
        used |= given.filled(weight=None)
    elif given.model != "ced":
        used |= given.filled(diffusivity="perona-malik")
    if given.nu is not None or given.as_printed:
        return used
    share = partial(_default, survey, given, "edge_nu")
    return used.changed(edge_nu=_given_or(given.edge_nu, lambda: min(share(), 1)))


def _timing(survey: engine.Survey, given: Settings) -> Timing:
    """What counts as an edge, how long to diffuse, and how strongly to filter."""
    noisy, is_tv, asked = survey.level > 0, given.model == "tv", given.time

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
        least = (given.weight or given.time or 0) / 1000
        edge = _given_or(given.epsilon, lambda: max(contrast(), least))
        if given.weight is not None:
            asked = given_or(asked, STEADY * given.weight) if given.weight else 0.0
    else:
        edge = _given_or(given.contrast, contrast)
    tau = given.tau or (edge if is_tv else PAPER_STEP)
    return Timing(
        contrast=edge,
        time=_given_or(asked, lambda: noisy * given.factor * time()),
        tau=tau,
        nu=_given_or(given.nu, lambda: damping() * tau),
    )


def _with_stable_step(timing: Timing, used: Settings, given: Settings) -> Timing:
    """Refuse a step with τ ‖div D∇‖ + ν ‖Ĩ − I‖ > 2. A map or a hole is checked during the run."""
    norm = engine.gradient_norm(used.spacing) if used.spacing else engine.GRADIENT_NORM
    filtering = (engine.FILTER_NORM + bool(used.volume)) * timing.nu
    if isinstance(used.shear, float | int):
        norm *= (abs(used.shear) / 2 + math.hypot(used.shear / 2, 1)) ** 2
    if used.transform:
        norm *= squared_norm(used.transform)
    if used.model == "tv":
        norm = norm / (timing.contrast * TV_OVERSTEP) + 1 / (used.weight or math.inf)
    if given.nu is None:
        limit = 2 / (norm + filtering / timing.tau)
    elif filtering < 2:
        limit = (2 - filtering) / norm
    else:
        raise OptionError(
            "the explicit scheme is unstable for --nu from 1 on; the papers use 0.001"
        )
    if timing.tau <= limit:
        return timing
    if given.tau is None:
        share = limit / 2 / timing.tau
        nu = given_or(given.nu, tidy(share * timing.nu))
        return replace(timing, tau=tidy(share * timing.tau), nu=nu)
    # Rounded down, so that the step named is accepted.
    raise OptionError(
        f"--tau {timing.tau:g} is above the stable limit of {limit * 0.999:.4g}; "
        "lower it, or use --scheme fast"
    )


def _reach(survey: engine.Survey, used: Settings, timing: Timing) -> int:
    """Diffusion spreads a value like a Gaussian of variance 2t."""
    time = timing.time / (used.epsilon or 1) * squared_norm(used.transform or "1,0,0,1")
    spread = defaults.gaussian_reach(math.sqrt(2 * time))
    if used.model == "tv":
        spread = min(spread, defaults.tv_reach((used.weight or timing.time) / survey.unit))
    return spread + steering.reach(survey, used)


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
    models=MODELS,
)
