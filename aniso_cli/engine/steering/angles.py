"""The angle of rectangles at every pixel, by the estimator that the settings name."""

import numpy as np

from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.tensor import edge_angle, fourfold, rectangle_angle, structure_tensor
from aniso_cli.engine.steering.variational import smooth_variationally
from aniso_cli.options import OPTIONS, Settings


def guide(frame: Frame, settings: Settings, name: str) -> np.ndarray | None:
    """The user's "angles" (in degrees) or "shear" for every pixel, if given; 0 in a map's holes."""
    if name in frame.guides:
        known = np.nan_to_num(frame.guides[name], posinf=0, neginf=0)
        return np.clip(known, OPTIONS[name].low, OPTIONS[name].high).astype(np.float32)
    value = getattr(settings, name)
    return None if value is None else np.broadcast_to(np.float32(value), frame.planes.shape[-2:])


def angle_tensor(frame: Frame, settings: Settings) -> np.ndarray:
    """The smoothed tensor of `settings.estimator`: twofold for "single", else fourfold."""
    x, y = frame.gradient(settings.sigma)
    shear = guide(frame, settings, "shear")
    if shear is not None:
        y += shear * x
    if settings.estimator == "single":
        return structure_tensor((x, y), settings.rho)
    tensor = pointwise(fourfold, x, y)
    if settings.estimator == "variational":
        return smooth_variationally(tensor, settings.mu)
    return gaussian(tensor, settings.rho)


def angles(frame: Frame, settings: Settings) -> np.ndarray:
    """The user's angles, or else estimated ones, in radians."""
    given = guide(frame, settings, "angles")
    if given is not None:
        return np.radians(given)
    angle = edge_angle if settings.estimator == "single" else rectangle_angle
    return pointwise(angle, angle_tensor(frame, settings))
