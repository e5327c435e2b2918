"""`adaptive-tv`: total variation steered by its own solution, as a fixed-point iteration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule, tables
from aniso_cli.methods import defaults, printed_tv
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings


def _rules(settings: Settings) -> dict[str, Rule]:
    return tables()[f"adaptive-tv {settings.model}"]


def _products(frame: engine.Frame, settings: Settings) -> engine.Field:
    """In variances of the noise at their place, so that the contrast follows it."""
    products = engine.products(frame.cell_gradient(settings.sigma))
    if frame.level is not None:
        products /= engine.cell_mean(frame.level) ** 2
    return products


def _ellipse(frame: engine.Frame, settings: Settings) -> engine.Field:
    """Grasmair and Lenzen, eq. 8."""
    tensor = frame.blurred(_products(frame, settings), settings.rho)
    # Some smoothing across an edge always remains, or noise would survive on it.
    return engine.narrowed(tensor, settings.contrast, _rules(settings)["least_across"].typical)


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
    steering: Callable[[engine.Frame, Settings], engine.Field]
    norm: engine.Norm
    rounds: int
    #: It smooths along the stack too.
    volume: bool = False


MODELS = {
    "ellipse": Model(_ellipse, "ball", 2),
    "quadratic": Model(_ellipse, "quadratic", 3),
    "square": Model(_square, "box", 3),
    "double": Model(_double, "box", 3),
    "corners": Model(_corners, "box", 4),
    "spacetime": Model(lambda frame, given: engine.surfaces(frame, given), "ball", 3, volume=True),
}
# Earlier rounds only steer later ones, so they stop at this many times the tolerance.
ROUGH = 3


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    model, rules = MODELS[given.model], _rules(given)
    if given.volume and not model.volume:
        if given.model != "ellipse" or given.as_printed:
            raise OptionError("--volume is for --model ellipse, and is in no paper; leave one out")
        factor = partial(defaults.in_volume, survey, given, "adaptive-tv ellipse")
        rules = {
            name: rule._replace(typical=rule.typical * factor(name)) for name, rule in rules.items()
        }
    # The weight of a quadratic penalty has no unit.
    quadratic = model.norm == "quadratic"
    unit, dimensions = (1.0, {"weight": 0}) if quadratic else (survey.unit, {})
    weight = defaults.automatic_weight(survey, given, rules["weight"]) * unit / survey.unit
    used = given.filled(model=None, weight=defaults.tidy(weight), rounds=model.rounds)
    used |= given.filled(
        **{name: defaults.value_of(rules[name], survey) for name in ("nu", "sigma", "rho")}
    )
    if "contrast" in rules:
        used |= given.filled(contrast=defaults.automatic_contrast(survey, rules["contrast"]))
    relative = used.weight**0.5 / 4 if quadratic else used.weight / unit
    # Twice that of tvqp: the last change of the steering outweighs the error of the last solve.
    # The bound of a quadratic penalty is close to its true error, and leaves no such room.
    slack = 1 if quadratic else 2
    used |= given.filled(tolerance=slack * defaults.tolerance(survey, relative * survey.unit))
    gains = defaults.component_gains(survey, rules["weight"])
    reach = defaults.tv_reach(relative) + defaults.gaussian_reach(used.sigma, used.rho)
    made = engine.Plan(used, run, survey.basis, reach, 80, 50, gains, dimensions=dimensions)
    if given.as_printed:
        made = printed_tv.plan(survey, given, made, model.norm)
        used = made.settings
    if not (model.volume or given.volume):
        return replace(made, paced=not given.as_printed)
    across = defaults.across_frames(survey, given)
    used |= given.filled(volume=None) | (across if model.volume else across.changed(speckles=None))
    frames = defaults.frame_reach(reach, used.spacing)
    return replace(
        made,
        settings=used,
        pixel_bytes=900 if given.as_printed else 70,
        sample_bytes=80,
        frame_reach=frames,
        warnings=() if model.volume else defaults.far_slices(used),
    )


def penalty(frame: engine.Frame, settings: Settings) -> engine.AnyPenalty:
    """The convex problem for the steering of `frame`."""
    model = MODELS[settings.model]
    if model.volume or not settings.volume:
        field = model.steering(frame, settings)
    else:
        field = engine.narrowed_normals(frame, settings, _rules(settings)["least_across"].typical)
    if frame.planes.ndim == 3:
        return engine.Penalty(_firm_border(field, 2), settings.weight, settings.nu, model.norm)
    weights, plain = settings.weight * _firm_border(field[3], 3), settings.nu * settings.weight
    return engine.VolumePenalty(plain, settings.spacing, field[:3], weights, not model.volume)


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
    # A restored image needs only a share of the noisy one's pre-smoothing.
    later = replace(
        settings, sigma=settings.sigma * _rules(settings).get("later_sigma", Rule(1)).typical
    )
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
    spacetime takes a movie, as a stack or a folder with --sequence, and ellipse takes --volume.""",
    examples="""aniso adaptive-tv noisy.tif -o restored.tif --model corners
    aniso adaptive-tv movie.tif -o restored.tif --model spacetime""",
    options="noise strength weight nu sigma rho contrast rounds tolerance volume spacing "
    "speckles as_printed",
    plan=plan,
    models=tuple(MODELS),
)
