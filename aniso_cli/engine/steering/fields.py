"""Steering matrices from directions. A formula gives the entries of M row by row.

Directions are complex numbers, whose roots halve their angle without any trigonometry.
"""

from collections.abc import Iterable

import numpy as np

from aniso_cli.engine.operators.stencils import corners
from aniso_cli.engine.runtime.formulas import Formula, Plane, Planes, per_pixel

# No direction at all counts as the horizontal.
FAINT = 1e-15


def matrices(formula: Formula, planes: Iterable[np.ndarray], *numbers: float) -> np.ndarray:
    """M as (2, 2, rows, columns)."""
    entries = per_pixel(formula, planes, *numbers)
    return entries.reshape(2, 2, *entries.shape[1:])


def unit(real: Plane, imaginary: Plane) -> Planes:
    real = real + FAINT
    scale = 1 / np.sqrt(real * real + imaginary * imaginary + 1e-37)
    return real * scale, imaginary * scale


def half_angle(cos: Plane, sin: Plane) -> Planes:
    """The root of a unit number, within ±90°. The smaller part comes from the larger."""
    larger = np.sqrt((1 + np.abs(cos)) / 2)
    smaller = sin / (2 * larger)
    return (
        np.where(cos < 0, np.abs(smaller), larger),
        np.where(cos < 0, np.copysign(larger, sin), smaller),
    )


def rotation(real: Plane, imaginary: Plane) -> Planes:
    """R(α) for a heading, which points at 4α: the edges of a turned rectangle."""
    cos, sin = half_angle(*half_angle(*unit(real, imaginary)))
    return cos, sin, -sin, cos


def rotation_on_cells(headings: np.ndarray) -> np.ndarray:
    """R(α) for the mean, modulo a quarter turn, of the four angles around each cell."""
    return matrices(_mean_rotation, [*corners(headings[0]), *corners(headings[1])])


def _mean_rotation(
    ax: Plane, bx: Plane, cx: Plane, dx: Plane, ay: Plane, by: Plane, cy: Plane, dy: Plane
) -> Planes:
    a, b, c, d = unit(ax, ay), unit(bx, by), unit(cx, cy), unit(dx, dy)
    return rotation((a[0] + d[0]) + (b[0] + c[0]), (a[1] + d[1]) + (b[1] + c[1]))


def shearing(shear: Plane) -> Planes:
    """S(shear): rows (1, 0) and (shear, 1)."""
    return 1.0, 0.0, shear, 1.0


def sheared(field: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """M · S(shear), in place: the edges of a rectangle that was turned, then sheared."""
    per_pixel(_first_column, [field[:, 0], field[:, 1], shear], out=field[:, 0])
    return field


def _first_column(x: Plane, y: Plane, shear: Plane) -> Plane:
    return x + shear * y
