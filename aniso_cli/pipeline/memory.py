"""Keeping within --max-memory: how finely an image is cut, and how many run at once."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product

from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.engine.runtime.machine import free_memory
from aniso_cli.engine.survey import Stack
from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen
from aniso_cli.pipeline.planning import LEAST_SIDE
from aniso_cli.pipeline.treatment import Planned, Shape

MIB, UNLIMITED = 2**20, 2**62
# The interpreter with NumPy and the codecs, and room for the survey.
PROCESS_BYTES = 260 * MIB
# Beside a method's own memory: a window as stored, as values, as a result and as written.
WINDOW_SAMPLE_BYTES = 24
LEAST_CORE = 64
# One part in so many of the memory holds stored pixels for the next tiles.
READ_AHEAD_PARTS = 8
MOST_EXTRA_WORK, FRUGAL_EXTRA_WORK = 2, 1.35
# The frames in one block of a movie, and a cap on its samples, so that memory stays bounded.
RUN_FRAMES, RUN_SAMPLES = (16, 8, 4, 2, 1), 2**23

Triple = tuple[int, int, int]


def default_limit() -> int:
    """A half to a quarter of the free memory. As a power of two it rarely changes between runs."""
    return max(1 << (max(free_memory() // 2, 1).bit_length() - 1), 2 * PROCESS_BYTES)


def refusal(needed: int, limit: int, remedy: str = "") -> InputError:
    return InputError(
        f"needs {math.ceil(needed / MIB)}M of memory and the limit is {limit // MIB}M; "
        f"raise --max-memory{remedy}"
    )


def check_whole(held: int, limit: int, later: int = 0, pictures: bool = False) -> None:
    """Refuse files that have to be in memory in one piece, and do not fit.

    The need that is named includes `later`, an ample guess at what the work will take.
    """
    if PROCESS_BYTES + held > limit:
        remedy = ", or read and write tiled TIFF, which streams"
        remedy += ", without --plot or an HTML report" * pictures
        raise refusal(PROCESS_BYTES + held + later, limit, remedy)


@frozen
class Tiling:
    #: With the context that the tiles get.
    plan: Plan
    #: Into how many parts a run of frames, the rows and the columns are cut.
    counts: Triple
    #: Pixels in all tiles, and bytes left over beside the largest.
    work: int
    spare: int


def tiling(
    shape: Shape, stack: Stack, planned: Planned, held: Callable[[int], int], limit: int, extra: int
) -> Tiling:
    """The tiles of least work; where it is cheap, with more context and room to read ahead.

    `held` is the memory that files take while so many frames are unfinished, and `extra` more
    bytes for each sample of a window.
    """
    plan = planned.plan
    per_pixel = plan.needs.pixel_bytes + shape[3] * (
        plan.needs.sample_bytes + WINDOW_SAMPLE_BYTES + extra
    )
    # A frame that waits for its turn: in the window, in each remedy, and twice as the engine's.
    in_remedies = sum(remedy.sample_bytes for remedy in plan.remedies)
    waiting = 24 + shape[3] * (WINDOW_SAMPLE_BYTES + extra + in_remedies + 20)

    def cheapest(factor: float, room: int) -> Tiling:
        """If nothing fits, the smallest tiles, with less than nothing to spare."""
        wide, tilings = plan.widened(factor), []
        for counts, (frames, rows, columns) in _layouts(shape, stack, wide):
            pixels, unfinished = frames * rows * columns, frames if max(counts[1:]) > 1 else 1
            padded = frames * max(rows, LEAST_SIDE) * max(columns, LEAST_SIDE)
            spare, work = room - held(unfinished) - padded * per_pixel, math.prod(counts) * pixels
            if plan.needs.in_turn:
                spare += (frames - 1) * rows * columns * (per_pixel - waiting)
                work = work // 8 + math.prod(counts[1:]) * stack.length * rows * columns
            tilings.append(Tiling(wide, counts, work, spare))
            if tilings[0].spare >= 0:  # in the largest pieces
                break
        return min(tilings, key=lambda each: (max(-each.spare, 0), each.work, each.counts))

    room = limit - PROCESS_BYTES
    tightest = cheapest(1, room)
    if tightest.spare < 0:
        raise refusal(limit - tightest.spare, limit)
    if tightest.counts[plan.needs.in_turn :] in ((1, 1), (1, 1, 1)):
        return tightest
    ahead = max(room - held(1), 0) // READ_AHEAD_PARTS
    for factor in (planned.ample_context, math.sqrt(planned.ample_context), 1):
        wider = cheapest(factor, room - ahead)
        if wider.spare >= 0 and wider.work <= MOST_EXTRA_WORK * tightest.work:
            return replace(wider, spare=ahead)
    return tightest


def frugal_tiling(
    shape: Shape, stack: Stack, planned: Planned, held: Callable[[int], int], limit: int, extra: int
) -> Tiling:
    """A `tiling` of single frames within the command's `tile_bytes`, if that costs little."""
    ample, command = tiling(shape, stack, planned, held, limit, extra), planned.command
    if command.tile_bytes and planned.plan.needs.frame_reach is None:
        lower = min(PROCESS_BYTES + held(1) + command.tile_bytes, limit)
        with suppress(InputError):
            frugal = tiling(shape, stack, planned, held, lower, extra)
            if frugal.work <= FRUGAL_EXTRA_WORK * ample.work:
                return frugal
    return ample


def _layouts(shape: Shape, stack: Stack, plan: Plan) -> Iterator[tuple[Triple, Triple]]:
    """The counts of parts, with the size of the largest tile; the whole image comes first."""
    runs = _ways(
        1 if plan.needs.frame_reach is None else stack.length, plan.needs.frame_reach or 0, 2
    )
    if plan.needs.in_turn:
        context, most = 2 * (plan.needs.frame_reach or 0), RUN_SAMPLES // math.prod(shape[1:])
        cores = [core for core in RUN_FRAMES if core <= max(most, 4)]
        runs = [(math.ceil(stack.length / n), min(n + context, stack.length)) for n in cores]
    for (t, frames), (y, rows), (x, columns) in product(
        runs,
        _ways(shape[1], plan.needs.reach, LEAST_CORE),
        _ways(shape[2], plan.needs.reach, LEAST_CORE),
    ):
        yield (t, y, x), (frames, rows, columns)


def _ways(size: int, reach: int, least: int) -> list[tuple[int, int]]:
    """(parts, the largest part with its context), down to cores about as small as the context."""
    ways, count = [(1, size)], 2
    while (core := math.ceil(size / count)) >= max(least, reach):
        ways.append((count, min(size, core + min(count - 1, 2) * reach)))
        count += 1 + count // 10
    return ways


class Budget:
    """Lets jobs run side by side only as far as their memory fits."""

    def __init__(self, limit: int) -> None:
        self._total = self._free = max(limit - PROCESS_BYTES, 0)
        self._changed = threading.Condition()

    @contextmanager
    def reserved(self, wanted: int) -> Iterator[None]:
        amount = min(wanted, self._total)
        with self._changed:
            while not self._changed.wait_for(lambda: self._free >= amount, timeout=0.2):
                checkpoint()
            self._free -= amount
        try:
            yield
        finally:
            with self._changed:
                self._free += amount
                self._changed.notify_all()
