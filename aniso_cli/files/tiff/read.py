"""Opening a TIFF. tifffile parses the pages and decodes strips; their meaning is settled here."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import tifffile

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

from .. import exif
from ..binary import Reader, damaged
from ..header import COLOUR_BANDS, Header, full_peak
from ..ifd import Tag, check_pages, find, without
from ..imagej import IMAGEJ_TAGS
from ..metadata import COLOUR_MAP, Layout, Metadata, Tags
from ..stored import ReadOptions, Samples, SeveralImages, Stored, Window, sample_bytes
from . import colours, description, ome, tags
from .axes import PageAxes, settle
from .extras import with_storage
from .listing import Part, list_images
from .ome import Paged
from .pages import Pages
from .planes import JPEG_CODECS, LERC, LOSSY_CODECS, Plane, sample_type

_VENDORS = ("lsm", "stk", "fluoview", "sis", "nih")  # whose axes tifffile is asked for


@frozen
class _Pages:
    """The pages as samples that can be smoothed: no indices, nothing inverted, alpha last."""

    reader: Reader
    planes: list[Plane]
    dtype: np.dtype
    peak: float | None
    palette_bands: int  # 0 if the samples are not indices
    nodata: float | None  # as stored

    @property
    def may_hide_holes(self) -> bool:
        """LERC may leave out integers for which no value stands. Only decoding tells."""
        is_lerc = self.planes[0].page.compression == LERC
        return is_lerc and self.dtype.kind != "f" and self.nodata is None

    @cached_property
    def masked(self) -> bool:
        missing_index = self.palette_bands and self.nodata is not None
        return bool(missing_index) or any(plane.mask for plane in self.planes)

    def samples(self, number: int, rows: slice, columns: slice) -> np.ndarray:
        plane = self.planes[number]
        page = plane.page
        samples = plane.read(self.reader, rows, columns, self.nodata or 0)
        if self.palette_bands:
            samples = self._looked_up(samples, page)
        elif page.photometric == tags.YCBCR and page.samplesperpixel >= 3:
            if page.compression not in JPEG_CODECS or page.planarconfig != 1:
                colours.ycbcr_to_rgb(samples, page, self.peak or 1.0)
        elif 262 in page.tags:
            colours.toggle_storage(samples, page.photometric, self.peak)
        alpha = colours.alpha_index(page)
        if alpha is not None and alpha < page.samplesperpixel - 1:
            start = alpha - page.samplesperpixel
            samples[..., start:] = np.roll(samples[..., start:], -1, axis=-1)
        return samples

    def _looked_up(self, samples: np.ndarray, page: Any) -> np.ndarray:
        table = colours.palette_of(page)[:, : self.palette_bands]
        top = np.iinfo(self.dtype).max
        table = table.astype(self.dtype) * (top // np.iinfo(table.dtype).max)
        extras = np.rint(samples[..., 1:] * (top / (2**page.bitspersample - 1)))
        return np.concatenate([table[samples[..., 0]], extras.astype(self.dtype)], axis=-1)

    def missing(self, number: int, rows: slice, columns: slice) -> np.ndarray:
        plane = self.planes[number]
        missing = np.zeros((rows.stop - rows.start, columns.stop - columns.start, 1), bool)
        if plane.mask:
            missing |= plane.mask.read(self.reader, rows, columns, 0)[..., :1] == 0
        if self.palette_bands and self.nodata is not None:
            missing |= plane.read(self.reader, rows, columns, self.nodata)[..., :1] == self.nodata
        if self.may_hide_holes:
            low, high = (plane.read(self.reader, rows, columns, 0, hole) for hole in (0, 1))
            missing |= (low != high).any(axis=-1, keepdims=True)
        return np.broadcast_to(missing, (*missing.shape[:2], self.count))

    @property
    def count(self) -> int:
        return self.planes[0].page.samplesperpixel + max(self.palette_bands - 1, 0)


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    file, part = _chosen(reader, options)
    first = file[part.pages[0]]
    page, raw, masks = first.page, first.description, part.masks
    if page.is_reduced and first.children:
        raise InputError("its page is only a preview, as in a raw photo; export a plain TIFF")
    planes = [file[at] for at in part.pages]
    planes = [replace(p, mask=file[masks[p.offset]]) if p.offset in masks else p for p in planes]
    options.check_size(len(planes), *first.size)
    for plane in planes:
        for one in filter(None, (plane, plane.mask)):
            one.check(reader)
    text = "" if part.series else raw.decode(errors="replace")
    if part.series:
        paged, warnings = part.series.axes, part.series.warnings
    else:
        planes, paged, warnings = _arranged(file, planes, text)
    intensities = bool(part.series or description.imagej_items(text) or ome.is_ome(raw))
    pages = _interpreted(reader, planes, first.tags, intensities)
    from_array = description.is_array_note(text) and "axes" not in description.array_note(text)
    axes, doubts = settle(_stated_axes(paged, pages), options.axes, from_array)
    options.check_size(*axes.shape[:3])
    metadata = _metadata(file, part, axes)
    if options.listings and description.is_array_note(text):
        metadata = replace(metadata, storage=replace(metadata.storage, noted=True))
    header = _header(pages, axes, metadata)

    def read(window: Window) -> Samples:
        samples = axes.gather(window, pages.dtype, partial(axes.fill, pages.samples))
        if not (pages.masked or pages.may_hide_holes):
            return samples, None
        missing = axes.gather(window, np.dtype(bool), partial(axes.fill, pages.missing))
        mask = np.asarray(missing.any(axis=-1))
        return samples, mask if pages.masked or mask.any() else None

    streams = len(planes) > 1 or len(planes[0].offsets) > 1 or planes[0].is_raw
    working = max(plane.working_bytes for plane in planes if not plane.shift) + file.held_bytes
    orientation = page.tags.valueof(exif.ORIENTATION, 1)
    return Stored(
        header,
        read,
        read_bytes=working if streams else working + sample_bytes(header),
        streams=streams,
        orientation=int(orientation) if orientation in range(1, 9) else 1,
        warnings=(*warnings, *doubts),
        is_indexed=bool(pages.palette_bands) and axes.pages_are_pictures and axes.channels == 1,
        is_lossy=page.compression in LOSSY_CODECS,
    )


def _chosen(reader: Reader, options: ReadOptions) -> tuple[Pages, Part]:
    listings: dict[object, list[Part]] = {} if options.listings is None else options.listings
    name = getattr(reader.file, "name", None)
    file = Pages(reader, checked=name in listings)
    if name not in listings:
        listings[name] = list_images(file)
    parts = listings[name]
    if len(parts) > 1 and options.image is None:
        raise SeveralImages(len(parts))
    if 1 < len(parts) <= (options.image or 0):
        raise InputError(f"holds only {len(parts)} images; give a file with as many as the input")
    return file, parts[(options.image or 0) % len(parts)]


def _metadata(file: Pages, part: Part, axes: PageAxes) -> Metadata:
    first, *later = (file[offset] for offset in part.pages)
    metadata = replace(tags.metadata_in(first.tags), ome=part.series.xml if part.series else "")
    metadata = description.with_description(metadata, first.description, axes.shape[0])
    if metadata.imagej or metadata.ome:
        own = metadata.tiff_tags + _imagej_tags(first.page, first.tags, bool(metadata.imagej))
        metadata = replace(metadata, tiff_tags=own)
    metadata = metadata.losing(*part.lost, *tags.unmovable(first.tags))
    if not axes.pages_are_pictures:
        return metadata
    shared: dict[Tags, Tags] = {}  # most pages say the same
    scale = tags.only(first.tags, *tags.RESOLUTION)
    later_tags = tuple(shared.setdefault(own, own) for own in (_own_tags(p, scale) for p in later))
    return with_storage(replace(metadata, later_tags=later_tags * any(shared)), file, part)


def _own_tags(plane: Plane, scale: Tags) -> Tags:
    """Of a later page, without the first one's resolution or a description of the old axes."""
    own, text = tags.carried(plane.tags), plane.description
    if tags.only(own, *tags.RESOLUTION) == scale:
        own = without(own, *tags.RESOLUTION)
    if note := description.array_note(text.decode(errors="replace")):
        comment = description.comment_in(note)
        return without(own, tags.DESCRIPTION) + (
            (Tag.of_text(tags.DESCRIPTION, comment),) if comment else ()
        )
    of_axes = text.startswith(b"ImageJ=") or ome.is_ome(text)
    return without(own, tags.DESCRIPTION) if of_axes else own


