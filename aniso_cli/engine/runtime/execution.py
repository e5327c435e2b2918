"""How the engine runs: which backend, on how many threads, and until when.

Work is split so that the arithmetic never depends on the split: equal bytes at any thread count.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from aniso_cli.engine.runtime.library import library
from aniso_cli.engine.runtime.machine import usable_cores
from aniso_cli.frozen import frozen

# Below this many values a band costs more to hand to a thread than to compute.
LEAST_BAND_WORK = 100_000
# Cores differ in speed, so each takes several bands in turn, if these are SPARE times the least.
MOST_TURNS, SPARE = 4, 8
# The temporaries of a NumPy formula on this many pixels stay in the cache.
STRIP_PIXELS = 65_536
# A cheap NumPy call on this many values outlasts the wait for the GIL that follows it.
PART_VALUES = 2**19


class Stopped(BaseException):
    """Raised in a worker thread whose run was interrupted."""


@frozen
class Execution:
    backend: str = "compiled"
    threads: int = usable_cores()
    stop: threading.Event | None = None


_current: ContextVar[Execution] = ContextVar("execution", default=Execution())  # noqa: B039 (frozen)


@contextmanager
def executing(**changes: Any) -> Iterator[None]:
    """Run the engine in this thread with other Execution fields; None keeps a field."""
    token = _current.set(
        replace(_current.get(), **{k: v for k, v in changes.items() if v is not None})
    )
    try:
        yield
    finally:
        _current.reset(token)


def compiled() -> bool:
    """Whether to run the kernels rather than their NumPy twins."""
    return _current.get().backend != "numpy" and library() is not None


def checkpoint() -> None:
    """Long loops call this, because only the main thread receives Ctrl-C."""
    stop = _current.get().stop
    if stop is not None and stop.is_set():
        raise Stopped


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=256, thread_name_prefix="aniso")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def side_by_side(tasks: Sequence[Callable[[], object]]) -> None:
    """Run the tasks on all threads, this one included. Whichever is free takes the next."""
    waiting = deque(tasks)

    def work() -> None:
        try:
            while True:
                checkpoint()
                try:
                    task = waiting.popleft()
                except IndexError:
                    return
                task()
        finally:
            waiting.clear()

    count = min(_current.get().threads, len(tasks))
    others = [_pool().submit(copy_context().run, work) for _ in range(count - 1)]
    try:
        work()
    finally:
        others = [other for other in others if not other.cancel()]
        if others:
            wait(others)
    for other in others:
        other.result()


def bands(rows: int, row_work: int, least_rows: int = 1) -> list[tuple[int, int]]:
    """Split `rows` into ranges for the threads, as far as each has enough to do."""
    threads = _current.get().threads
    worthwhile = min(rows * row_work // LEAST_BAND_WORK, rows // least_rows)
    turns = min(worthwhile // (SPARE * threads), MOST_TURNS) if threads > 1 else 1
    count = max(1, min(threads * max(turns, 1), worthwhile))
    return list(pairwise(rows * k // count for k in range(count + 1)))


def over_bands(kernel: Callable[..., object], rows: int, row_work: int, *arguments: Any) -> None:
    """Call `kernel(*arguments, first, last)` on bands of rows, side by side."""
    side_by_side([partial(kernel, *arguments, *band) for band in bands(rows, row_work)])


def pointwise(
    formula: Callable[..., np.ndarray], *fields: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """`formula(*fields)` for a formula without neighbours, in cache-sized strips on all threads.

    The last two axes of every field, and of the result, are rows and columns.
    """
    rows, columns = fields[0].shape[-2:]
    height = max(1, STRIP_PIXELS // max(columns, 1))
    if out is None:
        if rows <= height:
            return formula(*fields)
        probe = formula(*(field[..., :1, :1] for field in fields))
        out = np.empty((*probe.shape[:-2], rows, columns), probe.dtype)

    def fill(first: int, last: int) -> None:
        for top in range(first * height, last * height, height):
            strip = np.s_[..., top : top + height, :]
            out[strip] = formula(*(field[strip] for field in fields))

    over_bands(fill, -(-rows // height), LEAST_BAND_WORK)
    return out


def in_parts(task: Callable[..., object], *fields: np.ndarray) -> None:
    """Call `task` on matching parts of arrays of one shape, in any layout, side by side."""
    shape = fields[0].shape
    count = fields[0].size // PART_VALUES + 1
    axis = next((k for k, size in enumerate(shape) if size >= count), int(np.argmax(shape)))
    parts = (np.array_split(field, min(count, shape[axis]) or 1, axis) for field in fields)
    side_by_side([partial(task, *matching) for matching in zip(*parts, strict=True)])


def copied(field: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A contiguous copy, or one into `out`. All threads share the cost of the fresh pages."""
    target = np.empty(field.shape, field.dtype) if out is None else out
    in_parts(np.copyto, target, field)
    return target


def map_threads(function: Callable[[Any], Any], items: Sequence[Any], work: int = 0) -> list[Any]:
    """`function` of each item; side by side if `work`, the values in one, is too few for bands."""
    if work > 4 * LEAST_BAND_WORK:
        return list(map(function, items))
    each = max(_current.get().threads // max(len(items), 1), 1)
    results: list[Any] = [None] * len(items)

    def run(index: int) -> None:
        with executing(threads=each):
            results[index] = function(items[index])

    side_by_side([partial(run, index) for index in range(len(items))])
    return results
