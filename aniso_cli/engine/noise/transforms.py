"""Changes of value that undo the noise's dependence on the signal.

All take and return floats of shape (bands, rows, columns), and keep NaN. The order is `stabilise`,
denoise, `unstabilise`, `unclip`, `recentred`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from aniso_cli.engine.noise.clipping import ClippedMoments
from aniso_cli.engine.noise.model import LEAST_VARIANCE, Noise
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.runtime.execution import copied, in_parts, pointwise

# Wide enough that the noise of the median itself does not show.
MEDIAN_WIDTH = 16.0


@dataclass(frozen=True)
class _Anscombe:
    """The generalised Anscombe transform of one band, continued by its tangent below a knee.

    It works on variances relative to the band's level, so that float32 cannot overflow.
    """

    pivot: float  # the value whose noise already has the band's level
    span: float  # the change of value that adds that variance once more
    count: float  # the relative variance that one photon adds

    @property
    def shift(self) -> float:
        return 3 / 8 * self.count

    @property
    def knee(self) -> float:
        return max(LEAST_VARIANCE, self.shift)

    def forward(self, values: np.ndarray) -> np.ndarray:
        variances = (values - self.pivot) / self.span + (1 + self.shift)
        below = np.minimum(variances - self.knee, 0) / (2 * math.sqrt(self.knee))
        roots = np.sqrt(np.maximum(variances, self.knee)) + below
        return self.pivot + 2 * self.span * (roots - 1)

    def unbiased_inverse(self, values: np.ndarray) -> np.ndarray:
        roots = (values - self.pivot) / (2 * self.span) + 1
        bend = math.sqrt(self.knee)
        curved = np.maximum(roots, bend)
        variances = curved**2 + 2 * bend * np.minimum(roots - bend, 0)
        # Mäkitalo and Foi's closed form for the bias, in photons. The tangent has none.
        darkness = math.sqrt(self.shift) / curved
        bias = 1 / 4 + darkness * (1 / 4 + darkness * (5 / 12 * darkness - 11 / 12))
        bias *= np.clip(variances / self.knee - 0.5, 0, 1)
        return self.pivot + self.span * (variances + self.count * bias - (1 + self.shift))


def _transforms(noise: Noise) -> Iterator[tuple[int, _Anscombe]]:
    assert noise.growth
    lines = zip(noise.bands, noise.growth.slopes, noise.growth.intercepts, strict=True)
    for band, (sigma, slope, intercept) in enumerate(lines):
        if slope > 0 and sigma > 0:
            pivot = (sigma**2 - intercept) / slope
            yield band, _Anscombe(pivot, sigma**2 / slope, (slope / sigma) ** 2)


def _transformed(
    planes: np.ndarray, noise: Noise, direction: Callable[[_Anscombe, np.ndarray], np.ndarray]
) -> np.ndarray:
    if noise.growth is None:
        return planes
    result = copied(planes)
    for band, transform in _transforms(noise):
        pointwise(partial(direction, transform), planes[band], out=result[band])
    return result


def stabilise(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """Values whose noise has the constant level `noise.bands`."""
    return _transformed(planes, noise, _Anscombe.forward)


def unstabilise(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """The unbiased inverse of `stabilise`, for a denoised image."""
    return _transformed(planes, noise, _Anscombe.unbiased_inverse)


def unclip(planes: np.ndarray, noise: Noise) -> np.ndarray:
    """Undo the bias that clipping leaves in the local mean of a denoised image."""
    if not noise.is_clipped:
        return planes

    def correct(means: np.ndarray, biases: np.ndarray, part: np.ndarray) -> None:
        part += np.interp(part, means, biases)
        np.clip(part, *noise.clipped, out=part)

    result = copied(planes)
    table = ClippedMoments.of(noise)
    for plane, mean, clean in zip(result, table.mean, table.clean, strict=True):
        in_parts(partial(correct, mean, clean - mean), plane)
    return result


def recentred(planes: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Move a denoised image from the local mean of the noisy one to its local median.

    A camera's tone curve skews the noise, and darkens the mean. It leaves the median where it was.
    """
    result = copied(planes)
    for plane, original in zip(result, noisy, strict=True):
        residual = original - plane
        known = np.isfinite(residual)
        residual[~known] = 0
        weights = 1.0 if known.all() else gaussian(known, MEDIAN_WIDTH) + 1e-6
        sign, size = (gaussian(f(residual), MEDIAN_WIDTH) / weights for f in (np.sign, np.abs))
        # The mean sign over twice the density at the median, which is 1 / (π · size) for a bell.
        plane += math.pi / 2 * sign * size
    return result
