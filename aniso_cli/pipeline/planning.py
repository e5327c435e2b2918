"""From a command, its options and a look at the image to a plan."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.runtime.execution import compiled
from aniso_cli.engine.survey import Stack
from aniso_cli.errors import OptionError
from aniso_cli.files import Header, Window
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import OPTIONS, Settings, flag
from aniso_cli.pipeline.treatment import Case, Crops, Planned, Shape

CROP = 160
# A thinner image is padded by the networks and the patches, and costs as if it were so thick.
LEAST_SIDE = 24
SURVEY_PIXELS = 6 * 256**2
# Many bands get fewer pixels, so that the survey's memory is bounded.
SURVEY_SAMPLES = 3 * SURVEY_PIXELS
MOST_FRAMES = 64
PAIRS, PAIR_SIDE, LEAST_MOVIE_SIDE = 5, 384, 24
SLABS, SLAB_DEPTH, SLAB_SIDE = 2, 12, 80
# A radius up to this is accepted on any image, so that one command serves a folder of all sizes.
HARMLESS_RADIUS = 64
# With their temporaries, the NumPy twins take up to so many times the memory of the kernels.
NUMPY_MEMORY = 3

#: Gives a window's values.
Values = Callable[[Window], np.ndarray]


def plan_image(command: Command, given: Settings, header: Header, read: Values) -> Planned:
    """`make_plan`, with a remedy for what the file says that it is: a render or a mosaic."""
    _, rows, columns, bands = header.shape
    if command.output is Output.IMAGE:
        if header.metadata.by_last_band:
            return _plan_render(command, given, header, read)
        if header.metadata.is_mosaic and bands == 1 and min(rows, columns) > 1:
            return _plan_mosaic(command, given, header, read)
    return make_plan(command, given, header.shape, stack_of(header), read)


def make_plan(
    command: Command,
    given: Settings,
    shape: Shape,
    stack: Stack,
    read: Values,
    has_matte: bool = False,
) -> Planned:
    """Fix every parameter, once for the whole image."""
    models = command.models
    if models and (given.model or models[0]) not in models:
        raise OptionError(f"--model is one of {', '.join(models)}, not {given.model!r}")
    _check_radii(given, shape)
    given = given.changed(model=(given.model or models[0]) if models else None)
    crops, origins = survey_crops(shape, read)
    runs = partial(_slabs if stack.is_volume(given) else _pairs, shape, stack, read)
    planned = Case(command, given, shape, stack, origins, runs, has_matte).planned(crops)
    if compiled():
        return planned
    needs = planned.plan.needs
    plan = planned.plan.needing(
        pixel_bytes=NUMPY_MEMORY * needs.pixel_bytes, sample_bytes=NUMPY_MEMORY * needs.sample_bytes
    )
    return replace(planned, plan=plan)


def _plan_render(command: Command, given: Settings, header: Header, read: Values) -> Planned:
    """For colours that are multiplied by the last band."""
    from aniso_cli.engine.remedies.matte import Matte

    matte, stack = Matte(header.opaque), stack_of(header)

    def read_straight(window: Window) -> np.ndarray:
        return np.moveaxis(matte.straight(np.moveaxis(read(window), -1, 0)), 0, -1)

    planned = make_plan(command, given, header.shape, stack, read_straight, has_matte=True)
    return replace(planned, plan=planned.plan.within(matte), read=None)


def _plan_mosaic(command: Command, given: Settings, header: Header, read: Values) -> Planned:
    """For a camera's mosaic, whose four sites are planned as bands."""
    from aniso_cli.engine.remedies.sites import Sites, as_bands

    def read_sites(window: Window) -> np.ndarray:
        rows, columns = (slice(2 * part.start, 2 * part.stop) for part in window[1:])
        return np.moveaxis(as_bands(read((window[0], rows, columns))[..., 0]), 0, -1)

    shape = header.shape[0], header.shape[1] // 2, header.shape[2] // 2, 4
    planned = make_plan(command, given, shape, stack_of(header), read_sites)
    kinds = ("mosaic", *planned.kinds)
    return replace(planned, plan=planned.plan.within(Sites()), kinds=kinds, read=None)


def stack_of(header: Header) -> Stack:
    if not header.stack:
        return Stack()
    axis, length = header.stack[-1]
    # ImageJ calls the frames of any plain stack slices.
    imagej = dict(header.metadata.imagej)
    if len(header.stack) == 1 and "spacing" not in imagej and imagej.keys() & {"finterval", "fps"}:
        axis = "T"
    if axis != "Z" or not header.frame_spacing:
        return Stack(axis, length, None)
    option = OPTIONS["spacing"]
    return Stack(axis, length, min(max(header.frame_spacing, option.low), option.high))


