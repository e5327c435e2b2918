"""Between the file's bands and the engine's components."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.gaussian import nearby_mean
from aniso_cli.engine.operators.stencils import corners, whole_cells
from aniso_cli.engine.runtime.execution import pointwise
from aniso_cli.frozen import frozen

# In units of the noise. Only undeclared nodata values lie beyond, and their squares overflow.
VALUE_LIMIT = 1e8


@frozen
class Basis:
    """components = rotation · ((bands − offset) / (unit · levels))."""

    offset: np.ndarray
    unit: float
    #: Each band's noise relative to that of all bands.
    levels: np.ndarray
    #: Orthonormal; None keeps the bands apart.
    rotation: np.ndarray | None = None

    def encode(self, values: np.ndarray, level: np.ndarray | None = None) -> Frame:
        """A Frame from (bands, ..., rows, columns) with NaN at missing samples.

        A pixel is missing when all of its bands are; other gaps are filled from nearby.
        """
        planes = pointwise(self._normalised, values)
        present = pointwise(np.isfinite, planes)
        valid = None
        if not present.all():
            planes[~present] = 0
            # Another layout would compile the kernels anew.
            valid = np.ascontiguousarray(_bridged(np.asarray(present.any(axis=0))))
            for plane, known in zip(planes, present, strict=True):
                if (gaps := valid & ~known).any():
                    plane[gaps] = nearby_mean(plane, known)[gaps]
        if self.rotation is not None:
            planes = mixed_bands(self.rotation, planes)
        return Frame(np.ascontiguousarray(planes), valid, level=level)

    def decode(self, planes: np.ndarray, encoded: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`values` plus what changed from `encoded` to `planes`: exact where nothing did."""

        def restored(after: np.ndarray, before: np.ndarray, original: np.ndarray) -> np.ndarray:
            change = after - before
            if self.rotation is not None:
                change = _mixed(self.rotation.T, change)
            return original + change * _per_band(self.unit * self.levels, original)

        return pointwise(restored, planes, encoded, values)

    def _normalised(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scaled = values - _per_band(self.offset, values)
            scaled /= _per_band(self.unit * self.levels, values)
        return np.clip(scaled, -VALUE_LIMIT, VALUE_LIMIT, out=scaled).astype(np.float32, copy=False)


def principal_axes(frames: Sequence[Frame]) -> np.ndarray:
    """The rotation that gathers the edges of all bands in the first components."""
    bands = len(frames[0].planes)
    scatter = np.zeros((bands, bands))
    for frame in frames:
        for derivative in frame.cell_gradient(1.0):
            flat = derivative.reshape(bands, -1).astype(np.float64)
            scatter += np.einsum("ap,bp->ab", flat, flat)
    axes = np.linalg.eigh(scatter)[1].T[::-1]
    largest = np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1)
    return axes * np.sign(largest)


def mixed_bands(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return pointwise(partial(_mixed, matrix), planes)


def _per_band(numbers: np.ndarray, like: np.ndarray) -> np.ndarray:
    return numbers.astype(like.dtype).reshape(-1, *[1] * (like.ndim - 1))


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    # Not BLAS, whose rounding may depend on its own thread count.
    return np.einsum("ab,b...->a...", matrix.astype(np.float32), planes)


def _bridged(valid: np.ndarray) -> np.ndarray:
    """`valid`, and the small holes beside pixels that they would cut off from the smoothing.

    A pixel is smoothed through the cells around it, and scattered holes can leave it none.
    """

    def around(mask: np.ndarray) -> np.ndarray:
        padded = np.pad(mask.astype(np.uint8), border, mode="edge")
        rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
        return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]

    border = [(0, 0)] * (valid.ndim - 2) + [(1, 1), (1, 1)]
    cells = whole_cells(np.pad(valid, border, mode="edge")).astype(np.uint8)
    cut_off = valid & (np.sum(corners(cells), axis=0, dtype=np.uint8) < 2)
    return valid | ((around(cut_off) > 0) & (around(valid) >= 4))
