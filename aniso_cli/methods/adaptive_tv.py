"""`adaptive-tv`: total variation steered by its own solution, as a fixed-point iteration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule, tables
from aniso_cli.frozen import frozen
from aniso_cli.methods import defaults, printed_tv
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings, given_or


def _products(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    """In variances of the noise at their place, so that the contrast follows it."""
    products = engine.products(frame.cell_gradient(how.scales.sigma))
    if frame.level is not None:
        products /= engine.cell_mean(frame.level) ** 2
    return products


def _ellipse(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    """Grasmair and Lenzen, eq. 8."""
    # Some smoothing across an edge always remains, or noise would survive on it.
    least = tables()[f"adaptive-tv {how.model}"]["least_across"].typical
    if frame.planes.ndim == 4:
        return engine.narrowed_normals(frame, how.scales, least)
    tensor = frame.blurred(_products(frame, how), how.scales.rho)
    return engine.narrowed(tensor, how.scales.contrast, least)


def _square(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    """Lenzen et al., 4.1."""
    tensor = frame.blurred(_products(frame, how), how.scales.rho)
    return engine.edge_axes(tensor, how.scales.contrast)


def _double(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    """Lenzen et al., eq. 14: the two edge directions of the nearest corner."""
    tensor = engine.double_tensor(frame, _products(frame, how), how.scales.rho)
    return engine.matrices(engine.two_directions, tensor)


def _corners(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    """The rows of `double`, each shrunk where an edge crosses it, which keeps the contrast."""
    raw = _products(frame, how)
    field = engine.matrices(engine.two_directions, engine.double_tensor(frame, raw, how.scales.rho))
    return engine.shrunk_at_edges(frame, field, raw, how.scales.contrast)


def _spacetime(frame: engine.Frame, how: AdaptiveTV) -> engine.Field:
    return engine.surfaces(frame, how.scales, how.speckles)


@frozen
class Model:
    steering: Callable[[engine.Frame, AdaptiveTV], engine.Field]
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
    "spacetime": Model(_spacetime, "ball", 3, volume=True),
}
# Earlier rounds only steer later ones, so they stop at this many times the tolerance.
ROUGH = 3


@frozen(kw_only=True)
class AdaptiveTV:
    """The fixed-point iteration, in the engine's units."""

    model: str
    scales: engine.Scales
    weight: float
    nu: float
    rounds: int
    tolerance: float
    #: What shows in one frame only is removed.
    speckles: bool = False

    def __call__(self, frame: engine.Frame) -> engine.Outcome:
        if self.weight == 0:
            return engine.Outcome(frame.planes, error_bound=0.0)
        # A restored image needs only a share of the noisy one's pre-smoothing.
        share = tables()[f"adaptive-tv {self.model}"].get("later_sigma", Rule(1)).typical
        later = replace(self, scales=replace(self.scales, sigma=self.scales.sigma * share))
        dual, latest, iterations, settled = engine.Dual(), frame, 0, False
        for done in range(1, self.rounds + 1):
            last = settled or done == self.rounds
            tolerance, how = self.tolerance * (1 if last else ROUGH), later if done > 1 else self
            outcome = engine.solve(frame, how.penalty(latest), tolerance, dual)
            change = engine.rms_distance(outcome.planes, latest.planes, frame.valid)
            latest, iterations = frame.holding(outcome.planes), iterations + outcome.iterations
            if last:
                break
            settled = change < self.tolerance / 2
            settled = frame.stopping.has_settled(settled) if frame.stopping else settled
        return replace(outcome, iterations=iterations, change=change)

    def penalty(self, frame: engine.Frame) -> engine.AnyPenalty:
        """The convex problem for the steering of `frame`."""
        model = MODELS[self.model]
        field = model.steering(frame, self)
        if frame.planes.ndim == 3:
            return engine.Penalty(_firm_border(field, 2), self.weight, self.nu, model.norm)
        weights, plain = self.weight * _firm_border(field[3], 3), self.nu * self.weight
        return engine.VolumePenalty(
            plain, self.scales.spacing, field[:3], weights, not model.volume
        )


def plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    name, unit = given.model or "ellipse", survey.unit
    model, rules = MODELS[name], _rules(survey, given, name)
    # The weight of a quadratic penalty has no unit.
    quadratic = model.norm == "quadratic"
    weight_unit = 1.0 if quadratic else unit
    weight = defaults.automatic_weight(survey, given, rules["weight"]) * weight_unit / unit
    weight = given_or(given.weight, defaults.tidy(weight))
    nu = given_or(given.nu, defaults.value_of(rules["nu"], survey))
    sigma = given_or(given.sigma, defaults.value_of(rules["sigma"], survey))
    rho = given_or(given.rho, defaults.value_of(rules["rho"], survey))
    relative = weight**0.5 / 4 if quadratic else weight / unit
    # Twice that of tvqp: the last change of the steering outweighs the error of the last solve.
    # The bound of a quadratic penalty is close to its true error, and leaves no such room.
    slack = 1 if quadratic else 2
    tolerance = given_or(given.tolerance, slack * defaults.tolerance(survey, relative * unit))
    rounds = given.rounds or (printed_tv.ROUNDS if given.as_printed else model.rounds)
    used = Settings(model=name, weight=weight, nu=nu, sigma=sigma, rho=rho, rounds=rounds)
    used |= Settings(tolerance=tolerance, contrast=_contrast(survey, given, rules))
    reach = defaults.tv_reach(relative) + defaults.gaussian_reach(sigma, rho)
    needs = engine.Needs(reach=reach, pixel_bytes=400 if given.as_printed else 80, sample_bytes=50)
    spacing, warnings = 1.0, tuple[str, ...]()
    if model.volume or given.volume:
        spacing = defaults.spacing(survey, given)
        used |= given.filled(volume=None, spacing=spacing)
        frames, pixel = defaults.frame_reach(reach, spacing), 900 if given.as_printed else 70
        needs = engine.Needs(reach=reach, frame_reach=frames, pixel_bytes=pixel, sample_bytes=80)
        if model.volume:
            used |= given.filled(speckles=survey.stack.axis != "Z")
        else:
            warnings = defaults.far_slices(spacing)
    contrast = (used.contrast or 0.0) / unit
    how = AdaptiveTV(
        model=name,
        scales=engine.Scales(sigma=sigma, rho=rho, contrast=contrast, spacing=spacing),
        weight=weight / weight_unit,
        nu=nu,
        rounds=rounds,
        tolerance=tolerance / unit,
        speckles=bool(used.speckles),
    )
    gains = defaults.component_gains(survey, rules["weight"])
    made = engine.Plan(used, how, survey.basis, needs, gains=gains, warnings=warnings)
    if given.as_printed:
        run = partial(printed_tv.run, how, model.norm)
        return replace(made, settings=used.changed(nu=None, as_printed=True), run=run)
    return replace(made, stops_when_certified=needs.frame_reach is None)


def _rules(survey: engine.Survey, given: Settings, name: str) -> dict[str, Rule]:
    """The model's fitted defaults. Refuses a form that it does not have."""
    rules = tables()[f"adaptive-tv {name}"]
    if given.volume and not MODELS[name].volume:
        if name != "ellipse" or given.as_printed:
            raise OptionError("--volume is for --model ellipse, and is in no paper; leave one out")
        factor = partial(defaults.in_volume, survey, given, "adaptive-tv ellipse")
        return {
            key: rule._replace(typical=rule.typical * factor(key)) for key, rule in rules.items()
        }
    if given.as_printed and name == "corners":
        raise OptionError("--model corners is our own, so it has no printed form")
    return rules


def _contrast(survey: engine.Survey, given: Settings, rules: dict[str, Rule]) -> float | None:
    """In the file's units; None for a model that has none."""
    if given.as_printed and given.model == "double":
        return given.contrast or defaults.tidy(printed_tv.DOUBLE_CONTRAST * survey.unit)
    if "contrast" not in rules:
        return None
    return given.contrast or defaults.automatic_contrast(survey, rules["contrast"])


def _firm_border(field: engine.Field, axes: int) -> engine.Field:
    """Doubled in the outer cells: a border pixel lies in half as many, and would keep its noise."""
    for axis in range(-axes, 0):
        lines = field.swapaxes(axis, 0)
        lines[:1] *= 2
        lines[1:][-1:] *= 2
    return field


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
