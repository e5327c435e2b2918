"""The diffusion tensors D = Mᵀ diag(g) M, each as its entries (xx, xy, yy) on the pixels.

All components share one tensor: a squared slope is the mean over them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aniso_cli.engine.diffusion.divergence import gradient, open_links
from aniso_cli.engine.frame import Frame, Gradient
from aniso_cli.engine.runtime.formulas import Formula, Plane, Planes, per_pixel
from aniso_cli.engine.steering.angles import Guide, Rotated
from aniso_cli.engine.steering.scales import Scales
from aniso_cli.engine.steering.shear import MOST_SHEAR, Sheared
from aniso_cli.engine.steering.tensor import magnitude, products
from aniso_cli.frozen import frozen
from aniso_cli.options import squared_norm

# Weickert's α: what `ced` still diffuses across the structure.
CED_FLOOR = 0.001
# From this σ on, smoothing gives a missing pixel a usable value from its neighbours.
FILLING_SIGMA = 0.5
TINY = 1e-18
# exp(−50) is no diffusion at all, and still far from the slow subnormal numbers.
MOST_EXPONENT = 50


def rational(s: Plane) -> Plane:
    return 1 / (1 + s)


def decay(s: Plane) -> Plane:
    return np.exp(-np.minimum(s, MOST_EXPONENT))


def charbonnier(s: Plane) -> Plane:
    return 1 / np.sqrt(1 + s)


def tukey(s: Plane) -> Plane:
    return np.square(1 - np.minimum(s, 1))


def weickert(s: Plane) -> Plane:
    """The constant puts the peak of the flux at the contrast."""
    return 1 - decay(3.31488 / np.square(np.square(np.minimum(np.maximum(s, 0.1), 1e3))))


#: How diffusion falls off at edges: g(s), where s is (slope / contrast)² and g(0) = 1.
DIFFUSIVITIES: dict[str, Formula] = {
    "perona-malik": rational,
    "exponential": decay,
    "charbonnier": charbonnier,
    "tukey": tukey,
    "weickert": weickert,
}


@frozen(kw_only=True)
class Edges(Scales):
    """What counts as an edge, and how diffusion falls off there."""

    diffusivity: str = "perona-malik"


def _slopes(frame: Frame, sigma: float) -> Gradient:
    """Over the noise's level at their place, so that the contrast follows it."""
    links = open_links(frame.valid if sigma < FILLING_SIGMA else None, frame.planes.shape[-1])
    x, y = gradient(frame.smoothed(sigma), links)
    if frame.level is not None:
        x /= frame.level
        y /= frame.level
    return x, y


def _structure(frame: Frame, edges: Edges) -> np.ndarray:
    tensor = products(_slopes(frame, edges.sigma))
    if frame.valid is not None:
        return frame.holding(tensor).smoothed(edges.rho)
    return frame.blurred(tensor, edges.rho)


def squared_contrast(edges: Edges) -> float:
    """Held to where a squared slope over it fits into float32."""
    return float(min(max(edges.contrast, 1e-9), 1e9)) ** 2


def diffusivities(squares: np.ndarray, edges: Edges) -> np.ndarray:
    """g of (slope / contrast)², in place."""
    return per_pixel(DIFFUSIVITIES[edges.diffusivity], [squares], out=squares)


def corner_keeping(frame: Frame, edges: Edges, steering: np.ndarray) -> np.ndarray:
    """Steidl and Teuber, eq. 6, 8 and 9: along each row of M, diffusion falls with that slope."""
    rows, scale = [*steering[0], *steering[1]], 1 / squared_contrast(edges)
    squares = per_pixel(_along_rows, [*_slopes(frame, edges.sigma), *rows], scale, mean=True)
    return per_pixel(_steered, [*diffusivities(squares, edges), *rows])


def _along_rows(x: Plane, y: Plane, a: Plane, b: Plane, c: Plane, d: Plane, scale: float) -> Planes:
    return scale * np.square(a * x + b * y), scale * np.square(c * x + d * y)


def _steered(first: Plane, second: Plane, a: Plane, b: Plane, c: Plane, d: Plane) -> Planes:
    return (
        first * a * a + second * c * c,
        first * a * b + second * c * d,
        first * b * b + second * d * d,
    )


