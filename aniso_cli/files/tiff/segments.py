"""Cutting a page into strips or tiles, and compressing them."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from aniso_cli.engine.runtime.execution import checkpoint, map_threads
from aniso_cli.frozen import frozen

from ..ifd import LONG, RATIONAL, SHORT, Tag
from . import tags
from .container import Page

#: TIFF's number for each, and by how much it can enlarge noise.
COMPRESSIONS = {
    "none": (1, 1.0), "deflate": (8, 1.01), "lzw": (5, 1.5), "zstd": (50000, 1.01), "jpeg": (7, 2.0)
}  # fmt: skip
JPEG_QUALITY = 90
_STRIP_BYTES, _BATCH_BYTES = 1 << 18, 1 << 22


@frozen
class Coding:
    """How the pages of one size and kind are stored."""

    size: tuple[int, int]
    tile: tuple[int, int] | None
    samples: int
    planar: bool
    dtype: np.dtype
    bits: int
    compression: str
    quality: int | None = None

    @property
    def _predicts(self) -> bool:
        # Other depths and floats gain little, and fewer programs read them with a predictor.
        whole = self.bits in (8, 16) and self.dtype.kind != "f"
        return whole and self.compression not in ("none", "jpeg")

    @property
    def _piece(self) -> tuple[int, int]:
        rows = max(_STRIP_BYTES // (self.size[1] * self.samples * self.dtype.itemsize), 1)
        rows += -rows % 16 * (self.compression == "jpeg")
        return self.tile or (min(rows, self.size[0]), self.size[1])

    @property
    def _is_one_strip(self) -> bool:
        """ImageJ's virtual stacks need whole raw pages."""
        return self.compression == "none" and not self.tile

    def structure(self) -> list[Tag]:
        (rows, columns), (height, width) = self.size, self._piece
        found = [Tag.of(256, LONG, columns), Tag.of(257, LONG, rows)]
        if self.tile:
            found += [Tag.of(322, LONG, width), Tag.of(323, LONG, height)]
        else:
            found.append(Tag.of(278, LONG, rows if self._is_one_strip else height))
        if self.compression == "jpeg" and self.samples == 3:
            levels = (number for level in (0, 255, 128, 255, 128, 255) for number in (level, 1))
            found += [Tag.of(262, SHORT, tags.YCBCR), Tag.of(530, SHORT, 1, 1)]
            found.append(Tag.of(532, RATIONAL, *levels))
        return [
            *found,
            Tag.of(258, SHORT, *[self.bits] * self.samples),
            Tag.of(259, SHORT, COMPRESSIONS[self.compression][0]),
            Tag.of(277, SHORT, self.samples),
            Tag.of(284, SHORT, 2 if self.planar else 1),
            *[Tag.of(317, SHORT, 2)] * self._predicts,
        ]

    def page(self, own: Sequence[Tag], read: Callable[[slice, slice], np.ndarray]) -> Page:
        """`read` gives a window as (rows, columns, samples), and `own` includes `structure`."""
        height, width = self._piece
        down, across = math.ceil(self.size[0] / height), math.ceil(self.size[1] / width)
        count = down * across * (self.samples if self.planar else 1)
        rows = down * height if self.tile else self.size[0]
        raw = rows * across * self.samples * math.ceil(width * self.bits / 8)
        most = int(raw * COMPRESSIONS[self.compression][1]) + 1024 * count
        chunks = down if self._is_one_strip else 1
        return Page(own, count // chunks, most, lambda: self._segments(read), chunks=chunks)

    def _segments(self, read: Callable[[slice, slice], np.ndarray]) -> Iterator[bytes]:
        (rows, columns), (height, width) = self.size, self._piece
        parts = [slice(i, i + 1) for i in range(self.samples)] if self.planar else [slice(None)]
        at_once = max(_BATCH_BYTES // (height * width * self.samples * self.dtype.itemsize), 1)

        def pieces() -> Iterator[np.ndarray]:
            tops, lefts = range(0, rows, height), range(0, columns, at_once * width)
            for part, top, left in itertools.product(parts, tops, lefts):
                right = min(left + at_once * width, columns)
                block = read(slice(top, min(top + height, rows)), slice(left, right))[..., part]
                yield from (block[:, at : at + width] for at in range(0, right - left, width))

        waiting = pieces()
        while batch := list(itertools.islice(waiting, at_once)):
            checkpoint()
            yield from map_threads(self._encoded, batch)

    def _encoded(self, piece: np.ndarray) -> bytes:
        import imagecodecs

        if self.tile and piece.shape[:2] != self.tile:
            rest = np.subtract(self.tile, piece.shape[:2])
            piece = np.pad(piece, [(0, rest[0]), (0, rest[1]), (0, 0)], "edge")
        piece = np.ascontiguousarray(piece, piece.dtype.newbyteorder("<"))
        if self.compression == "jpeg":
            quality = self.quality or JPEG_QUALITY
            return bytes(imagecodecs.jpeg8_encode(piece, quality, subsampling="444"))
        if self.bits != 8 * piece.itemsize:
            data = bytes(imagecodecs.packints_encode(piece, self.bits, runlen=piece[0].size))
        else:
            data = (imagecodecs.delta_encode(piece, axis=1) if self._predicts else piece).tobytes()
        if self.compression == "deflate":
            return bytes(imagecodecs.deflate_encode(data, 1))
        if self.compression == "none":
            return data
        return bytes(getattr(imagecodecs, f"{self.compression}_encode")(data))
