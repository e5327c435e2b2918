"""The structure tensor of a volume, the diffusion tensors of `tensors` for it, and its fibres."""

import numpy as np

from aniso_cli.engine.diffusion import tensors
from aniso_cli.engine.diffusion.tensors import CED_FLOOR, Edges, decay
from aniso_cli.engine.diffusion.volume import gradient
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.runtime.formulas import Formula, Plane, Planes, per_pixel
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.scales import Scales


def _of_slopes(formula: Formula, frame: Frame, scales: Scales, factor: float) -> np.ndarray:
    """Its mean over the components, in variances of the noise at that place."""
    valid = frame.valid if scales.sigma < tensors.FILLING_SIGMA else None
    slopes = (
        gradient(u, valid, scales.spacing) for u in frame.smoothed(scales.radii(scales.sigma))
    )
    factor /= len(frame.planes)
    total = per_pixel(formula, next(slopes), factor)
    for each in slopes:
        total += per_pixel(formula, each, factor)
    if frame.level is not None:
        total /= np.square(frame.level)
    return total


def _products(t: Plane, y: Plane, x: Plane, scale: float) -> Planes:
    a, b, c = scale * t, scale * y, scale * x
    return a * t, b * y, c * x, a * y, a * x, b * x


def _squared_length(t: Plane, y: Plane, x: Plane, scale: float) -> Plane:
    return scale * (t * t + y * y + x * x)


def _eigensystem(tt: Plane, yy: Plane, xx: Plane, ty: Plane, tx: Plane, yx: Plane) -> Planes:
    """The eigenvalues from the largest down, then the vectors of the first and of the last."""
    upper, a, b, c = largest_eigenpair(tt, yy, xx, ty, tx, yx)
    lower, d, e, f = largest_eigenpair(-tt, -yy, -xx, -ty, -tx, -yx)
    middle = np.maximum((tt + yy + xx - upper + lower) / 3, 0)
    return middle + upper, middle, np.maximum(middle - lower, 0), a, b, c, d, e, f


def _composed(
    first: Plane,
    middle: Plane,
    last: Plane,
    a: Plane,
    b: Plane,
    c: Plane,
    d: Plane,
    e: Plane,
    f: Plane,
) -> Planes:
    """With these eigenvalues. Where two are equal, their vectors have no part."""
    p, q = first - middle, last - middle
    return (
        middle + p * a * a + q * d * d,
        middle + p * b * b + q * e * e,
        middle + p * c * c + q * f * f,
        p * a * b + q * d * e,
        p * a * c + q * d * f,
        p * b * c + q * e * f,
    )


def _eigensystems(frame: Frame, edges: Edges) -> np.ndarray:
    """Over the squared contrast."""
    tensor = _of_slopes(_products, frame, edges, 1 / tensors.squared_contrast(edges))
    return per_pixel(_eigensystem, frame.holding(tensor).smoothed(edges.radii(edges.rho)))


def edge_enhancing_3d(frame: Frame, edges: Edges) -> np.ndarray:
    """g(μ) along each eigenvector: a sheet is smoothed in its plane, and a tube along its axis."""
    system = _eigensystems(frame, edges)
    for values in system[:3]:
        tensors.diffusivities(values, edges)
    return per_pixel(_composed, system, out=system[:6])


def coherence_enhancing_3d(frame: Frame, edges: Edges) -> np.ndarray:
    """Along each eigenvector, as far as its eigenvalue lies below the largest."""
    system = _eigensystems(frame, edges)
    per_pixel(_below_largest, system[:3], out=system[:3])
    return per_pixel(_composed, system, out=system[:6])


def _below_largest(first: Plane, middle: Plane, last: Plane) -> Planes:
    return CED_FLOOR, _coherent(first - middle), _coherent(first - last)


def _coherent(gap: Plane) -> Plane:
    return CED_FLOOR + (1 - CED_FLOOR) * decay(np.square(1 / np.maximum(gap, 1 / 8)))


def perona_malik_3d(frame: Frame, edges: Edges) -> np.ndarray:
    squares = _of_slopes(_squared_length, frame, edges, 1 / tensors.squared_contrast(edges))
    return tensors.diffusivities(squares, edges)[None]


def fibre_map(scales: Scales, frame: Frame) -> Outcome:
    """The direction of least change: its angle within a slice, and its rise to later slices."""
    # The slopes are truest to their direction on the grid of voxels, and are stretched afterwards.
    frame = frame.holding(frame.smoothed(scales.radii(scales.sigma)))
    tensor = _of_slopes(_products, frame, Scales(sigma=0.0), 1.0)
    tensor *= scales.spacing ** -np.array([2.0, 0, 0, 1, 1, 0])[:, None, None, None]
    tensor = frame.holding(tensor).smoothed(scales.radii(scales.rho))
    first, middle, last, *_, t, y, x = per_pixel(_eigensystem, tensor)
    sign = np.copysign(np.float32(1), x)
    angles = np.arctan2(-y * sign, x * sign), np.arcsin(np.clip(t * sign, -1, 1))
    layers = {
        "coherence": (middle - last) / (middle + last + 1e-12),
        "energy": first + middle + last,
    }
    return Outcome(np.degrees(angles), layers=layers)