def _arranged(file: Pages, planes: list[Plane], text: str) -> tuple[list[Plane], Paged, list[str]]:
    """The pages in the order of their axes, those axes, and warnings."""
    first, page, reader, tiff = planes[0], planes[0].page, file.reader, file.tiff
    paged, plain = (
        description.stated_axes(text, page),
        [("I", len(planes))] if len(planes) > 1 else [],
    )
    if not paged and any(getattr(tiff, f"is_{vendor}") for vendor in _VENDORS):
        all_series = []
        with suppress(AttributeError):  # a private tag that merely has a vendor's number
            all_series = list(tiff.series)
        for series in all_series:
            if series.keyframe.offset == first.offset and series.kind in _VENDORS:
                axes = list(zip(series.axes, series.shape, strict=True))
                paged = description.paged_axes(axes, page)
    if not paged:  # or pages were appended to one that describes only itself
        return planes, plain, []
    count = math.prod(size for _, size in paged)
    if count == len(planes):
        return planes, paged, []
    # ImageJ lists only the first page of a large stack: the others follow its pixels. Without
    # room for them, it is a page that was cut out of a stack and kept the description.
    start = first.offsets[0]
    unlisted = len(planes) == 1 and page.is_contiguous
    if unlisted and (tiff.is_stk or first.offset < start <= reader.size - page.nbytes * 3 // 2):
        reader.require(start + count * page.nbytes)
        check_pages(count)
        return [replace(first, shift=index * page.nbytes) for index in range(count)], paged, []
    warning = (
        f"its description does not match its {len(planes)} page(s), which are read as a plain "
        "stack; use --axes if they are bands"
    )
    return planes, plain, [warning]


def _stated_axes(paged: list[tuple[str, int]], pages: _Pages) -> PageAxes:
    page = pages.planes[0].page
    order = "YX" if pages.count == 1 else "SYX" if page.shaped[0] > 1 else "YXS"
    sizes = {"Y": page.imagelength, "X": page.imagewidth, "S": pages.count}
    names, lengths = zip(*paged, *((name, sizes[name]) for name in order), strict=True)
    return PageAxes(lengths, "".join(names), order)


def _interpreted(
    reader: Reader, planes: list[Plane], page_tags: tuple[Tag, ...], intensities: bool
) -> _Pages:
    """With `intensities`, a palette is a microscope's look-up table and only serves display."""
    page = planes[0].page
    dtype = sample_type(page)
    peak = colours.peak_of(page, dtype)
    nodata = None
    if tag := find(page_tags, tags.NODATA):
        with suppress(ValueError):
            nodata = Header((1, 1, 1, 1), dtype, peak).storable(float(tag.text.replace(",", ".")))
    if page.photometric != tags.PALETTE or intensities:
        return _Pages(reader, planes, dtype, peak, 0, nodata)
    if page.colormap is None:
        raise damaged("corrupt TIFF (its palette is missing)")
    tables = [colours.palette_of(one) for one in {id(p.page): p.page for p in planes}.values()]
    dtype = np.dtype(f"u{max(table.itemsize for table in tables)}")
    grey = all((table == table[:, :1]).all() for table in tables)
    return _Pages(reader, planes, dtype, full_peak(dtype), 1 if grey else 3, nodata)


def _header(pages: _Pages, axes: PageAxes, metadata: Metadata) -> Header:
    page = pages.planes[0].page
    page_colour = "rgb" if pages.palette_bands == 3 else colours.colour_of(page)
    if not axes.pages_are_pictures:
        page_colour, metadata = "grey", replace(metadata, icc=b"")
    has_alpha = (
        colours.alpha_index(page) is not None and axes.pages_are_pictures and axes.channels == 1
    )
    bands = axes.shape[3] - has_alpha
    inverted = 262 in page.tags and page.photometric == tags.MIN_IS_WHITE
    nodata: tuple[float, ...] = ()
    if pages.nodata is not None and not pages.palette_bands:
        nodata = (pages.nodata,)
    if inverted and pages.dtype.kind == "u" and pages.peak:
        nodata = tuple(pages.peak - value for value in nodata)
    return Header(
        shape=(*axes.shape[:3], bands),
        dtype=pages.dtype,
        peak=pages.peak,
        stack=axes.stack,
        colour=page_colour if bands == COLOUR_BANDS[page_colour] else "bands",
        has_alpha=has_alpha,
        nodata=nodata,
        metadata=replace(
            metadata,
            layout=Layout(axes.channels, axes.inner_axes, axes.page_order == "SYX", page_colour),
            premultiplied=has_alpha and tags.ASSOCIATED_ALPHA in page.extrasamples,
            min_is_white=inverted and axes.pages_are_pictures,
            has_mask=pages.masked,
        ),
    )


def _imagej_tags(page: Any, page_tags: Tags, is_imagej: bool) -> Tags:
    """The look-up tables, labels and regions. Their encoding follows the file's byte order."""
    kept = [find(page_tags, COLOUR_MAP)] if is_imagej or page.photometric == tags.PALETTE else []
    contents = page.tags.valueof(IMAGEJ_TAGS[1])
    if page.parent.byteorder == "<":
        kept += [find(page_tags, code) for code in IMAGEJ_TAGS]
    elif isinstance(contents, dict):
        for code, kind, _, data, _ in tifffile.imagej_metadata_tag(contents, "<"):
            kept.append(Tag(code, int(kind), data))
    return tuple(filter(None, kept))
