"""Formulas without neighbours, written once for both backends.

A formula is a function at the top of a module. It takes arguments typed `Plane`, then some typed
`float`, and is declared to return `Plane` or `Planes`, by which the build finds it. Beside other
formulas and constants it may use what `tracing` knows: arithmetic, `<`, `>` and a few NumPy
functions. Then it runs on arrays as it stands, and compiles to one loop.
"""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands, pointwise
from aniso_cli.engine.runtime.library import library, report_unbuilt
from aniso_cli.engine.runtime.tracing import loop_of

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
    name, _, values = loop_of(formula, len(planes), len(numbers))
    wanted = (*values, *(shape[-2:] if mean else shape))
    if out is None:
        out = np.empty(wanted, np.float32)
    if out.shape != wanted or not (_has_rows(out) and out.flags.writeable):
        raise ValueError(f"out must be writeable float32 of shape {wanted}, with contiguous rows")
    if out.size == 0:
        return out
    target = out if values else out[None]
    target = target if target.ndim == 4 else target[:, None]
    shape = (1, *shape) if len(shape) == 2 else shape
    operands = tuple(_in_rows(plane, shape) for plane in planes)
    scalars = np.array(numbers, np.float32)
    if compiled() and (kernel := _kernel(name)):
        components, rows, columns = shape
        places = np.array([_place(each) for each in (*operands, *target)], np.int64)
        over_bands(kernel, rows, components * columns, places, scalars, components, columns, mean)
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
    if _has_rows(view):
        return view
    widened = np.broadcast_to(plane, (*plane.shape[:-1], shape[-1]))
    return np.broadcast_to(np.array(widened, np.float32, order="C"), shape)


def _has_rows(array: np.ndarray) -> bool:
    is_dense = array.strides[-1] == array.itemsize or array.shape[-1] == 1 or not array.size
    return array.dtype == np.float32 and array.flags.aligned and is_dense


def _place(array: np.ndarray) -> tuple[int, int, int]:
    """As formulas.h has it. A single component stands for all."""
    return array.ctypes.data, array.strides[0] if len(array) > 1 else 0, array.strides[1]


@cache
def _kernel(name: str) -> Kernel | None:
    """None for a formula that is newer than the build."""
    if hasattr(library(), name):
        return Kernel("runtime/formulas.h", name, "Pixels")
    report_unbuilt()
    return None


def combined(a: np.ndarray, of_a: float, b: np.ndarray, of_b: float) -> np.ndarray:
    """of_a · a + of_b · b."""
    return per_pixel(_combination, [a, b], of_a, of_b)


def _combination(a: Plane, b: Plane, of_a: float, of_b: float) -> Plane:
    return of_a * a + of_b * b
