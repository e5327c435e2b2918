"""`adaptive-tv`: total variation steered by its own solution, as a fixed-point iteration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from aniso_cli import engine
from aniso_cli.methods import defaults, printed_tv
from aniso_cli.methods.declaration import Command
from aniso_cli.methods.defaults import Rule
from aniso_cli.options import Settings

# Some smoothing across an edge always remains, or noise would survive on it.
LEAST_ACROSS = 0.15


def _products(frame: engine.Frame, settings: Settings) -> engine.Field:
    return engine.products(frame.cell_gradient(settings.sigma))


def _ellipse(frame: engine.Frame, settings: Settings, across: float = LEAST_ACROSS) -> engine.Field:
    """Grasmair and Lenzen, eq. 8."""
    tensor = frame.blurred(_products(frame, settings), settings.rho)
    return engine.narrowed(tensor, settings.contrast, across)


def _square(frame: engine.Frame, settings: Settings) -> engine.Field:
    """Lenzen et al., 4.1."""
    tensor = frame.blurred(_products(frame, settings), settings.rho)
    return engine.edge_axes(tensor, settings.contrast)


def _double(frame: engine.Frame, settings: Settings) -> engine.Field:
    """Lenzen et al., eq. 14: the two edge directions of the nearest corner."""
    tensor = engine.double_tensor(frame, _products(frame, settings), settings.rho)
    return engine.matrices(engine.two_directions, tensor)


def _corners(frame: engine.Frame, settings: Settings) -> engine.Field:
    """The rows of `double`, each shrunk where an edge crosses it, which keeps the contrast."""
    raw = _products(frame, settings)
    field = engine.matrices(engine.two_directions, engine.double_tensor(frame, raw, settings.rho))
    return engine.shrunk_at_edges(frame, field, raw, settings.contrast)


@dataclass(frozen=True)
class Model:
    """A steering field, a norm, and the defaults: weight and contrast in units of the noise."""

    steering: Callable[[engine.Frame, Settings], engine.Field]
    norm: engine.Norm
    weight: Rule
    nu: Rule
    sigma: Rule
    rho: Rule
    contrast: Rule | None
    rounds: int
    #: A restored image needs only this share of the noisy one's pre-smoothing.
    later_sigma: float = 0.6
    #: It smooths along the stack too.
    volume: bool = False


MODELS = {
    "ellipse": Model(
        _ellipse,
        "ball",
        weight=Rule(1.55, 0.9),
        nu=Rule(0.2, 0.3),
        sigma=Rule(1.05, 0.8, -0.3),
        rho=Rule(1.3, 1.3, -0.2),
        contrast=Rule(0.16, 0.16, 0.6),
        rounds=2,
    ),
    "quadratic": Model(
        partial(_ellipse, across=0.01),
        "quadratic",
        weight=Rule(22, 2.3, -0.4),
        nu=Rule(0.01, 0.08),
        sigma=Rule(0.9, 0.8, -0.3),
        rho=Rule(1.5, 1.1, -0.15),
        contrast=Rule(0.1, 0.22, 0.5),
        rounds=3,
    ),
    "square": Model(
        _square,
        "box",
        weight=Rule(1.05, 0.5, -0.1),
        nu=Rule(0.21, 0.55),
        sigma=Rule(0.55, 0.7, -0.3),
        rho=Rule(2.5, 1.1),
        contrast=Rule(0.025, 0.03),
        rounds=3,
    ),
    "double": Model(
        _double,
        "box",
        weight=Rule(1.22, 0.5),
        nu=Rule(0.17, 0.55),
        sigma=Rule(0.55, 0.45, -0.15),
        rho=Rule(8.5, 1.4),
        contrast=None,
        rounds=3,
    ),
    "corners": Model(
        _corners,
        "box",
        weight=Rule(2.0, 0.83, 0.05),
        nu=Rule(0.08, 0.33),
        sigma=Rule(1.3, 1.1, -0.33),
        rho=Rule(10, 1.6, 0.15),
        contrast=Rule(0.46, 0.5, 0.8),
        rounds=4,
        later_sigma=0.43,
    ),
    "spacetime": Model(
        lambda frame, settings: engine.surfaces(frame, settings),
        "ball",
        weight=Rule(1.3, 0.55),
        nu=Rule(0.22, 0.3),
        sigma=Rule(0.6, 0.6, -0.15),
        rho=Rule(1.3, 1.3),
        contrast=Rule(0.25, 0.25, 0.3),
        rounds=3,
        volume=True,
    ),
}
# Earlier rounds only steer later ones, so they stop at this many times the tolerance.
ROUGH = 3


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    model = MODELS[given.model]
    # The weight of a quadratic penalty has no unit.
    quadratic = model.norm == "quadratic"
    unit, dimensions = (1.0, {"weight": 0}) if quadratic else (survey.unit, {})
    weight = defaults.automatic_weight(survey, given, *model.weight) * unit / survey.unit
    used = given.filled(model=None, weight=defaults.tidy(weight), rounds=model.rounds)
    used |= given.filled(
        **{name: getattr(model, name).of(survey) for name in ("nu", "sigma", "rho")}
    )
    if model.contrast:
        used |= given.filled(contrast=defaults.automatic_contrast(survey, model.contrast))
    relative = used.weight**0.5 / 4 if quadratic else used.weight / unit
    # Twice that of tvqp: the last change of the steering outweighs the error of the last solve.
    # The bound of a quadratic penalty is close to its true error, and leaves no such room.
    slack = 1 if quadratic else 2
    used |= given.filled(tolerance=slack * defaults.tolerance(survey, relative * survey.unit))
    gains = defaults.component_gains(survey, *model.weight)
    reach = defaults.tv_reach(relative) + defaults.gaussian_reach(used.sigma, used.rho)
    made = engine.Plan(used, run, survey.basis, reach, 80, 50, gains, dimensions=dimensions)
    if given.as_printed:
        made = printed_tv.plan(survey, given, made, model.norm)
        used = made.settings
    if not model.volume:
        return replace(made, paced=not given.as_printed)
    used |= defaults.across_frames(survey, given)
    frames = defaults.frame_reach(reach, used.spacing)
    return replace(
        made,
        settings=used,
        pixel_bytes=900 if given.as_printed else 70,
        sample_bytes=80,
        frame_reach=frames,
    )


def penalty(frame: engine.Frame, settings: Settings) -> engine.AnyPenalty:
    """The convex problem for the steering of `frame`."""
    model = MODELS[settings.model]
    field = model.steering(frame, settings)
    if not model.volume:
        return engine.Penalty(_firm_border(field, 2), settings.weight, settings.nu, model.norm)
    weights = settings.weight * _firm_border(field[3], 3)
    return engine.VolumePenalty(settings.nu * settings.weight, settings.spacing, field[:3], weights)


def _firm_border(field: engine.Field, axes: int) -> engine.Field:
    """Doubled in the outer cells: a border pixel lies in half as many, and would keep its noise."""
    for axis in range(-axes, 0):
        lines = field.swapaxes(axis, 0)
        lines[:1] *= 2
        lines[1:][-1:] *= 2
    return field


def run(frame: engine.Frame, settings: Settings) -> engine.Outcome:
    if settings.weight == 0:
        return engine.Outcome(frame.planes, error_bound=0.0)
    later = replace(settings, sigma=settings.sigma * MODELS[settings.model].later_sigma)
    dual, latest, iterations, settled = engine.Dual(), frame, 0, False
    for done in range(1, settings.rounds + 1):
        last = settled or done == settings.rounds
        tolerance = settings.tolerance * (1 if last else ROUGH)
        outcome = engine.solve(
            frame, penalty(latest, later if done > 1 else settings), tolerance, dual
        )
        change = engine.rms_distance(outcome.planes, latest.planes, frame.valid)
        latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
        if last:
            break
        settled = change < settings.tolerance / 2
        settled = frame.pace.has_settled(settled) if frame.pace else settled
    return replace(outcome, iterations=iterations, change=change)


COMMAND = Command(
    name="adaptive-tv",
    help="""Total variation steered by its own solution.

    Models ellipse and quadratic suit photographs; square, double and corners suit polygons;
    spacetime takes a movie or a volume, as a TIFF stack or a folder with --sequence.""",
    examples="""aniso adaptive-tv noisy.tif -o restored.tif --model corners
    aniso adaptive-tv movie.tif -o restored.tif --model spacetime""",
    options="noise strength weight nu sigma rho contrast rounds tolerance spacing speckles "
    "as_printed",
    plan=plan,
    models=tuple(MODELS),
)
