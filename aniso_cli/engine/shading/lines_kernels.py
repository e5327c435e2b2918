"""`lines._smoothed` on blocks of columns, which advance together so that the loops vectorise.

States and gains hold their entries BLOCK apart in one array, which rules out aliasing.
"""

import numpy as np

from aniso_cli.engine.runtime.compiler import helper, kernel

UNKNOWN_LEVEL, UNKNOWN_SLOPE = 1e12, 1e6
BLOCK = 128


@helper
def _filter_covariance(
    variance: np.ndarray, jump: np.ndarray, bend: np.ndarray, state: np.ndarray, gains: np.ndarray
) -> None:
    for j in range(variance.size):
        a, b, c = state[j], state[BLOCK + j], state[2 * BLOCK + j]
        precision = 1 / (a + variance[j])
        k0, k1 = a * precision, b * precision
        gains[j], gains[BLOCK + j], gains[2 * BLOCK + j] = k0 + k1, k1, precision
        c = c - b * k1 + bend[j]
        b = k1 * variance[j] + c
        a = (k0 + k1) * variance[j] + b + jump[j]
        state[j], state[BLOCK + j], state[2 * BLOCK + j] = a, b, c


@helper
def _filter_values(
    f: np.ndarray, curvature: np.ndarray, gains: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    for j in range(f.size):
        surprise = f[j] - state[j]
        out[j] = surprise * gains[2 * BLOCK + j]
        slope = state[BLOCK + j] + curvature[j]
        state[j] += slope + gains[j] * surprise
        state[BLOCK + j] = slope + gains[BLOCK + j] * surprise


@helper
def _smooth_covariance(
    variance: np.ndarray, gains: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    for j in range(variance.size):
        a, b, c = state[j], state[BLOCK + j], state[2 * BLOCK + j]
        k0, k1 = gains[j], gains[BLOCK + j]
        n0, n1 = a * k0 + b * k1, b * k0 + c * k1
        spread = gains[2 * BLOCK + j] + k0 * n0 + k1 * n1
        state[j] = a + spread - 2 * n0
        state[BLOCK + j] = a + b - n0 - n1
        state[2 * BLOCK + j] = a + 2 * b + c
        out[j] = 1 - variance[j] * spread


@helper
def _smooth_values(
    f: np.ndarray, variance: np.ndarray, gains: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    for j in range(f.size):
        level, slope = state[j], state[BLOCK + j]
        error = out[j] - gains[j] * level - gains[BLOCK + j] * slope
        state[j], state[BLOCK + j] = level + error, slope + level
        out[j] = f[j] - variance[j] * error


@kernel
def smooth(
    f: np.ndarray,
    variance: np.ndarray,
    compliances: np.ndarray,
    curvature: np.ndarray,
    u: np.ndarray,
    left: np.ndarray,
    first: int,
    last: int,
) -> None:
    components, rows, columns = f.shape
    gains = np.empty((rows, 3 * BLOCK), np.float32)
    covariance, states = np.empty(3 * BLOCK), np.empty((components, 2 * BLOCK))
    for block in range(first, last):
        lo, hi = block * BLOCK, min((block + 1) * BLOCK, columns)
        for j in range(hi - lo):
            covariance[j], covariance[BLOCK + j] = UNKNOWN_LEVEL, 0.0
            covariance[2 * BLOCK + j] = UNKNOWN_SLOPE
            for c in range(components):
                states[c, j], states[c, BLOCK + j] = f[c, 0, lo + j], 0.0
        for i in range(rows):
            jump, bend = compliances[0, i, lo:hi], compliances[1, i, lo:hi]
            _filter_covariance(variance[i, lo:hi], jump, bend, covariance, gains[i])
            for c in range(components):
                _filter_values(
                    f[c, i, lo:hi], curvature[c, i, lo:hi], gains[i], states[c], u[c, i, lo:hi]
                )
        covariance[:] = 0.0
        states[:] = 0.0
        for i in range(rows - 1, -1, -1):
            noise = variance[i, lo:hi]
            _smooth_covariance(noise, gains[i], covariance, left[i, lo:hi])
            for c in range(components):
                _smooth_values(f[c, i, lo:hi], noise, gains[i], states[c], u[c, i, lo:hi])
