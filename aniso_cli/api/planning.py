"""From a command, its options and a look at the image to a plan."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from aniso_cli.engine.execution import compiled
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey, Window, survey_windows
from aniso_cli.errors import InputError, OptionError
from aniso_cli.options import MODELS, OPTIONS, Settings, flag

# Modules of engine.methods, imported when their command runs.
PLANNERS = {
    "denoise": ("denoise", "plan"),
    "tvqp": ("tvqp", "plan"),
    "adaptive-tv": ("adaptive_tv", "plan"),
    "diffuse": ("diffuse", "plan"),
    "gwl": ("gwl", "plan"),
    "estimate-angles": ("maps", "plan_angles"),
    "estimate-shear": ("maps", "plan_shear"),
    "find-rectangles": ("find_rectangles", "plan"),
}
# A radius up to this is accepted on any image, so that one command serves a folder of all sizes.
HARMLESS_RADIUS = 64
# Its factorisation grows faster than the image, and cannot be interrupted.
OSQP_SIDE = 160
MOST_STEPS = 1e8
# From this many pixels on an image may well run in tiles.
LARGE = 3_000_000
# With their temporaries, the NumPy twins take up to so many times the memory of the kernels.
NUMPY_MEMORY = 3

#: (frames, rows, columns, bands)
Shape = tuple[int, int, int, int]


@dataclass(frozen=True)
class Stack:
    """The innermost frame axis, along which the three-dimensional models smooth."""

    axis: str = "I"
    length: int = 1
    spacing: float | None = None


@dataclass(frozen=True)
class Planned:
    command: str
    plan: Plan
    noise: float
    #: The range of the picture under the noise.
    span: float
    warnings: tuple[str, ...]

    @property
    def ample_context(self) -> float:
        """The factor on the plan's reach that hides seams. They grow with the noise."""
        return 1.4 + 2 * min(self.plan.basis.unit / self.span, 0.8)

    def fields(self) -> dict[str, Any]:
        return {
            "command": self.command,
            "model": self.plan.settings.model,
            "noise": self.noise,
            "parameters": self.plan.settings.values() | {"noise": self.noise},
        }


def make_plan(
    command: str, given: Settings, shape: Shape, stack: Stack, read: Callable[[Window], np.ndarray]
) -> Planned:
    """Fix every parameter, once for the whole image. `read` gives a window's values."""
    models = MODELS.get(command)
    if models and (given.model or models[0]) not in models:
        raise OptionError(f"--model is one of {', '.join(models)}, not {given.model!r}")
    _check_radii(given, shape)
    if given.scheme == "explicit" and given.tau and given.tau * MOST_STEPS < (given.time or 1):
        raise OptionError(f"--tau {given.tau:g} takes over {MOST_STEPS:g} steps; give a longer one")
    if given.solver == "osqp" and shape[1] * shape[2] > OSQP_SIDE**2:
        raise InputError(
            f"is {shape[2]} × {shape[1]} pixels, too large for OSQP (at most {OSQP_SIDE} × "
            f"{OSQP_SIDE}); use --solver fista, which solves the same problem"
        )
    settings = given.changed(model=(given.model or models[0]) if models else None)
    if given.volume or given.model == "spacetime":
        if stack.length < 2:
            raise InputError("has only one frame; give a stack, or a folder with --sequence")
        settings = Settings(spacing=stack.spacing or 1.0, speckles=stack.axis != "Z") | settings

    survey = Survey(_crops(shape, read), given.noise)
    module, function = PLANNERS[command]
    plan = getattr(import_module(f"aniso_cli.engine.methods.{module}"), function)(survey, settings)
    plan = replace(plan, extent=shape[1:3])
    if not compiled():
        plan = replace(
            plan,
            pixel_bytes=NUMPY_MEMORY * plan.pixel_bytes,
            sample_bytes=NUMPY_MEMORY * plan.sample_bytes,
        )
    if plan.paced and shape[1] * shape[2] >= LARGE:
        plan = plan.rehearsed(survey.crops)
    warnings = _unused(given, plan.settings)
    asked = given.noise, given.weight, given.time
    if (
        not (survey.noise.sigma or plan.map_bands)
        and asked == (None,) * 3
        and command != "find-rectangles"
    ):
        warnings += ("shows no noise, so nothing is smoothed; give --noise if it has some",)
    return Planned(command, plan, survey.noise.sigma, survey.span, warnings)


def _crops(shape: Shape, read: Callable[[Window], np.ndarray]) -> list[np.ndarray]:
    """Crops for the survey. Where most are blank, as around a strip of a mosaic, look closer."""
    wanted = len(survey_windows(shape))
    useful: list[np.ndarray] = []
    for thoroughness in (1, 4, 16):
        useful, seen = [], 0
        for window in survey_windows(shape, thoroughness):
            crop = np.ascontiguousarray(np.moveaxis(read(window)[0], -1, 0))
            known, seen = crop[np.isfinite(crop)], seen + 1
            if known.size and known.min() < known.max():
                useful.append(crop)
            if len(useful) == 2 * wanted:
                break
        if 2 * len(useful) >= wanted or seen == 1:
            break
    return useful or [crop]


def _check_radii(given: Settings, shape: Shape) -> None:
    for name, value in given.values().items():
        if OPTIONS[name].radius and value > max(2 * max(shape[1:3]), HARMLESS_RADIUS):
            raise OptionError(
                f"{flag(name)} {value:g} is far beyond the image's {shape[2]} × {shape[1]} pixels; "
                "give a smaller radius"
            )


def _unused(given: Settings, used: Settings) -> tuple[str, ...]:
    heeded = {"noise", *used.values()}
    if (given.time if used.weight is None else given.weight) is None:
        heeded.add("strength")
    unused = [name for name, value in given.values().items() if name not in heeded and value]
    return tuple(f"{flag(name)} has no effect with these options" for name in unused)
