"""Steering matrices from directions."""

import numpy as np

from aniso_cli.engine.stencils import cell_mean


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
    return np.arctan2(cell_mean(np.sin(4 * angle)), cell_mean(np.cos(4 * angle))) / 4
