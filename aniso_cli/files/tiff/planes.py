"""The pages of a TIFF, and windows of their samples. Only the strips or tiles touched are read."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import imagecodecs
import numpy as np

from aniso_cli.errors import InputError

from ..binary import Reader, damaged
from ..ifd import Directories
from .tags import MASK, YCBCR

JPEG_CODECS = (6, 7, 33007, 34892)
_BEST_RATIO = {1: 1, 5: 4096, 8: 1032, 32946: 1032, 32773: 128}  # none, LZW, deflate, PackBits
_ROW_BLOCK_BYTES = 1 << 22

Piece = tuple[int, int, int, np.ndarray]  # first sample, row and column; (rows, columns, samples)


@dataclass(frozen=True)
class Plane:
    """Where one page's samples lie."""

    page: Any  # a `tifffile.TiffPage` with the same layout, shared to keep long stacks light
    decode: Callable
    offsets: Sequence[int]
    sizes: Sequence[int]
    jpeg_tables: bytes | None
    mask: "Plane | None" = None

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

    def shifted(self, distance: int) -> "Plane":
        return replace(self, offsets=[offset + distance for offset in self.offsets])

    def check(self, reader: Reader) -> None:
        """Refuse, before any work, a page whose pixels are not all in the file."""
        page, (rows, columns) = self.page, self.piece_shape
        count = page.shaped[0] * -(-page.imagelength // rows) * -(-page.imagewidth // columns)
        if min(len(self.offsets), len(self.sizes)) < count:
            raise damaged("corrupt TIFF (its header claims more pixels than its strips hold)")
        ends = [start + size for start, size in zip(self.offsets, self.sizes, strict=False) if size]
        reader.require(max(ends, default=0))
        if ratio := _BEST_RATIO.get(page.compression):
            bits = int(np.min(page.bitspersample))
            claimed = page.size * bits // 8 * len(ends) // count
            # A sparse file may leave out the larger strips and keep the short last one.
            reader.require_room(claimed if len(ends) >= count else claimed // rows, ratio)

    def read(self, reader: Reader, rows: slice, columns: slice, fill: float) -> np.ndarray:
        """(rows, columns, samples), with `fill` where a sparse file has no data."""
        page = self.page
        shape = rows.stop - rows.start, columns.stop - columns.start, page.samplesperpixel
        result = np.full(shape, fill, sample_type(page))
        for sample, top, left, piece in self._pieces(reader, rows, columns):
            above, before = rows.start - top, columns.start - left
            piece = piece[max(above, 0) : rows.stop - top, max(before, 0) : columns.stop - left]
            height, width, depth = piece.shape
            target = result[max(-above, 0) :, max(-before, 0) :, sample:]
            target[:height, :width, :depth] = piece
        return result

    def _pieces(self, reader: Reader, rows: slice, columns: slice) -> Iterator[Piece]:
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
                        data = reader.read(self.offsets[index], self.sizes[index])
                        extra = {"jpegtables": self.jpeg_tables, "jpegheader": page.jpegheader}
                        yield sample, top, column * width, self.decode(data, index, **extra)[0][0]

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
            data = reader.read(self.offsets[strip] + first * row_bytes, count * row_bytes)
            if bits == 8 * dtype.itemsize:
                block = np.frombuffer(data, dtype.newbyteorder(page.parent.byteorder))
            else:
                block = imagecodecs.packints_decode(data, dtype, bits, runlen=run)
            yield first, block.reshape(count, page.imagewidth, -1)


def sample_type(page: Any) -> np.dtype:
    return np.dtype(np.uint8 if page.dtype.kind == "b" else page.dtype).newbyteorder("=")


def planes_of(tiff: Any, reader: Reader) -> tuple[dict[int, Plane], bool]:
    """The full-size image pages by the offset of their directory, and whether overviews exist."""
    directories = Directories(reader)
    offsets = _directory_chain(directories)
    directories.tags(offsets[-1])  # tifffile skips a tag whose value has been cut off
    planes: dict[int, Plane] = {}
    layouts: dict[int, Any] = {}
    has_overviews = False
    first: Any = None
    for index, offset in enumerate(offsets):
        entry = tiff.pages[index]
        page = entry.keyframe
        has_overviews |= bool(page.subifds)
        if first is None:
            first = page
        elif page.is_reduced and not (first.is_reduced and _size(page) == _size(first)):
            has_overviews = True
            continue
        elif first.is_reduced and not page.is_reduced:  # a thumbnail came first
            first, planes, layouts, has_overviews = page, {}, {}, True
        _check_supported(page)
        _check_alike(_size, first, page, index)
        shared = layouts.setdefault(page.hash, page)
        if not np.array_equal(page.colormap, shared.colormap):
            shared = page
        plane = Plane(shared, page.decode, entry.dataoffsets, entry.databytecounts, page.jpegtables)
        if planes and (page.is_mask or page.photometric == MASK):
            last = next(reversed(planes))
            planes[last] = replace(planes[last], mask=plane)
        else:
            _check_alike(_contents, first, page, index)
            planes[offset] = plane
    if first.is_reduced and first.subifds:
        raise InputError("its page is only a preview, as in a raw photo; export a plain TIFF")
    return planes, has_overviews


def _directory_chain(directories: Directories) -> list[int]:
    """tifffile stops quietly at a broken link, which would drop the rest of a stack."""
    offsets: dict[int, None] = {}
    offset = directories.first
    while offset:
        if offset in offsets:
            raise damaged("corrupt TIFF (its pages form a loop)")
        offsets[offset] = None
        offset = directories.following(offset)
    if not offsets:
        raise damaged("truncated TIFF (it has no pages)")
    return list(offsets)


def _size(page: Any) -> str:
    return f"{page.imagewidth} × {page.imagelength}"


def _contents(page: Any) -> str:
    colour = getattr(page.photometric, "name", "unknown").lower()
    turned = f", orientation {code:d}" if (code := page.tags.valueof(274, 1)) != 1 else ""
    return f"{page.samplesperpixel} × {page.bitspersample}-bit {page.dtype} {colour}{turned}"


def _check_alike(describe: Callable[[Any], str], first: Any, page: Any, index: int) -> None:
    if describe(page) != describe(first):
        raise InputError(
            f"its pages differ: page {index + 1} is {describe(page)} but the first is "
            f"{describe(first)}; split the file, as with tiffsplit"
        )


def _check_supported(page: Any) -> None:
    if not math.prod(page.shaped) or not (page.is_tiled or page.rowsperstrip):
        raise damaged("corrupt TIFF (a page has no size)")
    if page.dtype is None or page.dtype.kind not in "buif":
        raise InputError("its samples are not plain integers or floats; convert it to float32")
    if page.imagedepth > 1:
        raise InputError("it keeps a volume inside one page; save it with a page for each slice")
    if page.photometric == YCBCR and page.is_subsampled and page.compression not in JPEG_CODECS:
        raise InputError("its chroma is subsampled without JPEG; convert it, as with tiff2rgba")
