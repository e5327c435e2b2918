"""Writing a TIFF strip by strip, with deflate at its fastest level.

tifffile's writer has no nested EXIF directories, and compresses no packed samples.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np

from aniso_cli.engine.runtime.execution import map_threads

from ..binary import pack_rows
from ..header import Header
from ..ifd import LONG, LONG8, SHORT, Tag, encode_directory, file_start, find, without
from ..image import Image
from ..metadata import COLOUR_MAP
from ..stored import sample_bytes
from . import tags
from .colours import toggle_storage
from .description import describe, page_axes

ReadRows = Callable[[int, slice], Image]  # some rows of one frame

CLASSIC_LIMIT = 2**32 - 2**28  # leaves room for directories and for data that deflate enlarges
_STRIP_BYTES = 1 << 18
_STRIPS_AT_ONCE = 16
_DEFLATE = 8
_PHOTOMETRIC = {
    "grey": (tags.MIN_IS_BLACK, 1),
    "rgb": (tags.RGB, 3),
    "cmyk": (tags.CMYK, 4),
    "lab": (tags.LAB, 3),
}


class _PageWriter:
    """Appends the pages' samples to a seekable file, and at the end their directories."""

    def __init__(self, file: BinaryIO, header: Header, big: bool) -> None:
        self._file, self._big = file, big
        _, self._rows, self._columns, bands = header.shape
        row_bytes = self._columns * (bands + header.has_alpha) * header.dtype.itemsize
        self._strip_rows = min(max(_STRIP_BYTES // row_bytes, 1), self._rows)
        # ImageJ's own layout, which its virtual stacks need: whole raw pages, back to back.
        self._compress = not header.metadata.imagej
        self._directories: list[list[Tag]] = []
        self._first_link = file.write(file_start(0, big)) // 2

    def strips(self) -> list[slice]:
        tops = range(0, self._rows, self._strip_rows)
        return [slice(top, min(top + self._strip_rows, self._rows)) for top in tops]

    def add(self, strips: Iterable[np.ndarray], bits: int, own_tags: list[Tag]) -> None:
        """`strips` are (rows, columns, samples), one plane after the other."""
        import imagecodecs

        def encoded(strip: np.ndarray) -> Any:
            data = _raw(strip, bits, predict)
            return imagecodecs.deflate_encode(data, 1) if self._compress else data

        edges, predict, waiting = [self._file.tell()], False, iter(strips)
        while batch := list(itertools.islice(waiting, _STRIPS_AT_ONCE)):
            # Other depths and floats gain little, and fewer programs read them with a predictor.
            predict = self._compress and bits in (8, 16) and batch[0].dtype.kind != "f"
            for data in map_threads(encoded, batch):
                self._file.write(data)
                edges.append(self._file.tell())
        if not self._compress:
            edges = edges[:: len(self.strips())]
        pointer = LONG8 if self._big else LONG
        structure = [
            Tag.of(256, LONG, self._columns),
            Tag.of(257, LONG, self._rows),
            Tag.of(259, SHORT, _DEFLATE if self._compress else 1),
            Tag.of(273, pointer, *edges[:-1]),
            Tag.of(278, LONG, self._strip_rows if self._compress else self._rows),
            Tag.of(279, pointer, *np.diff(edges)),
            *([Tag.of(317, SHORT, 2)] if predict else []),
        ]
        self._directories.append(list({tag.code: tag for tag in own_tags + structure}.values()))

    def finish(self) -> None:
        file, link = self._file, self._first_link
        start = file.tell() + file.write(bytes(file.tell() % 2))
        for page_tags in self._directories:
            file.seek(link)
            file.write(start.to_bytes(8 if self._big else 4, "little"))
            directory, link = encode_directory(page_tags, start, self._big)
            file.seek(start)
            start += file.write(directory)


def _raw(strip: np.ndarray, bits: int, predict: bool) -> bytes:
    if bits != 8 * strip.itemsize:
        return pack_rows(strip.reshape(len(strip), -1), bits).tobytes()
    result = strip.astype(strip.dtype.newbyteorder("<"), order="C")
    if predict:
        result[:, 1:] -= strip[:, :-1]
    return result.tobytes()


def write_tiff(file: BinaryIO, header: Header, read_rows: ReadRows, masked: bool) -> None:
    layout = header.metadata.layout
    count = (header.shape[3] + header.has_alpha) // layout.channels
    bits = 8 * header.dtype.itemsize
    if header.dtype.kind == "u" and bits <= 16:
        bits = int(header.opaque).bit_length()
    photometric, page_tags = _page_tags(header, count, bits)
    extra = tags.first_page_tags(header.metadata)
    if text := describe(header, count):
        extra.append(Tag.of_text(tags.DESCRIPTION, text))
    if photometric != tags.PALETTE:
        extra = list(without(extra, COLOUR_MAP))
    overhead = header.shape[0] * layout.channels * 4096 + masked * math.prod(header.shape[:3]) // 8
    writer = _PageWriter(file, header, big=sample_bytes(header) + overhead > CLASSIC_LIMIT)

    def strips(frame: int, channel: int) -> Iterator[np.ndarray]:
        parts = [slice(i, i + 1) for i in range(count)] if layout.planar else [slice(None)]
        for part, rows in itertools.product(parts, writer.strips()):
            samples = read_rows(frame, rows).samples()[0, ..., channel * count :][..., :count]
            if photometric in (tags.MIN_IS_WHITE, tags.LAB):
                samples = samples.copy()
                toggle_storage(samples, photometric, header.opaque)
            yield samples[..., part]

    def mask_strips(frame: int) -> Iterator[np.ndarray]:
        for rows in writer.strips():
            mask = read_rows(frame, rows).mask
            assert mask is not None
            yield np.logical_not(mask[0, ..., None]).view(np.uint8)

    mask_tags = [Tag.of(254, LONG, 4), Tag.of(258, SHORT, 1), Tag.of(262, SHORT, tags.MASK)]
    for frame, channel in _page_order(header):
        writer.add(strips(frame, channel), bits, page_tags + extra)
        extra = []
        if masked:
            writer.add(mask_strips(frame), 1, [*mask_tags, Tag.of(277, SHORT, 1)])
    writer.finish()


def _page_order(header: Header) -> Iterator[tuple[int, int]]:
    """The frame and channel of each page."""
    layout, sizes = header.metadata.layout, [size for _, size in page_axes(header)]
    inner = math.prod(sizes[len(sizes) - layout.inner_axes :])
    for start, channel in itertools.product(
        range(0, header.shape[0], inner), range(layout.channels)
    ):
        for frame in range(start, start + inner):
            yield frame, channel


def _page_tags(header: Header, count: int, bits: int) -> tuple[int, list[Tag]]:
    """The photometric interpretation, and the tags that every page has."""
    metadata = header.metadata
    colour = metadata.layout.colour if header.colour == "bands" else header.colour
    photometric, primaries = _PHOTOMETRIC[colour]
    result = tags.resolution_tags(metadata.resolution)
    if colour == "grey" and metadata.min_is_white:
        photometric = tags.MIN_IS_WHITE
    elif count == 1 and (table := find(metadata.tiff_tags, COLOUR_MAP)):
        photometric = tags.PALETTE
        result.append(table)
    result += [
        Tag.of(258, SHORT, *[bits] * count),
        Tag.of(262, SHORT, photometric),
        Tag.of(277, SHORT, count),
        Tag.of(284, SHORT, 2 if metadata.layout.planar and count > 1 else 1),
        Tag.of(339, SHORT, *[" uif".index(header.dtype.kind)] * count),
    ]
    if extras := [tags.UNSPECIFIED] * (count - primaries):
        if header.has_alpha:
            extras[-1] = tags.ASSOCIATED_ALPHA if metadata.premultiplied else tags.STRAIGHT_ALPHA
        result.append(Tag.of(338, SHORT, *extras))
    if bits <= 16 and header.dtype.kind == "u" and header.opaque != 2**bits - 1:
        result.append(Tag.of(281, SHORT, *[header.opaque] * count))
    if header.nodata:
        value = header.nodata[0]
        if photometric == tags.MIN_IS_WHITE and header.dtype.kind == "u":
            value = header.opaque - value
        result.append(Tag.of_text(tags.NODATA, str(int(value) if header.limits else float(value))))
    return photometric, result
