"""The shear of parallelograms with horizontal sides (Steidl and Teuber, 2.3)."""

import math

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.steering.angles import Guide
from aniso_cli.engine.steering.fields import half_angle, matrices, shearing, unit
from aniso_cli.engine.steering.tensor import TINY, magnitude, products
from aniso_cli.frozen import frozen
from aniso_cli.options import OPTIONS

# Sides flatter than this cannot be told from the horizontal ones.
MOST_SHEAR = 4.0
CORNER_THRESHOLD = 0.06


@frozen(kw_only=True)
class EstimatedShear:
    sigma: float
    #: The window in which corners are told from sides, and that over which the sides are averaged.
    rho: float
    rho_x: float
    rho_y: float
    as_printed: bool = False

    def tensor(self, frame: Frame) -> np.ndarray:
        """The structure tensor of the slanted sides alone."""
        raw, window = products(frame.gradient(self.sigma)), (self.rho_y, self.rho_x)
        cornerness = per_pixel(_cornerness, [*frame.blurred(raw, self.rho), raw[2]])
        if self.as_printed:
            threshold = np.full_like(raw[0], CORNER_THRESHOLD * cornerness[0].max())
        else:
            threshold = per_pixel(_local_threshold, frame.blurred(cornerness, window))
        per_pixel(_slanted_sides, [*raw, cornerness[0], threshold], out=raw)
        del cornerness, threshold
        return frame.blurred(raw, window)

    def on(self, frame: Frame) -> np.ndarray:
        return shear_of(self.tensor(frame), self.as_printed)


@frozen
class Sheared:
    """The steering field of parallelograms with horizontal sides."""

    shear: Guide | EstimatedShear

    def on_pixels(self, frame: Frame) -> np.ndarray:
        return matrices(shearing, [self.shear.on(frame)])

    def on_cells(self, frame: Frame) -> np.ndarray:
        return matrices(shearing, [cell_mean(self.shear.on(frame))])


def shear_of(tensor: np.ndarray, as_printed: bool = False) -> np.ndarray:
    return per_pixel(_shear, tensor[:2], OPTIONS["shear"].high if as_printed else MOST_SHEAR)


def _shear(real: Plane, imaginary: Plane, most: float) -> Plane:
    """−v₂/v₁ for the leading eigenvector v."""
    cos, sin = half_angle(*unit(real, imaginary))
    return np.minimum(np.maximum(-sin / (cos + TINY), -most), most)


def _cornerness(real: Plane, imaginary: Plane, energy: Plane, own_energy: Plane) -> Planes:
    """The pixel's energy times μ₂/μ₁ of the tensor around it, and the square of that."""
    spread = magnitude(real, imaginary)
    cornerness = np.abs(energy - spread) / (energy + spread + TINY) * own_energy
    return cornerness, cornerness * cornerness


def _local_threshold(total: Plane, squares: Plane) -> Plane:
    # The paper's threshold is a share of the global maximum, which one hot pixel or a tile border
    # would move. The self-weighted mean in the window is a local stand-in for that maximum.
    return 2 * CORNER_THRESHOLD * squares / (total + TINY)


def _slanted_sides(
    real: Plane, imaginary: Plane, energy: Plane, cornerness: Plane, threshold: Plane
) -> Planes:
    off_corner = np.exp(-np.square(np.square(np.minimum(cornerness / (threshold + TINY), 2))))
    steepness = np.sqrt(np.abs(energy + real) / (np.abs(energy - real) + TINY))
    weight = np.square(_sine(math.pi / 2 * np.minimum(steepness, 1)) * off_corner)
    return weight * real, weight * imaginary, weight * energy


def _sine(x: Plane) -> Plane:
    """Its series, which holds to 4·10⁻⁶ up to a right angle."""
    square = x * x
    return x * (1 - square / 6 * (1 - square / 20 * (1 - square / 42 * (1 - square / 72))))
