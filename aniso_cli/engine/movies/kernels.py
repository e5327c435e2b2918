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
    zero, lowest, rightmost = np.float32(0), np.float32(rows - 1), np.float32(columns - 1)
    # The weights of a row come first, in a loop that is vectorised.
    tops, lefts = np.empty(columns, np.int32), np.empty(columns, np.int32)
    w = np.empty((8, columns), np.float32)
    for i in range(first, last):
        for j in range(columns):
            y = min(max(np.float32(i) + flow[0, i, j], zero), lowest)
            x = min(max(np.float32(j) + flow[1, i, j], zero), rightmost)
            tops[j], lefts[j] = np.int32(y), np.int32(x)
            w[0, j], w[1, j], w[2, j], w[3, j] = taps(y - np.floor(y))
            w[4, j], w[5, j], w[6, j], w[7, j] = taps(x - np.floor(x))
        for p in range(count):
            for j in range(columns):
                left, total = lefts[j], zero
                back, here = np.uint32(max(left - 1, 0)), np.uint32(left)
                on, far = (
                    np.uint32(min(left + 1, columns - 1)),
                    np.uint32(min(left + 2, columns - 1)),
                )
                for k in range(4):
                    r = np.uint32(min(max(tops[j] + k - 1, 0), rows - 1))
                    near = w[4, j] * planes[p, r, back] + w[5, j] * planes[p, r, here]
                    total += w[k, j] * (
                        near + w[6, j] * planes[p, r, on] + w[7, j] * planes[p, r, far]
                    )
                out[p, i, j] = total
