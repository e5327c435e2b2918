"""The angle of rectangles at every pixel, by the estimator that the settings name."""

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.runtime.execution import pointwise
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.steering.tensor import edge_angle, fourfold, products, rectangle_angle
from aniso_cli.engine.steering.variational import smooth_variationally
from aniso_cli.options import OPTIONS, Settings, entries_of


def guide(frame: Frame, settings: Settings, name: str) -> np.ndarray | None:
    """The user's "angles" (in degrees) or "shear" for every pixel, if given; 0 in a map's holes."""
    if name in frame.guides:
        known = np.nan_to_num(frame.guides[name], posinf=0, neginf=0)
        return np.clip(known, OPTIONS[name].low, OPTIONS[name].high).astype(np.float32)
    value = getattr(settings, name)
    return None if value is None else np.broadcast_to(np.float32(value), frame.planes.shape[-2:])


def is_on_cells(settings: Settings) -> bool:
    """Setzer et al. take the derivatives of eq. 7, and store each cell at its upper left pixel."""
    return bool(settings.as_printed) and settings.estimator == "variational"


def transformed(field: np.ndarray, settings: Settings) -> np.ndarray:
    """M · A, for the constant A of Setzer et al., eq. 12."""
    if not settings.transform:
        return field
    matrix = np.array(entries_of(settings.transform), np.float32).reshape(2, 2)
    return np.einsum("ik...,kj->ij...", field, matrix, order="C")


def angle_tensor(frame: Frame, settings: Settings, entries: int = 3) -> np.ndarray:
    """The first entries of the tensor of `settings.estimator`, fourfold except for "single"."""
    if is_on_cells(settings):
        x, y = np.pad(frame.cell_gradient(settings.sigma), [(0, 0), (0, 0), (0, 1), (0, 1)])
    else:
        x, y = frame.gradient(settings.sigma)
    shear = guide(frame, settings, "shear")
    if shear is not None:
        y += shear * x
    if settings.transform:
        a, b, c, d = entries_of(settings.transform)
        x, y = a * x + b * y, c * x + d * y
    tensor = products((x, y))
    del x, y
    if settings.estimator != "single":
        per_pixel(fourfold, tensor, out=tensor)
    if settings.estimator == "variational":
        return smooth_variationally(tensor, settings.mu)[:entries]
    return frame.blurred(tensor[:entries], settings.rho)


def angles(frame: Frame, settings: Settings) -> np.ndarray:
    """The user's angles, or else estimated ones, in radians."""
    given = guide(frame, settings, "angles")
    if given is not None:
        return np.radians(given)
    angle = edge_angle if settings.estimator == "single" else rectangle_angle
    return pointwise(angle, angle_tensor(frame, settings, 2))


def headings(frame: Frame, settings: Settings) -> np.ndarray:
    """Vectors that point at four times those angles."""
    given = guide(frame, settings, "angles")
    if given is not None:
        return pointwise(lambda turn: np.stack([np.cos(turn), np.sin(turn)]), 4 * np.radians(given))
    if settings.estimator == "single":
        return per_pixel(fourfold, angle_tensor(frame, settings))[:2]
    return angle_tensor(frame, settings, 2)
