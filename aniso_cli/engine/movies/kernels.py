"""The loop behind `motion.warped`."""

import numpy as np

from aniso_cli.engine.runtime.compiler import kernel, lean_helper


@lean_helper
def taps(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    s, a, one = np.float32(1) - t, np.float32(-0.7), np.float32(1)
    first, last = a * t * s * s, a * s * t * t
    second = one - t * t * (np.float32(3) - t - t) - last
    return first, second, one - first - second - last, last


@kernel
def warp(planes: np.ndarray, flow: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    count, rows, columns = planes.shape
    for i in range(first, last):
        for j in range(columns):
            y = min(max(i + np.float64(flow[0, i, j]), 0), rows - 1)
            x = min(max(j + np.float64(flow[1, i, j]), 0), columns - 1)
            top, left = int(y), int(x)
            down, (a, b, c, d) = taps(np.float32(y - top)), taps(np.float32(x - left))
            back, on, far = max(left - 1, 0), min(left + 1, columns - 1), min(left + 2, columns - 1)
            for p in range(count):
                total = np.float32(0)
                for k in range(4):
                    r = min(max(top + k - 1, 0), rows - 1)
                    near = a * planes[p, r, back] + b * planes[p, r, left]
                    total += down[k] * (near + c * planes[p, r, on] + d * planes[p, r, far])
                out[p, i, j] = total
