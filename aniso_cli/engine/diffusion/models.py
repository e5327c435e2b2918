"""The diffusion tensors D = Mᵀ diag(g) M, each as its entries (xx, xy, yy) on the pixels.

All components share one tensor: a squared slope is the mean over them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from aniso_cli.engine.diffusion.diffusivities import DIFFUSIVITIES, decay
from aniso_cli.engine.diffusion.divergence import gradient, open_links
from aniso_cli.engine.execution import pointwise
from aniso_cli.engine.frame import Frame, Gradient
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.steering.angles import angles, guide
from aniso_cli.engine.steering.fields import rotation, shearing
from aniso_cli.engine.steering.shear import shear_of, shear_tensor
from aniso_cli.options import Settings

# Weickert's α: what `ced` still diffuses across the structure.
CED_FLOOR = 0.001
# From this σ on, smoothing gives a missing pixel a usable value from its neighbours.
FILLING_SIGMA = 0.5
TINY = 1e-18

Diffusivity = Callable[[np.ndarray], np.ndarray]


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first[0] * second[0] if len(first) == 1 else (first * second).mean(axis=0)


def _steered(g: Diffusivity, x: np.ndarray, y: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """Along each row of M, diffusion falls with the slope in that direction."""
    (a, b), (c, d) = steering
    first, second = (g(_mean_product(slope, slope)) for slope in (a * x + b * y, c * x + d * y))
    first_a, second_c = first * a, second * c
    return np.stack(
        [first_a * a + second_c * c, first_a * b + second_c * d, first * b * b + second * d * d]
    )


def _in_eigenbasis(
    eigenvalues: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray | float, np.ndarray]],
    structure: np.ndarray,
) -> np.ndarray:
    """M holds the structure tensor's eigenvectors, and g follows from its μ₁ + μ₂ and μ₁ − μ₂."""
    xx, xy, yy = structure
    real, imaginary = xx - yy, 2 * xy
    spread = np.sqrt(real * real + imaginary * imaginary)
    across, along = eigenvalues(xx + yy, spread)
    mean, excess = (across + along) / 2, (across - along) / (2 * spread + TINY)
    real *= excess
    return np.stack([mean + real, excess * imaginary, mean - real])


def _slopes(frame: Frame, sigma: float) -> Gradient:
    links = open_links(frame.valid if sigma < FILLING_SIGMA else None, frame.planes.shape[-1])
    return gradient(frame.smoothed(sigma), links)


def _structure(frame: Frame, settings: Settings) -> np.ndarray:
    def products(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.stack([_mean_product(x, x), _mean_product(x, y), _mean_product(y, y)])

    tensor = pointwise(products, *_slopes(frame, settings.sigma))
    if frame.valid is not None:
        return frame.holding(tensor).smoothed(settings.rho)
    return gaussian(tensor, settings.rho)


def _squared_contrast(settings: Settings) -> float:
    """Held to where a squared slope over it fits into float32."""
    return float(min(max(settings.contrast, 1e-9), 1e9)) ** 2


def _diffusivity(settings: Settings) -> Diffusivity:
    """As a function of the squared slope."""
    g, scale = DIFFUSIVITIES[settings.diffusivity], 1 / _squared_contrast(settings)
    return lambda squared: g(squared * scale)


def _rotation(frame: Frame, settings: Settings) -> np.ndarray:
    shear = guide(frame, settings, "shear")
    return pointwise(rotation, angles(frame, settings), *([] if shear is None else [shear]))


def _shearing(frame: Frame, settings: Settings) -> np.ndarray:
    shear = guide(frame, settings, "shear")
    if shear is None:
        shear = pointwise(shear_of, shear_tensor(frame, settings))
    return pointwise(shearing, shear)


def _corners(frame: Frame, settings: Settings, steering: np.ndarray) -> np.ndarray:
    """Steidl and Teuber, eq. 6, 8 and 9."""
    formula = partial(_steered, _diffusivity(settings))
    return pointwise(formula, *_slopes(frame, settings.sigma), steering)


def _total_variation(frame: Frame, settings: Settings, steering: np.ndarray) -> np.ndarray:
    """Setzer et al., eq. 15, times ε so that g is at most 1 here too."""
    g = _diffusivity(Settings(diffusivity="charbonnier", contrast=settings.epsilon))
    return pointwise(partial(_steered, g), *_slopes(frame, 0.0), steering)


def _edge_enhancing(frame: Frame, settings: Settings, _: None) -> np.ndarray:
    """g(μ₁) across the edge and g(μ₂) along it. For one component and ρ = 0, g(μ₂) is 1."""
    g = _diffusivity(settings)

    def eigenvalues(trace: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return g((trace + spread) / 2), g(np.maximum(trace - spread, 0) / 2)

    return pointwise(partial(_in_eigenbasis, eigenvalues), _structure(frame, settings))


def _coherence_enhancing(frame: Frame, settings: Settings, _: None) -> np.ndarray:
    """Weickert's α across the structure, and α + (1 − α) exp(−contrast⁴/(μ₁ − μ₂)²) along it."""
    threshold = _squared_contrast(settings)

    def eigenvalues(_: np.ndarray, spread: np.ndarray) -> tuple[float, np.ndarray]:
        ratio = threshold / np.maximum(spread, threshold / 8)
        return CED_FLOOR, CED_FLOOR + (1 - CED_FLOOR) * decay(ratio * ratio)

    return pointwise(partial(_in_eigenbasis, eigenvalues), _structure(frame, settings))


def _perona_malik(frame: Frame, settings: Settings, _: None) -> np.ndarray:
    """g(|∇u_σ|) in every direction."""
    g = _diffusivity(settings)

    def isotropic(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        value = g(_mean_product(x, x) + _mean_product(y, y))
        return np.stack([value, np.zeros_like(value), value])

    return pointwise(isotropic, *_slopes(frame, settings.sigma))


@dataclass(frozen=True)
class Model:
    #: D from the image, the settings and the steering field.
    tensor: Callable[..., np.ndarray]
    #: M, for a model that does not take it from the slopes themselves.
    steering: Callable[[Frame, Settings], np.ndarray] | None = None
    #: M is estimated from the input alone.
    fixed: bool = False


MODELS = {
    "rotated": Model(_corners, _rotation),
    "sheared": Model(_corners, _shearing),
    "tv": Model(_total_variation, _rotation, fixed=True),
    "eed": Model(_edge_enhancing),
    "ced": Model(_coherence_enhancing),
    "perona-malik": Model(_perona_malik),
}


class Tensors:
    """The tensor of a frame whose planes evolve in place."""

    def __init__(self, frame: Frame, settings: Settings) -> None:
        self.frame, self.settings, self.model = frame, settings, MODELS[settings.model]
        self.steering: np.ndarray | None = None

    def current(self) -> np.ndarray:
        if self.model.steering and (self.steering is None or not self.model.fixed):
            self.steering = None  # frees it first
            self.steering = self.model.steering(self.frame, self.settings)
        return self.model.tensor(self.frame, self.settings, self.steering)

    def largest(self) -> float:
        """A bound on the eigenvalues of the last tensor: ‖M‖², which only a shear raises."""
        guided = self.settings.shear is not None or "shear" in self.frame.guides
        if self.steering is None or not (guided or self.model.steering is _shearing):
            return 1.0
        # The eigenvalues of MᵀM have this mean, and the product 1.
        mean = float(pointwise(lambda m: np.square(m).sum(axis=(0, 1)), self.steering).max()) / 2
        return mean + math.sqrt(max(mean * mean - 1, 0))
