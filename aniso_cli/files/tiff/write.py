"""Writing an image as the pages of a TIFF, with its masks and overviews."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..codec import WHOLE
from ..header import COLOUR_BANDS, Header
from ..ifd import LONG, SHORT, Tag, find, without
from ..image import Image
from ..metadata import COLOUR_MAP, Extra
from . import container, description, ome, tags
from .colours import toggle_storage
from .container import Page
from .description import page_axes, page_samples
from .overviews import Pyramid, Raster
from .segments import Coding

ReadPage = Callable[[int, int, slice, slice], Image]  # by frame, channel, rows and columns

_REDUCED, _MASK = 1, 4
_PHOTOMETRIC = {"grey": tags.MIN_IS_BLACK, "rgb": tags.RGB, "cmyk": tags.CMYK, "lab": tags.LAB}


def write_tiff(
    file: BinaryIO, header: Header, read: ReadPage, masked: bool, folder: Path | None = None
) -> list[str]:
    """Returns warnings. `folder` has room for the overviews while they are made."""
    warnings, header = [], description.with_voxels_stated(header)
    with ExitStack() as closing:
        pages = _Pages(header, read, masked, folder, closing)
        big = container.is_big(pages.chain)
        if header.metadata.imagej:
            obstacle = description.beyond_imagej(header)
            if big and pages.are_raw and not container.is_big(pages.chain[:1]):
                # ImageJ's own form of a large stack: one directory, and the pages back to back.
                pages.chain, big = pages.chain[:1], False
                if not obstacle and any(header.metadata.later_tags):
                    warnings.append("above 4 GiB, ImageJ's form has tags for the first page only")
            if obstacle := obstacle or ("BigTIFF, which this output needs" if big else None):
                metadata = description.imagej_as_ome(header.metadata)
                lost = "".join(
                    f", without {name}" for name in metadata.lost[len(header.metadata.lost) :]
                )
                warnings.append(
                    f"ImageJ cannot read {obstacle}, so it is written as OME-TIFF{lost}"
                )
                header = replace(header, metadata=metadata)
                pages = _Pages(header, read, masked, folder, closing)
                big = container.is_big(pages.chain)
            elif "cf" in dict(header.metadata.imagej) and header.dtype.name not in WHOLE:
                warnings.append(f"ImageJ does not apply the calibration to {header.dtype} samples")
        if header.metadata.ome and not pages.is_ome:
            warnings.append("not carried over: the OME metadata, which has no such axes")
        if masked and (header.metadata.imagej or pages.is_ome):
            warnings.append(
                "missing pixels are marked in a mask, which ImageJ and OME readers pass over; "
                "write floats to have NaN there"
            )
        cloud = header.metadata.storage.cloud and pages.is_single
        container.assemble(file, pages.chain, pages.order, big, cloud)
    return warnings


class _Pages:
    """All pages of the output: as `chain` lists them, and in the `order` of their pixels."""

    def __init__(
        self, header: Header, read: ReadPage, masked: bool, folder: Path | None, closing: ExitStack
    ) -> None:
        metadata, storage = header.metadata, header.metadata.storage
        if storage.compression == "jpeg":
            header = header.having(layout=replace(metadata.layout, planar=False))
        self._header, self._masked = header, masked
        self._pyramid = Pyramid(header, folder, closing)
        count, bits = page_samples(header), 8 * header.dtype.itemsize
        if header.dtype.kind == "u" and bits <= 16:
            bits = int(header.opaque).bit_length()
        self._photometric, self._shared = _page_tags(header, count, bits)
        compression = storage.compression or ("none" if metadata.imagej else "deflate")
        tile = None if metadata.imagej else storage.tile  # ImageJ reads no tiles
        planar = header.metadata.layout.planar and count > 1
        self._coding = Coding(
            header.shape[1:3], tile, count, planar, header.dtype, bits, compression, storage.quality
        )
        self._structure = cache(Coding.structure)  # the pages of a long stack share these tags
        text, places = description.describe(header), list(_page_order(header))
        self.is_ome = bool(metadata.ome) and ome.is_ome(text)
        self._is_noted = text != metadata.comment and not (self.is_ome or metadata.imagej)
        # Where a description counts the pages, no other page may come between them.
        counted = self.is_ome or self._is_noted or bool(metadata.imagej)
        nested = storage.nested or counted or len(places) > 1
        self.are_raw = compression == "none" and not (masked or storage.extras)
        self.is_single = bool(tile) and not (nested or planar)

        first = tags.first_page_tags(metadata) + (
            [Tag.of_text(tags.DESCRIPTION, text)] if text else []
        )
        later = metadata.later_tags if len(metadata.later_tags) == len(places) - 1 else ()
        own_tags = itertools.chain([without(first, COLOUR_MAP)], later, itertools.repeat(()))
        copies = {extra: _copied(extra) for extra in storage.extras if extra.copied}
        self.chain: list[Page] = []
        self.order: list[Page] = []
        last: list[Page] = []
        for index, (place, own) in enumerate(zip(places, own_tags, strict=False)):
            raster = partial(read, *place)
            main, *masks = self._pair(self._coding, own, raster, 0, noted=index == 0)
            smaller = {
                extra: self._overview(extra, raster, nested, noted=index == 0)
                for extra in storage.extras
                if not extra.copied
            }
            if nested:
                main.children = [pair[0] for pair in smaller.values()]
                main.children += masks if metadata.imagej else []
                self.chain += [main, *([] if counted else masks)]
                last += masks if counted and not metadata.imagej else []
            else:
                self.chain += [main, *masks]
                for extra in storage.extras:
                    self.chain += smaller.get(extra) or [copies[extra]]
            # A reader of a cloud-optimised file finds the smallest overview first.
            rising = [page for e in sorted(smaller, key=lambda e: e.shape) for page in smaller[e]]
            self.order += [*rising, main, *masks]
        self.chain += [*last, *(copies.values() if nested else ())]
        self.order += copies.values()
        if metadata.imagej:  # it takes the pages to lie back to back
            mains = set(self.chain)
            self.order.sort(key=lambda page: page not in mains)

    def _overview(self, extra: Extra, raster: Raster, nested: bool, noted: bool) -> list[Page]:
        coding = replace(self._coding, size=extra.shape, tile=extra.tile)
        read = partial(self._pyramid.read, raster, extra.shape)
        kept = self._note(coding, noted) if nested else extra.tags
        own = [Tag.of(tags.PAGE_KIND, LONG, _REDUCED), *kept]
        return self._pair(coding, own, read, _REDUCED, noted=False)[: 1 if nested else 2]

    def _note(self, coding: Coding, noted: bool) -> list[Tag]:
        """tifffile reads a stack's note only if each further set of pages has one too."""
        if not (noted and self._is_noted):
            return []
        axes = page_axes(self._header)
        note = description.shape_note(axes, coding.size, coding.samples, coding.planar)
        return [Tag.of_text(tags.DESCRIPTION, json.dumps(note))]

    def _pair(
        self, coding: Coding, own: Sequence[Tag], raster: Raster, kind: int, noted: bool
    ) -> list[Page]:
        """A page, and its mask if there is one."""
        own = [*self._shared, *own, *self._structure(coding)]
        page = coding.page(own, partial(self._samples, raster))
        if not self._masked:
            return [page]
        compression = "none" if coding.compression == "none" else "deflate"
        coding = Coding(coding.size, coding.tile, 1, False, np.dtype(np.uint8), 1, compression)
        own = [Tag.of(tags.PAGE_KIND, LONG, kind | _MASK), Tag.of(262, SHORT, tags.MASK)]
        own += self._note(coding, noted) + self._structure(coding)
        return [page, coding.page(own, partial(_valid, raster))]

    def _samples(self, raster: Raster, rows: slice, columns: slice) -> np.ndarray:
        samples = raster(rows, columns).samples()[0]
        if self._photometric in (tags.MIN_IS_WHITE, tags.LAB):
            samples = samples.copy()
            toggle_storage(samples, self._photometric, self._header.opaque)
        return samples


