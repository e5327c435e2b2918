"""Steering matrices from directions."""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.stencils import corners


def directions(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Rows along two angles."""
    return np.array([[np.cos(first), np.sin(first)], [np.cos(second), np.sin(second)]])


def rotation(angle: np.ndarray, shear: np.ndarray | float = 0.0) -> np.ndarray:
    """R(angle) · S(shear): the edges of a rectangle that was turned, then sheared."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos + shear * sin, sin], [shear * cos - sin, cos]])


def shearing(shear: np.ndarray) -> np.ndarray:
    """S(shear): rows (1, 0) and (shear, 1)."""
    one = np.ones_like(shear)
    return np.array([[one, 0 * one], [shear, one]])


def angles_on_cells(angle: np.ndarray) -> np.ndarray:
    """The mean, modulo a quarter turn, of the four angles around each cell."""
    turned = pointwise(lambda part: np.stack([np.sin(4 * part), np.cos(4 * part)]), angle)
    return pointwise(lambda a, b, c, d: np.arctan2(*((a + d) + (b + c))) / 4, *corners(turned))
