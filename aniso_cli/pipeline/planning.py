"""From a command, its options and a look at the image to a plan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.execution import compiled
from aniso_cli.engine.survey import Stack, Survey
from aniso_cli.errors import OptionError
from aniso_cli.files import Window
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import OPTIONS, Settings, flag
from aniso_cli.reports.records import Measures

CROP = 160
SURVEY_PIXELS = 6 * 256**2
# Many bands get fewer pixels, so that the survey's memory is bounded.
SURVEY_SAMPLES = 3 * SURVEY_PIXELS
MOST_FRAMES = 64
# A radius up to this is accepted on any image, so that one command serves a folder of all sizes.
HARMLESS_RADIUS = 64
# From this many pixels on an image may well run in tiles.
LARGE = 3_000_000
# With their temporaries, the NumPy twins take up to so many times the memory of the kernels.
NUMPY_MEMORY = 3

#: (frames, rows, columns, bands)
Shape = tuple[int, int, int, int]


@dataclass(frozen=True)
class Planned:
    command: Command
    plan: Plan
    noise: float
    #: The range of the picture under the noise.
    span: float
    warnings: tuple[str, ...]

    @property
    def ample_context(self) -> float:
        """The factor on the plan's reach that hides seams. They grow with the noise."""
        return 1.4 + 2 * min(self.plan.basis.unit / self.span, 0.8)

    def measures(self) -> Measures:
        return {
            "command": self.command.name,
            "model": self.plan.settings.model,
            "noise": self.noise,
            "parameters": self.plan.settings.values() | {"noise": self.noise},
        }


def make_plan(
    command: Command,
    given: Settings,
    shape: Shape,
    stack: Stack,
    read: Callable[[Window], np.ndarray],
) -> Planned:
    """Fix every parameter, once for the whole image. `read` gives a window's values."""
    models = command.models
    if models and (given.model or models[0]) not in models:
        raise OptionError(f"--model is one of {', '.join(models)}, not {given.model!r}")
    _check_radii(given, shape)
    survey = Survey(_crops(shape, read), given.noise, shape[1:3], stack)
    plan = command.plan(survey, given.changed(model=(given.model or models[0]) if models else None))
    plan = replace(plan, extent=shape[1:3])
    if not compiled():
        pixel, sample = NUMPY_MEMORY * plan.pixel_bytes, NUMPY_MEMORY * plan.sample_bytes
        plan = replace(plan, pixel_bytes=pixel, sample_bytes=sample)
    if plan.paced and shape[1] * shape[2] >= LARGE:
        plan = plan.rehearsed(survey.crops)
    warnings = plan.warnings + _unused(given, plan.settings)
    asked = given.noise, given.weight, given.time
    if command.output is Output.IMAGE and not survey.noise.sigma and asked == (None,) * 3:
        warnings += ("shows no noise, so nothing is smoothed; give --noise if it has some",)
    return Planned(command, plan, survey.noise.sigma, survey.span, warnings)


def survey_windows(shape: tuple[int, ...], thoroughness: int = 1) -> list[Window]:
    """(frames, rows, columns) slices, evenly spread and symmetric under flips."""
    frames, rows, columns, bands = shape
    pixels = min(SURVEY_PIXELS, SURVEY_SAMPLES // bands)
    budget = pixels * thoroughness
    if rows * columns <= pixels:
        places = [(slice(0, rows), slice(0, columns))]
        area = rows * columns
    else:
        side = max(min(CROP, math.isqrt(pixels // 4)), 1)
        height, width = min(rows, side), min(columns, side)
        area, count = height * width, budget / (height * width)
        down = max(1, min(rows // height, round(math.sqrt(count * rows / columns)), round(count)))
        across = max(1, min(columns // width, round(count / down)))
        places = [
            (
                _staggered(rows, height, i, down, j, across),
                _staggered(columns, width, j, across, i, down),
            )
            for i, j in product(range(down), range(across))
        ]
    count = min(frames, MOST_FRAMES, max(len(places), budget // area))
    chosen = [_staggered(frames, 1, k, count, 0, 1) for k in range(count)]
    count = max(len(chosen), len(places))
    return [(chosen[k % len(chosen)], *places[k % len(places)]) for k in range(count)]


def _staggered(size: int, length: int, index: int, count: int, other: int, others: int) -> slice:
    """A crop within its cell of the grid, shifted so that a periodic image shows all its phases."""
    mirrored = min(index, count - 1 - index)
    phase = (0.755 * mirrored + 0.57 * min(other, others - 1 - other) + 0.3) % 1
    if 2 * index == count - 1:
        phase = 0.5
    start = int(mirrored * size / count + phase * (size / count - length))
    start = start if mirrored == index else size - length - start
    return slice(start, start + length)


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
