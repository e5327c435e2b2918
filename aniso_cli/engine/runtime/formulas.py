"""Formulas without neighbours, written once for both backends.

A formula is a function at the top of a module. It takes planes, then numbers, and returns a plane
or a tuple of them. Beside other formulas and constants it may use what `lanes` knows: arithmetic,
`<`, `>` and a few NumPy functions. Then it runs on arrays as it stands, and compiles to one loop.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands, pointwise

#: Within a formula: an array, or the lanes of a kernel.
Plane = Any
Planes = tuple[Plane, ...]
Formula = Callable[..., Plane | Planes]


def per_pixel(
    formula: Formula,
    planes: Iterable[np.ndarray],
    *numbers: float,
    mean: bool = False,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """The formula's values as float32, stacked on a first axis if it returns a tuple.

    Planes are ([components,] rows, columns) and broadcast. `mean` averages the values over the
    components. `out` may hold the planes themselves.
    """
    planes = list(planes)
    shape = np.broadcast_shapes(*(plane.shape for plane in planes))
    values = _value_axis(formula, len(planes), len(numbers))
    if out is None:
        out = np.empty((*values, *(shape[-2:] if mean else shape)), np.float32)
    if out.size == 0:
        return out
    target = out if values else out[None]
    target = target if target.ndim == 4 else target[:, None]
    shape = (1, *shape)[-3:]
    operands = tuple(_in_rows(plane, shape) for plane in planes)
    scalars = tuple(map(np.float32, numbers))
    if compiled():
        over_bands(Kernel.of(formula), shape[1], shape[0] * shape[2], operands, scalars, target)
        return out

    def stacked(*strips: np.ndarray) -> np.ndarray:
        result = formula(*strips, *scalars)
        result = np.stack(np.broadcast_arrays(*result) if values else [result])
        return result.mean(axis=1, keepdims=True) if mean else result

    pointwise(stacked, *operands, out=target)
    return out


def _in_rows(plane: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """As float32 of that shape, with contiguous rows."""
    view = np.broadcast_to(plane, shape)
    if view.dtype == np.float32 and (view.strides[-1] == view.itemsize or shape[-1] == 1):
        return view
    widened = np.broadcast_to(plane, (*plane.shape[:-1], shape[-1]))
    return np.broadcast_to(np.array(widened, np.float32, order="C"), shape)


@cache
def _value_axis(formula: Formula, planes: int, numbers: int) -> tuple[int, ...]:
    with np.errstate(all="ignore"):
        result = formula(*np.ones(planes + numbers, np.float32))
    return (len(result),) if isinstance(result, tuple) else ()


def combined(a: np.ndarray, of_a: float, b: np.ndarray, of_b: float) -> np.ndarray:
    """of_a · a + of_b · b. Each formula costs a compilation, so all sums share this one."""
    return per_pixel(_combination, [a, b], of_a, of_b)


def _combination(a: Plane, b: Plane, of_a: float, of_b: float) -> Plane:
    return of_a * a + of_b * b
