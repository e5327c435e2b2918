"""The shear of parallelograms with horizontal sides (Steidl and Teuber, 2.3)."""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.tensor import TINY, magnitude, structure_tensor, twofold
from aniso_cli.options import Settings

# Sides flatter than this cannot be told from the horizontal ones.
MOST_SHEAR = 4.0
CORNER_THRESHOLD = 0.06


def shear_tensor(frame: Frame, settings: Settings) -> np.ndarray:
    """The structure tensor of the slanted sides alone."""
    x, y = frame.gradient(settings.sigma)
    cornerness = pointwise(_cornerness, x, y, structure_tensor((x, y), settings.rho))
    window = settings.rho_y, settings.rho_x
    # The paper's threshold is a share of the global maximum, which one hot pixel or a tile border
    # would move. The self-weighted mean in the window is a local stand-in for that maximum.
    total, squares = gaussian(np.stack([cornerness, cornerness**2]), window)
    threshold = 2 * CORNER_THRESHOLD * squares / (total + TINY)
    return gaussian(pointwise(_slanted_sides, x, y, cornerness / (threshold + TINY)), window)


def shear_of(tensor: np.ndarray) -> np.ndarray:
    """−v₂/v₁ for the leading eigenvector v."""
    return np.clip(-np.tan(np.arctan2(tensor[1], tensor[0]) / 2), -MOST_SHEAR, MOST_SHEAR)


def _cornerness(x: np.ndarray, y: np.ndarray, tensor: np.ndarray) -> np.ndarray:
    spread = magnitude(tensor)
    return np.abs(tensor[2] - spread) / (tensor[2] + spread + TINY) * (x * x + y * y).mean(axis=0)


def _slanted_sides(x: np.ndarray, y: np.ndarray, cornerness: np.ndarray) -> np.ndarray:
    tensor = twofold(x, y)
    steepness = np.sqrt(np.abs(tensor[2] + tensor[0]) / (np.abs(tensor[2] - tensor[0]) + TINY))
    off_horizontal = np.sin(np.float32(np.pi / 2) * np.minimum(steepness, 1))
    off_corner = np.exp(-np.square(np.square(np.minimum(cornerness, 2))))
    return tensor * (off_horizontal * off_corner) ** 2
