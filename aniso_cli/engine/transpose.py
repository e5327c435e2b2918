"""Rows for columns. NumPy's own copy of a transpose misses the cache at every value."""

import numpy as np

from aniso_cli.engine.execution import compiled, over_bands


def turned(field: np.ndarray) -> np.ndarray:
    """A contiguous transpose of the last two axes."""
    if not compiled() or field.dtype != np.float32:
        return np.ascontiguousarray(field.swapaxes(-1, -2))
    from aniso_cli.engine.transpose_kernels import turn

    *outer, rows, columns = field.shape
    planes = np.ascontiguousarray(field).reshape(-1, rows, columns)
    out = np.empty((len(planes), columns, rows), np.float32)
    over_bands(turn, columns, len(planes) * rows, planes, out)
    return out.reshape(*outer, columns, rows)
