"""How the engine runs: which backend, on how many threads, and until when.

Work is split so that the arithmetic never depends on the split: equal bytes at any thread count.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from aniso_cli.engine.machine import usable_cores

# Below this many values a band costs more to hand to a thread than to compute.
LEAST_BAND_WORK = 100_000
# The temporaries of a NumPy formula on this many pixels stay in the cache.
STRIP_PIXELS = 65_536


class Stopped(BaseException):
    """Raised in a worker thread whose run was interrupted."""


@dataclass(frozen=True)
class Execution:
    backend: str = "numba"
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
    return _current.get().backend == "numba"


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
    """Run every task on a thread of its own, the first on this one."""
    checkpoint()
    others = [_pool().submit(copy_context().run, task) for task in tasks[1:]]
    try:
        for task in tasks[:1]:
            task()
    finally:
        wait(others)
    for other in others:
        other.result()


def bands(rows: int, row_work: int, least_rows: int = 1) -> list[tuple[int, int]]:
    """Split `rows` into one range for each thread that has enough to do."""
    worthwhile = min(rows * row_work // LEAST_BAND_WORK, rows // least_rows)
    count = max(1, min(_current.get().threads, worthwhile))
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


def map_threads(function: Callable[[Any], Any], items: Sequence[Any], work: int) -> list[Any]:
    """`function` of each item; side by side if `work`, the values in one, is too few for bands."""
    threads = _current.get().threads
    count = min(threads, len(items)) if work <= 4 * LEAST_BAND_WORK else 1
    results: list[Any] = [None] * len(items)

    def run(first: int) -> None:
        with executing(threads=threads // count):
            results[first::count] = map(function, items[first::count])

    side_by_side([partial(run, first) for first in range(count)])
    return results
