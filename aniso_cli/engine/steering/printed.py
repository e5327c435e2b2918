"""Two directions as Lenzen et al. print them (4.2), with the corrected sign of the quadratic."""

import numpy as np

from aniso_cli.engine.frame import Frame


def nested_directions(frame: Frame, sigma: float, rho: float, contrast: float) -> np.ndarray:
    """M on the cells, by eq. 16, with g(s) = s² / (s² + contrast⁸) and I a steady rotation."""
    x, y = (each[0] for each in frame.cell_gradient(sigma))
    nu = np.array([x * x, x * y, y * y])
    tensor = frame.blurred((nu[:, None] * nu).reshape(9, *x.shape), rho).reshape(3, 3, *x.shape)
    values, vectors = np.linalg.eigh(np.moveaxis(tensor, (0, 1), (-2, -1)).astype(float))
    least, _, largest = np.moveaxis(vectors, (-1, -2), (0, 1))
    gaps = np.square(np.moveaxis(np.diff(values), -1, 0))
    at_corner, at_edge = gaps / (gaps + contrast**8 + 1e-300)

    # The roots of the quadratic, in a form that needs no cases.
    middle = np.arctan2(least[1], least[0] - least[2])
    cosine = (least[0] + least[2]) / (np.hypot(least[1], least[0] - least[2]) + 1e-300)
    corner = (middle + np.multiply.outer((1, -1), np.arccos(cosine.clip(-1, 1)))) / 2
    normal = np.arctan2(largest[1], largest[0])
    edge = at_edge * _within(normal, np.pi / 2) + np.array([0, np.pi / 2])[:, None, None]
    turns, swapped = (_within(pair - edge, np.pi) for pair in (corner, corner[::-1]))
    turns = np.where(np.abs(turns).sum(axis=0) <= np.abs(swapped).sum(axis=0), turns, swapped)
    angles = edge + at_corner * turns
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32)


def _within(angle: np.ndarray, period: float) -> np.ndarray:
    return (angle + period / 2) % period - period / 2
