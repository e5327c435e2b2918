"""Collects windows in a raw file on disk, so that their order leaves no trace in the TIFF."""

import math
import threading
from typing import BinaryIO

import numpy as np

from ..header import Header
from ..image import Image
from ..stored import sample_bytes
from .write import write_tiff


class Spool:
    """Takes the windows of one image, from any thread. They must cover it without overlap."""

    def __init__(self, spool: BinaryIO, header: Header) -> None:
        self._spool, self._header = spool, header
        self._samples = header.shape[3] + header.has_alpha
        self._mask_start = sample_bytes(header)
        self._masked = False
        self._unwritten = math.prod(header.shape[:3])
        self._lock = threading.Lock()
        spool.truncate(self._mask_start + self._unwritten)

    def write(self, window: Image, frame: int, row: int, column: int) -> None:
        """Store `window` with its first pixel at the given position."""
        samples, corner = window.samples(), (frame, row, column)
        ends = np.add(corner, samples.shape[:3])
        inside = min(corner) >= 0 and (ends <= self._header.shape[:3]).all()
        if not inside or (samples.dtype, samples.shape[3]) != (self._header.dtype, self._samples):
            raise ValueError("the window does not fit the image that is being written")
        with self._lock:
            self._store(samples, 0, corner)
            if window.mask is not None:
                self._masked = True
                self._store(window.mask[..., None], self._mask_start, corner)
            self._unwritten -= math.prod(samples.shape[:3])

    def finish(self, file: BinaryIO) -> None:
        if self._unwritten > 0:
            raise ValueError(f"{self._unwritten} pixels were never written")
        write_tiff(file, self._header, self._rows, self._masked)

    def _seek(self, start: int, pixel_bytes: int, frame: int, row: int, column: int) -> None:
        _, rows, columns, _ = self._header.shape
        self._spool.seek(start + ((frame * rows + row) * columns + column) * pixel_bytes)

    def _store(self, block: np.ndarray, start: int, corner: tuple[int, int, int]) -> None:
        first_frame, top, left = map(int, corner)
        for frame, plane in enumerate(block, first_frame):
            # Whole rows follow each other in the file.
            lines = [plane] if plane.shape[1] == self._header.shape[2] else plane
            for row, line in enumerate(lines, top):
                self._seek(start, block.shape[3] * block.itemsize, frame, row, left)
                self._spool.write(line.tobytes())

    def _load(self, start: int, dtype: np.dtype, depth: int, frame: int, rows: slice) -> np.ndarray:
        shape = (1, rows.stop - rows.start, self._header.shape[2], depth)
        self._seek(start, depth * dtype.itemsize, frame, rows.start, 0)
        data = self._spool.read(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(data, dtype).reshape(shape)

    def _rows(self, frame: int, rows: slice) -> Image:
        header, mask = self._header, None
        samples = self._load(0, header.dtype, self._samples, frame, rows)
        if self._masked:
            mask = self._load(self._mask_start, np.dtype(bool), 1, frame, rows)[..., 0]
        alpha = samples[..., -1] if header.has_alpha else None
        return Image(header, samples[..., : header.shape[3]], alpha, mask)
