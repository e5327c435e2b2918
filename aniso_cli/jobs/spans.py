"""Reading several tiles of a row at once.

A compressed strip, like a frame of a sequence, is decoded across the whole image for any window.
Tile by tile, the time to read a mosaic would grow faster than its pixels.
"""

from collections.abc import Callable

from aniso_cli.files import Header, Image

Read = Callable[[slice, slice, slice], Image]


class Spans:
    """Serves windows that come from left to right, holding at most `room` bytes beyond each."""

    def __init__(self, read: Read, header: Header, room: int) -> None:
        self._read, self._header, self._room = read, header, room
        self._held: tuple[slice, slice, range, Image] | None = None

    def read(self, frames: slice, rows: slice, columns: slice) -> Image:
        if not self._covers(frames, rows, columns):
            self._held = None  # frees it first
            span = range(columns.start, self._stop(frames, rows, columns))
            self._held = frames, rows, span, self._read(frames, rows, slice(span.start, span.stop))
        assert self._held
        *_, span, image = self._held
        within = slice(columns.start - span.start, columns.stop - span.start)
        return image.window(slice(None), slice(None), within)

    def _covers(self, frames: slice, rows: slice, columns: slice) -> bool:
        if self._held is None or self._held[:2] != (frames, rows):
            return False
        return columns.start in self._held[2] and columns.stop - 1 in self._held[2]

    def _stop(self, frames: slice, rows: slice, columns: slice) -> int:
        depth, height = frames.stop - frames.start, rows.stop - rows.start
        # A read holds a second copy of its window for a moment.
        extra = self._room // (2 * depth * height * self._header.pixel_bytes)
        return min(columns.stop + extra, self._header.shape[2])