def survey_windows(shape: tuple[int, ...], thoroughness: int = 1) -> list[Window]:
    """(frames, rows, columns) slices, evenly spread and symmetric under flips."""
    frames, rows, columns, bands = shape
    pixels = min(SURVEY_PIXELS, SURVEY_SAMPLES // bands)
    budget = pixels * thoroughness
    if rows * columns <= pixels and max(rows, columns) * LEAST_SIDE <= SURVEY_PIXELS:
        places = [(slice(0, rows), slice(0, columns))]
        area = rows * columns
    else:
        side = max(min(CROP, math.isqrt(pixels // 4)), 1)
        height, width = min(rows, side), min(columns, side)
        area = height * width
        count = budget / max(area, max(height, width) * min(LEAST_SIDE, side))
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


def survey_crops(shape: Shape, read: Values) -> tuple[Crops, list[Place]]:
    """The survey's crops and their origins. If most are blank, sample more densely."""
    wanted = len(survey_windows(shape))
    useful: list[tuple[np.ndarray, Place]] = []
    for thoroughness in (1, 4, 16):
        useful, seen = [], 0
        for window in survey_windows(shape, thoroughness):
            crop = np.ascontiguousarray(np.moveaxis(read(window)[0], -1, 0))
            known, seen = crop[np.isfinite(crop)], seen + 1
            last = crop, (window[1].start, window[2].start)
            if known.size and known.min() < known.max():
                useful.append(last)
            if len(useful) == 2 * wanted:
                break
        if 2 * len(useful) >= wanted or seen == 1:
            break
    crops, origins = zip(*useful or [last], strict=True)
    return list(crops), list(origins)


def _pairs(shape: Shape, stack: Stack, read: Values) -> list[np.ndarray]:
    """The centres of some frames, each with the next. Channels are not each other's neighbours."""
    if stack.length < 2 or stack.axis == "C" or min(shape[1:3]) < LEAST_MOVIE_SIDE:
        return []
    side = min(PAIR_SIDE, max(math.isqrt(SURVEY_SAMPLES // (2 * shape[3])), LEAST_MOVIE_SIDE))
    rows, columns = (slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in shape[1:3])
    firsts = [k for k in range(shape[0]) if (k + 1) % stack.length]
    chosen = sorted({firsts[(2 * k + 1) * len(firsts) // (2 * PAIRS)] for k in range(PAIRS)})
    return [np.moveaxis(read((slice(k, k + 2), rows, columns)), -1, 0) for k in chosen]


def _slabs(shape: Shape, stack: Stack, read: Values) -> list[np.ndarray]:
    """The busiest pieces of the survey's windows, each with the slices around it."""
    side, pieces = min(SLAB_SIDE, max(math.isqrt(SURVEY_SAMPLES // (SLAB_DEPTH * shape[3])), 8)), []
    height, width, depth = min(side, shape[1]), min(side, shape[2]), min(SLAB_DEPTH, stack.length)
    for frames, rows, columns in survey_windows(shape, thoroughness=4):
        start = frames.start // stack.length * stack.length
        first = start + min(max(frames.start - start - depth // 2, 0), stack.length - depth)
        plane = read((slice(first + depth // 2, first + depth // 2 + 1), rows, columns))[0, ..., 0]
        for top, left in product(
            *(
                range(0, max(n - m, 0) + 1, m)
                for n, m in zip(plane.shape, (height, width), strict=True)
            )
        ):
            part = plane[top : top + height, left : left + width]
            known = part[np.isfinite(part)]
            place = first, rows.start + top, columns.start + left
            pieces.append((known.size * known.var(dtype=float) if known.size else 0, place))
    windows: list[tuple[int, int, int]] = []
    for _, place in sorted(pieces, reverse=True):
        sizes = depth, height, width
        if all((np.abs(np.subtract(place, other)) >= sizes).any() for other in windows):
            windows.append(place)
        if len(windows) == SLABS:
            break
    return [
        np.moveaxis(read((slice(t, t + depth), slice(y, y + height), slice(x, x + width))), -1, 0)
        for t, y, x in windows
    ]


def _check_radii(given: Settings, shape: Shape) -> None:
    for name, value in given.values().items():
        if OPTIONS[name].radius and value > max(2 * max(shape[1:3]), HARMLESS_RADIUS):
            raise OptionError(
                f"{flag(name)} {value:g} is far beyond the image's {shape[2]} × {shape[1]} pixels; "
                "give a smaller radius"
            )
