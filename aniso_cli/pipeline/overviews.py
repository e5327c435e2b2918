"""Gathering a reduced view of a whole frame from its tiles as they pass."""

import numpy as np

from aniso_cli.files import Header
from aniso_cli.options import Settings
from aniso_cli.pipeline.area import extents
from aniso_cli.pipeline.blocks import Block, Piece
from aniso_cli.reports.framing import Overview, reduction

SIDE = 640


class OverviewGatherer:
    def __init__(self, header: Header, given: Settings, pictured: Block, wanted: bool) -> None:
        rows, columns = (extent.core for extent in extents(header.shape, given))
        step, frames = reduction((len(rows), len(columns)), SIDE), pictured.core[0]
        frame = (frames.start + frames.stop) // 2
        #: See `Task`.
        self.overview_grid = (frame, rows[::step], columns[::step]) if wanted else None
        self._pair: np.ndarray | None = None

    def add(self, piece: Piece) -> None:
        if self.overview_grid and piece.thinned:
            where, part = piece.thinned
            if self._pair is None:
                self._pair = np.empty(
                    (2, *map(len, self.overview_grid[1:]), part.shape[3]), part.dtype
                )
            self._pair[:, *where] = part

    def overview(self) -> Overview | None:
        if not self.overview_grid or self._pair is None:
            return None
        return Overview(self._pair[0], self._pair[1], *self.overview_grid[1:])
