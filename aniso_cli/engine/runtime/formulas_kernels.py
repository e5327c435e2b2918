"""The loop that runs a formula on lanes."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
from numba import types

from aniso_cli.engine.runtime.compiler import callable_in_kernels, lean_kernel
from aniso_cli.engine.runtime.dispatch import parts_of, recipe
from aniso_cli.engine.runtime.lanes import WIDTH, as_tuple, load, load_each, store

_PLANE, _OUT = types.Array(types.float32, 3, "A", readonly=True), types.float32[:, :, :, :]
_one_at_a_time = threading.Lock()


def loop_of(formula: Callable[..., Any], planes: int, numbers: int) -> Callable[..., None]:
    with _one_at_a_time:
        return _loop_of(formula, planes, numbers)


@cache
def _loop_of(formula: Callable[..., Any], planes: int, numbers: int) -> Callable[..., None]:
    for part in parts_of(formula):
        if isinstance(part, FunctionType):
            callable_in_kernels(part)
    # Numba's cache is keyed by what the loop captures, so an edit to any part compiles it anew.
    version = ""
    with suppress(OSError):  # a bundle without sources, which nobody edits
        version = recipe(formula)

    def loop(operands: Any, scalars: Any, out: np.ndarray, first: int, last: int) -> None:
        version  # noqa: B018 (captured)
        components, _, columns = operands[0].shape
        averaged = out.shape[1] < components
        share = np.float32(1 / components)
        for i in range(first, last):
            for c in range(components):
                for j in range(0, columns, WIDTH):
                    values = as_tuple(formula(*(load_each(operands, (c, i, j)) + scalars)))
                    for k in range(len(values)):
                        index, value = (k, 0 if averaged else c, i, j), values[k]
                        if averaged:
                            value = share * value + load(out, index) if c else share * value
                        store(out, index, value)

    loop.__qualname__ = f"{formula.__module__.rpartition('.')[2]}.{formula.__name__}"
    tuples = types.Tuple([_PLANE] * planes), types.Tuple([types.float32] * numbers)
    return lean_kernel(loop, types.void(*tuples, _OUT, types.intp, types.intp))
