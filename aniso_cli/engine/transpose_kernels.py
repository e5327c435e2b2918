"""The loop behind `turned`, in blocks that stay in the cache."""

import numpy as np

from aniso_cli.engine.compiler import kernel

DOWN, ACROSS = 64, 64


@kernel
def turn(planes: np.ndarray, out: np.ndarray, first: int, last: int) -> None:
    """By way of a small block, since rows a power of two apart share a few sets of the cache."""
    block, rows = np.empty((DOWN, ACROSS), np.float32), planes.shape[1]
    for c in range(planes.shape[0]):
        for left in range(first, last, ACROSS):
            width = min(ACROSS, last - left)
            for top in range(0, rows, DOWN):
                height = min(DOWN, rows - top)
                for i in range(height):
                    source = planes[c, top + i, left:]
                    for j in range(width):
                        block[i, j] = source[j]
                for j in range(width):
                    target = out[c, left + j, top:]
                    for i in range(height):
                        target[i] = block[i, j]