def edge_enhancing(frame: Frame, edges: Edges) -> np.ndarray:
    """g(μ₁) across the edge and g(μ₂) along it. For one component and ρ = 0, g(μ₂) is 1."""
    tensor = _structure(frame, edges)
    squares = per_pixel(_eigenvalues, tensor, 1 / squared_contrast(edges))
    return per_pixel(_in_eigenbasis, [*diffusivities(squares, edges), *tensor[:2]], out=tensor)


def _eigenvalues(real: Plane, imaginary: Plane, energy: Plane, scale: float) -> Planes:
    spread = magnitude(real, imaginary)
    return scale * (energy + spread) / 2, scale * np.maximum(energy - spread, 0) / 2


def _in_eigenbasis(across: Plane, along: Plane, real: Plane, imaginary: Plane) -> Planes:
    """M holds the eigenvectors of the structure tensor."""
    mean, excess = (across + along) / 2, (across - along) / (2 * magnitude(real, imaginary) + TINY)
    return mean + excess * real, excess * imaginary, mean - excess * real


def coherence_enhancing(frame: Frame, edges: Edges) -> np.ndarray:
    """Weickert's α across the structure, and α + (1 − α) exp(−contrast⁴/(μ₁ − μ₂)²) along it."""
    tensor = _structure(frame, edges)
    return per_pixel(_along_coherence, tensor[:2], squared_contrast(edges), out=tensor)


def _along_coherence(real: Plane, imaginary: Plane, threshold: float) -> Planes:
    ratio = threshold / np.maximum(magnitude(real, imaginary), threshold / 8)
    along = CED_FLOOR + (1 - CED_FLOOR) * decay(ratio * ratio)
    return _in_eigenbasis(CED_FLOOR, along, real, imaginary)


def perona_malik(frame: Frame, edges: Edges) -> np.ndarray:
    """g(|∇u_σ|) in every direction."""
    scale, slopes = 1 / squared_contrast(edges), _slopes(frame, edges.sigma)
    squares = per_pixel(_squared_length, slopes, scale, mean=True, out=slopes[0][0])
    return per_pixel(_isotropic, [diffusivities(squares, edges)])


def _squared_length(x: Plane, y: Plane, scale: float) -> Plane:
    return scale * (x * x + y * y)


def _isotropic(g: Plane) -> Planes:
    return g, 0.0, g


@dataclass
class Tensors:
    """The tensor of a frame whose planes evolve in place."""

    frame: Frame
    edges: Edges
    #: D from the frame, the edges and, if there is one, the steering field.
    tensor: Callable[..., np.ndarray]
    #: Gives M, for a model that does not take it from the slopes themselves.
    steer: Rotated | Sheared | None = None
    #: M is estimated once, from these planes; without them, anew from the evolving ones.
    source: np.ndarray | None = None
    steering: np.ndarray | None = None

    def current(self) -> np.ndarray:
        if not self.steer:
            return self.tensor(self.frame, self.edges)
        if self.source is None:
            self.steering = None  # frees it first
            self.steering = self.steer.on_pixels(self.frame)
        elif self.steering is None:
            self.steering = self.steer.on_pixels(self.frame.holding(self.source))
        return self.tensor(self.frame, self.edges, self.steering)

    def largest(self, in_any_tile: bool) -> float:
        """A bound on the eigenvalues of the last tensor: ‖M‖², which is 1 for a mere rotation."""
        if isinstance(self.steer, Rotated) and not self.steer.distortion.shear:
            return squared_norm(self.steer.distortion.transform or "1,0,0,1")
        if self.steer is None or self.steering is None:
            return 1.0
        # The eigenvalues of MᵀM have this mean, and the product 1.
        mean = float(per_pixel(_squared_length, self.steering, 1, mean=True).max())
        shear = self.steer.shear if isinstance(self.steer, Sheared) else self.steer.distortion.shear
        varies = not isinstance(shear, Guide) or isinstance(shear.value, str)
        if in_any_tile and varies:
            mean = max(mean, 1 + MOST_SHEAR**2 / 2)
        return mean + math.sqrt(max(mean * mean - 1, 0))
