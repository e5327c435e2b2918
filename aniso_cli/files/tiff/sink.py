"""Collects windows in a raw file, so that their order leaves no trace in the TIFF."""

import math
import threading
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..header import Header
from ..image import Image


class Spool:
    """Takes the windows of one image, from any thread. They must cover it without overlap."""

    def __init__(self, spool: BinaryIO, header: Header, shape: tuple[int, ...] = ()) -> None:
        """`shape` is that of an overview: its rows, its columns and the bands of one page."""
        self._spool, self._header = spool, header
        self._shape = (1, *shape) if shape else header.shape
        self._channels = 1 if shape else header.metadata.layout.channels
        self._depth = (self._shape[3] + header.has_alpha) // self._channels
        self._unwritten = math.prod(self._shape[:3])
        # Each channel lies apart, since each is read apart. The mask comes last.
        self._channel_bytes = self._unwritten * self._depth * header.dtype.itemsize
        self.masked = False
        self._lock = threading.Lock()

    def write(self, window: Image, frame: int, row: int, column: int) -> None:
        """Store `window` with its first pixel at the given position."""
        samples, corner = window.samples(), (frame, row, column)
        inside = min(corner) >= 0 and (np.add(corner, samples.shape[:3]) <= self._shape[:3]).all()
        kind = self._header.dtype, self._depth * self._channels
        if not inside or (samples.dtype, samples.shape[3]) != kind:
            raise ValueError("the window does not fit the image that is being written")
        blocks = np.split(samples, self._channels, axis=-1)
        with self._lock:
            if window.mask is not None:
                self.masked = True
                blocks.append(window.mask[..., None])
            for channel, block in enumerate(blocks):
                for line in self._lines(block, channel, corner):
                    self._spool.write(line.tobytes())
            self._unwritten -= math.prod(samples.shape[:3])

    def read(self, frame: int, channel: int, rows: slice, columns: slice) -> Image:
        """A window of one page."""
        if self._unwritten > 0:
            raise ValueError(f"{self._unwritten} pixels were never written")
        shape = 1, rows.stop - rows.start, columns.stop - columns.start
        samples, mask = np.zeros((*shape, self._depth), self._header.dtype), None
        self._load(samples, channel, (frame, rows.start, columns.start))
        if self.masked:
            mask = np.zeros(shape, bool)
            self._load(mask[..., None], self._channels, (frame, rows.start, columns.start))
        if self._header.has_alpha:
            return Image(self._header, samples[..., :-1], samples[..., -1], mask)
        return Image(self._header, samples, None, mask)

    def _lines(
        self, block: np.ndarray, channel: int, corner: tuple[int, int, int]
    ) -> Iterator[np.ndarray]:
        """Each part of the block that is in one piece in the file, after going to its place."""
        (first_frame, top, left), (_, rows, columns, _) = map(int, corner), self._shape
        for frame, plane in enumerate(block, first_frame):
            for row, line in enumerate([plane] if plane.shape[1] == columns else plane, top):
                pixel = (frame * rows + row) * columns + left
                self._spool.seek(
                    channel * self._channel_bytes + pixel * block.shape[3] * block.itemsize
                )
                yield line

    def _load(self, block: np.ndarray, channel: int, corner: tuple[int, int, int]) -> None:
        for line in self._lines(block, channel, corner):
            self._spool.readinto(line.data)  # type: ignore[attr-defined]
