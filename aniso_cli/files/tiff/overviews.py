"""The overviews of a page, made block by block."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aniso_cli.engine.runtime.execution import checkpoint

from ..header import Header
from ..image import Image
from .sink import Spool

Raster = Callable[[slice, slice], Image]  # a window of one page
Size = tuple[int, int]

_BLOCK_SIDE = 384
_LARGEST_STEP = 64
_MEMORY_BYTES = 1 << 20  # a larger overview waits on disk


class Pyramid:
    """Holds the overviews of the page that was last asked for."""

    def __init__(self, header: Header, folder: Path | None, closing: ExitStack) -> None:
        self._header, self._folder = header, str(folder) if folder else None
        self._files = closing.enter_context(ExitStack())
        self._page: Raster | None = None
        self._levels: dict[Size, Raster] = {}

    def read(self, page: Raster, size: Size, rows: slice, columns: slice) -> Image:
        if page is not self._page:
            self._files.close()
            self._page, self._levels = page, {self._header.shape[1:3]: page}
            extras = self._header.metadata.storage.extras
            for shape in sorted((e.shape for e in extras if not e.copied), reverse=True):
                self._add(shape)
        return self._levels[size](rows, columns)

    def _add(self, size: Size) -> None:
        """From the smallest level that is large enough."""
        larger = min(old for old in self._levels if old[0] >= size[0] and old[1] >= size[1])
        rows, columns = (
            max(n, -(-old // _LARGEST_STEP)) for n, old in zip(size, larger, strict=True)
        )
        file: Any = tempfile.SpooledTemporaryFile(_MEMORY_BYTES, dir=self._folder, prefix=".")  # noqa: SIM115
        bands = self._header.shape[3] // self._header.metadata.layout.channels
        spool = Spool(self._files.enter_context(file), self._header, (rows, columns, bands))
        spans = _spans(larger[0], rows), _spans(larger[1], columns)
        for (top, above, down), (left, beside, across) in itertools.product(*spans):
            checkpoint()
            spool.write(_averaged(self._levels[larger](above, beside), down, across), 0, top, left)
        self._levels[rows, columns] = partial(spool.read, 0, 0)
        if (rows, columns) != size:
            self._add(size)


def _spans(old: int, new: int) -> Iterator[tuple[int, slice, Any]]:
    """Along one axis: a first new pixel, the old ones below, and how much each pair overlaps."""
    from scipy.sparse import csr_array

    step = max(_BLOCK_SIDE * new // old, 1)
    for first in range(0, new, step):
        # In units of 1/new of an old pixel, all edges are whole numbers.
        low, high = first * old, min(first + step, new) * old
        start, stop = low // new, -(-high // new)
        cuts = np.union1d(np.arange(low, high + 1, old), np.arange(start + 1, stop) * new)
        pairs = cuts[:-1] // old - first, cuts[:-1] // new - start
        yield first, slice(start, stop), csr_array((np.diff(cuts) / old, pairs))


def _averaged(image: Image, down: Any, across: Any) -> Image:
    """The mean over each new pixel's area, of the samples that are not missing."""

    def mean(block: np.ndarray) -> np.ndarray:
        for weights in (down, across):
            flat = weights @ block.reshape(len(block), -1)
            block = flat.reshape(-1, *block.shape[1:]).swapaxes(0, 1)
        return block

    values, header = image.values()[0], image.header
    if header.metadata.is_map:  # angles wrap around, so their mean would be wrong
        values = values[down.argmax(axis=1)][:, across.argmax(axis=1)]
        return Image.of_values(header, values[None], None)
    known, alpha = ~np.isnan(values), None if image.alpha is None else image.alpha[0, ..., None]
    weights = known if alpha is None else known * alpha.astype(float)
    with np.errstate(invalid="ignore"):
        means = mean(np.where(known, values, 0) * weights) / mean(weights)
    return Image.of_values(
        header, means[None], None if alpha is None else mean(alpha)[None, ..., 0]
    )