def _valid(raster: Raster, rows: slice, columns: slice) -> np.ndarray:
    mask = raster(rows, columns).mask
    assert mask is not None
    return np.logical_not(mask[0, ..., None]).view(np.uint8)


def _copied(extra: Extra) -> Page:
    return Page(extra.tags, len(extra.copied), sum(map(len, extra.copied)), lambda: extra.copied)


def _page_order(header: Header) -> Iterator[tuple[int, int]]:
    """The frame and channel of each page."""
    layout, sizes = header.metadata.layout, [size for _, size in page_axes(header)]
    inner = math.prod(sizes[len(sizes) - layout.inner_axes :])
    for start, channel in itertools.product(
        range(0, header.shape[0], inner), range(layout.channels)
    ):
        for frame in range(start, start + inner):
            yield frame, channel


def page_colour(header: Header) -> str:
    return header.metadata.layout.colour if header.colour == "bands" else header.colour


def _page_tags(header: Header, count: int, bits: int) -> tuple[int, list[Tag]]:
    """The photometric interpretation, and the tags that every page has."""
    metadata = header.metadata
    colour = page_colour(header)
    photometric, primaries = _PHOTOMETRIC[colour], COLOUR_BANDS[colour]
    result = tags.resolution_tags(metadata.resolution)
    if colour == "grey" and metadata.min_is_white:
        photometric = tags.MIN_IS_WHITE
    elif count == 1 and (table := find(metadata.tiff_tags, COLOUR_MAP)):
        # ImageJ has 256 entries for any type, which other readers refuse as a palette.
        photometric = tags.PALETTE if len(table.data) == 6 << bits else photometric
        result.append(table)
    result += [
        Tag.of(262, SHORT, photometric),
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
