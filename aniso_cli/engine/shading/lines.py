"""Second-order smoothing down the columns, solved exactly by a Kalman smoother.

Each column minimises, over its values u and slopes v,

    Σ (u_i − f_i)² / variance_i + (u_{i+1} − u_i − v_i)² / jump_i
      + (v_i − v_{i−1} − curvature_i)² / bend_i

The compliances `jump` and `bend` are the reciprocals of weights: large where an edge lets go.
"""

import numpy as np

from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import checkpoint, compiled, over_bands

# The variance of what is not known at all, such as the level beyond a missing pixel.
UNKNOWN_LEVEL, UNKNOWN_SLOPE = 1e12, 1e6
# Columns that one thread takes at a time, as in lines.c.
BLOCK = 128
_SMOOTH = Kernel("shading/lines.c", "smooth_columns")


def smooth_columns(
    f: np.ndarray, variance: np.ndarray, compliances: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The minimiser for each component of f, and its variance over that of the data.

    `compliances` holds `jump` and `bend`; all components share them and `variance`.
    """
    if not compiled():
        checkpoint()
        return _smoothed(f, variance, compliances, curvature)
    u, left = np.empty(f.shape, np.float32), np.empty(variance.shape, np.float32)
    work = 8 * BLOCK * f[..., 0].size
    over_bands(_SMOOTH, -(-f.shape[2] // BLOCK), work, f, variance, compliances, curvature, u, left)
    return u, left


def _smoothed(
    f: np.ndarray, variance: np.ndarray, compliances: np.ndarray, curvature: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A forward filter, then the disturbance smoother of de Jong and Koopman."""
    rows, columns = variance.shape
    jump, bend = compliances
    level, slope = f[:, 0].astype(np.float64), np.zeros(f[:, 0].shape)
    # The covariance of (level, slope) is [[a, b], [b, c]].
    a, b, c = np.full(columns, UNKNOWN_LEVEL), np.zeros(columns), np.full(columns, UNKNOWN_SLOPE)
    gains, u = np.empty((rows, 3, columns), np.float32), np.empty_like(f)
    for i in range(rows):
        precision = 1 / (a + variance[i])
        k0, k1 = a * precision, b * precision
        gains[i] = k0 + k1, k1, precision
        surprise = f[:, i] - level
        u[:, i] = surprise * precision
        slope = slope + k1 * surprise + curvature[:, i]
        level = level + k0 * surprise + slope
        c = c - b * k1 + bend[i]
        b = k1 * variance[i] + c
        a = (k0 + k1) * variance[i] + b + jump[i]

    # Now the multipliers of level and slope, and their covariance.
    level, slope = np.zeros_like(level), np.zeros_like(slope)
    a, b, c = np.zeros((3, columns))
    left = np.empty_like(variance)
    for i in reversed(range(rows)):
        k0, k1, precision = gains[i]
        error = u[:, i] - k0 * level - k1 * slope
        level, slope = level + error, slope + level
        u[:, i] = f[:, i] - variance[i] * error
        n0, n1 = a * k0 + b * k1, b * k0 + c * k1
        spread = precision + k0 * n0 + k1 * n1
        a, b, c = a + spread - 2 * n0, a + b - n0 - n1, a + 2 * b + c
        left[i] = 1 - variance[i] * spread
    return u, left
