"""Keeping within --max-memory: how finely an image is cut, and how many run at once."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from aniso_cli.api.planning import Shape, Stack
from aniso_cli.engine.execution import checkpoint
from aniso_cli.engine.machine import free_memory
from aniso_cli.engine.plan import Plan
from aniso_cli.errors import InputError

MIB = 2**20
# The interpreter with NumPy, Numba and the codecs, and room for compiling the kernels.
PROCESS_BYTES = 260 * MIB
# Beside a method's own memory: a window as stored, as values, as a result and as written.
WINDOW_SAMPLE_BYTES = 24
LEAST_CORE = 64


def default_limit() -> int:
    """A half to a quarter of the free memory. As a power of two it rarely changes between runs."""
    return max(1 << (max(free_memory() // 2, 1).bit_length() - 1), 2 * PROCESS_BYTES)


def refusal(needed: int, limit: int, remedy: str = "") -> InputError:
    return InputError(
        f"needs {math.ceil(needed / MIB)}M of memory and the limit is {limit // MIB}M; "
        f"raise --max-memory{remedy}"
    )


def check_whole(held: int, limit: int) -> None:
    """Refuse files that have to be in memory in one piece, and do not fit."""
    if PROCESS_BYTES + held > limit:
        raise refusal(PROCESS_BYTES + held, limit, ", or read and write tiled TIFF, which streams")


def cuts(
    shape: Shape, stack: Stack, plan: Plan, held: int, limit: int, extra: int = 0
) -> tuple[int, int, int]:
    """Into how many parts to cut a run of frames, the rows and the columns, at the least work.

    `held` is the memory that files take, and `extra` more bytes for each sample of a window.
    """
    per_pixel = plan.pixel_bytes + shape[3] * (plan.sample_bytes + WINDOW_SAMPLE_BYTES + extra)
    room = (limit - PROCESS_BYTES - held) // per_pixel
    depth = 1 if plan.frame_reach is None else stack.length
    if depth * shape[1] * shape[2] <= room:
        return 1, 1, 1
    ways = [
        _ways(depth, plan.frame_reach or 0, 2),
        _ways(shape[1], plan.reach, LEAST_CORE),
        _ways(shape[2], plan.reach, LEAST_CORE),
    ]
    fitting = [
        (t * y * x * frames * rows * columns, (t, y, x))
        for t, frames in ways[0]
        for y, rows in ways[1]
        for x, columns in ways[2]
        if frames * rows * columns <= room
    ]
    if not fitting:
        least = math.prod(way[-1][1] for way in ways)
        raise refusal(PROCESS_BYTES + held + least * per_pixel, limit)
    return min(fitting)[1]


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
