"""The pages of a TIFF, and windows of their samples. Only the strips or tiles touched are read."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from aniso_cli.errors import InputError

from ..binary import Reader, damaged
from ..ifd import find
from ..metadata import Tags
from .tags import DESCRIPTION, JPEG_TABLES, MASK, NODATA, SUB_PAGES, YCBCR

JPEG_CODECS, LERC = (6, 7, 33007, 34892), 34887
LOSSY_CODECS = (*JPEG_CODECS, 33003, 33005, 34712, 50001, 50002)  # JPEG 2000, WebP and JPEG XL
_BEST_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 128}  # none, LZW, deflate, PackBits
_ROW_BLOCK_BYTES = 1 << 22

Piece = tuple[int, int, int, np.ndarray]  # first sample, row and column; (rows, columns, samples)


@dataclass(frozen=True, slots=True)
class Plane:
    """Where one page's samples lie."""

    page: Any  # a `tifffile.TiffPage` with the same layout, shared to keep long stacks light
    offset: int  # of its directory
    tags: Tags
    offsets: Sequence[int]
    sizes: Sequence[int]
    mask: "Plane | None" = None
    shift: int = 0  # added to the offsets, for a page that has no directory of its own

    @property
    def size(self) -> tuple[int, int]:
        return self.page.imagelength, self.page.imagewidth

    @property
    def description(self) -> bytes:
        return tag.data.rstrip(b"\0") if (tag := find(self.tags, DESCRIPTION)) else b""

    @property
    def children(self) -> list[int]:
        return list(filter(None, tag.numbers)) if (tag := find(self.tags, SUB_PAGES)) else []

    @property
    def is_mask(self) -> bool:
        return bool(int(self.page.subfiletype) & 4) or self.page.photometric == MASK

    def is_like(self, other: "Plane") -> bool:
        """Whether both can be frames of one image."""
        if self.page is other.page:
            return True
        # A later page without a nodata value has that of the first.
        nodata = find(self.tags, NODATA) in (None, find(other.tags, NODATA))
        return nodata and _contents(self.page) == _contents(other.page)

    @property
    def piece_shape(self) -> tuple[int, int]:
        page = self.page
        if page.is_tiled:
            return page.tilelength, page.tilewidth
        return min(page.rowsperstrip, page.imagelength), page.imagewidth

    @property
    def is_raw(self) -> bool:
        """Whether single rows can be picked out of its strips."""
        page = self.page
        bits = page.bitspersample
        simple = bits == 8 * page.dtype.itemsize or (page.dtype.kind in "bu" and bits in range(16))
        plain = page.compression == page.predictor == page.fillorder == 1
        return plain and simple and not page.is_tiled

    @property
    def working_bytes(self) -> int:
        """The memory needed to decode one strip or tile."""
        rows, columns = self.piece_shape
        row_bytes = columns * self.page.shaped[4] * self.page.dtype.itemsize
        if self.is_raw:
            return 3 * min(rows * row_bytes, max(_ROW_BLOCK_BYTES, row_bytes))
        return 2 * rows * row_bytes + max(self.sizes)

    def check(self, reader: Reader) -> None:
        """Refuse, before any work, a page whose pixels are not all in the file."""
        _check_supported(self.page)
        page, (rows, columns) = self.page, self.piece_shape
        count = page.shaped[0] * -(-page.imagelength // rows) * -(-page.imagewidth // columns)
        if min(len(self.offsets), len(self.sizes)) < count:
            raise damaged("corrupt TIFF (its header claims more pixels than its strips hold)")
        ends = [start + size for start, size in zip(self.offsets, self.sizes, strict=False) if size]
        reader.require(max(ends, default=0))
        if ratio := _BEST_RATIO.get(page.compression):
            bits = page.bitspersample
            bits = min(bits) if isinstance(bits, tuple) else bits
            claimed = page.size * bits // 8 * len(ends) // count
            # A sparse file may leave out the larger strips and keep the short last one.
            reader.require_room(claimed if len(ends) >= count else claimed // rows, ratio)

    def read(
        self, reader: Reader, rows: slice, columns: slice, fill: float, hole: float | None = None
    ) -> np.ndarray:
        """(rows, columns, samples), with `fill` where a sparse file has no data.

        The integers that LERC leaves out get `hole`, or else `fill` too.
        """
        page = self.page
        shape = rows.stop - rows.start, columns.stop - columns.start, page.samplesperpixel
        result = np.full(shape, fill, sample_type(page))
        for sample, top, left, piece in self._pieces(reader, rows, columns, hole or fill):
            above, before = rows.start - top, columns.start - left
            piece = piece[max(above, 0) : rows.stop - top, max(before, 0) : columns.stop - left]
            height, width, depth = piece.shape
            target = result[max(-above, 0) :, max(-before, 0) :, sample:]
            target[:height, :width, :depth] = piece
        return result

    def _pieces(self, reader: Reader, rows: slice, columns: slice, hole: float) -> Iterator[Piece]:
        page, (height, width) = self.page, self.piece_shape
        down, across = -(-page.imagelength // height), -(-page.imagewidth // width)
        for sample in range(page.shaped[0]):
            for row in range(rows.start // height, -(-rows.stop // height)):
                for column in range(columns.start // width, -(-columns.stop // width)):
                    index, top = (sample * down + row) * across + column, row * height
                    if not (self.offsets[index] and self.sizes[index]):
                        continue
                    if self.is_raw:
                        wanted = range(max(rows.start - top, 0), min(rows.stop - top, height))
                        for first, block in self._raw_rows(reader, index, wanted):
                            yield sample, top + first, 0, block
                    else:
                        data = reader.read(self.shift + self.offsets[index], self.sizes[index])
                        yield sample, top, column * width, self._decoded(data, index, hole)

    def _decoded(self, data: bytes, index: int, hole: float) -> np.ndarray:
        page = self.page
        if page.compression != LERC:
            tables = tag.data if (tag := find(self.tags, JPEG_TABLES)) else None
            return page.decode(data, index, jpegtables=tables, jpegheader=page.jpegheader)[0][0]
        # tifffile passes over LERC's masks.
        values, valid = imagecodecs.lerc_decode(data, masks=True)
        _, rows, columns, depth = page.decode(None, index)[2]
        valid = np.ones((1, 1), bool) if valid is None else valid
        if valid.ndim == 3 or values.shape == (depth, rows, columns) != (rows, columns, depth):
            values = np.moveaxis(values, 0, -1)  # band after band, each with its own mask
        valid = np.moveaxis(valid, 0, -1) if valid.ndim == 3 else valid[..., None]
        values = values.reshape(-1, columns, np.atleast_3d(values).shape[2])
        if values.shape[2] == depth - 1:  # libtiff stores alpha that is on or off as the mask
            alpha = np.broadcast_to(valid * np.uint8(255), (*values.shape[:2], 1))
            values = np.concatenate([values, alpha], axis=-1)
        else:
            np.copyto(values, np.nan if values.dtype.kind == "f" else int(hole), where=~valid)
        if len(values) < min(rows, page.imagelength) or values.shape[2] != depth:
            raise damaged("corrupt TIFF (a LERC block has the wrong size)")
        return values[:rows]

    def _raw_rows(
        self, reader: Reader, strip: int, wanted: range
    ) -> Iterator[tuple[int, np.ndarray]]:
        page, dtype = self.page, sample_type(self.page)
        run, bits = page.imagewidth * page.shaped[4], page.bitspersample
        row_bytes = -(-run * bits // 8)
        if wanted.stop * row_bytes > self.sizes[strip]:
            raise damaged("corrupt TIFF (a strip is shorter than its rows)")
        step = max(_ROW_BLOCK_BYTES // (run * dtype.itemsize), 1)
        for first in wanted[::step]:
            count = min(step, wanted.stop - first)
            start = self.shift + self.offsets[strip] + first * row_bytes
            data = reader.read(start, count * row_bytes)
            if bits == 8 * dtype.itemsize:
                block = np.frombuffer(data, dtype.newbyteorder(page.parent.byteorder))
            else:
                block = imagecodecs.packints_decode(data, dtype, bits, runlen=run)
            yield first, block.reshape(count, page.imagewidth, -1)


def sample_type(page: Any) -> np.dtype:
    return np.dtype(np.uint8 if page.dtype.kind == "b" else page.dtype).newbyteorder("=")


def _contents(page: Any) -> tuple[object, ...]:
    samples = page.samplesperpixel, page.bitspersample, page.dtype, page.photometric
    return page.imagelength, page.imagewidth, *samples, page.tags.valueof(274, 1)


def _check_supported(page: Any) -> None:
    if not math.prod(page.shaped) * page.samplesperpixel or not (
        page.is_tiled or page.rowsperstrip
    ):
        raise damaged("corrupt TIFF (a page has no size)")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise InputError("its samples are not plain integers or floats; convert it to float32")
    if page.imagedepth > 1:
        raise InputError("it keeps a volume inside one page; save it with a page for each slice")
    if page.photometric == YCBCR and page.is_subsampled and page.compression not in JPEG_CODECS:
        raise InputError("its chroma is subsampled without JPEG; convert it, as with tiff2rgba")
