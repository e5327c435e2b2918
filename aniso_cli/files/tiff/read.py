"""Opening a TIFF. tifffile parses the pages and decodes strips; their meaning is settled here."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tifffile

from .. import exif
from ..binary import Reader, damaged
from ..header import COLOUR_BANDS, Header, full_peak
from ..ifd import Directories, Tag, find
from ..metadata import COLOUR_MAP, IMAGEJ_TAGS, Layout, Metadata
from ..stored import ReadOptions, Samples, Stored, Window, sample_bytes
from . import colours, description, tags
from .axes import Axes, settle
from .planes import JPEG_CODECS, Plane, planes_of, sample_type


@dataclass(frozen=True)
class _Pages:
    """The pages as samples that can be smoothed: no indices, nothing inverted, alpha last."""

    reader: Reader
    planes: list[Plane]
    dtype: np.dtype
    peak: float | None
    palette_bands: int  # 0 if the samples are not indices
    nodata: float | None  # as stored

    @property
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
        return np.broadcast_to(missing, (*missing.shape[:2], self.count))

    @property
    def count(self) -> int:
        return self.planes[0].page.samplesperpixel + max(self.palette_bands - 1, 0)


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    reader.file.seek(0)
    # OME's links to other files are not followed, and ScanImage's pages are read, not inferred.
    tiff = tifffile.TiffFile(reader.file, name="image.tif", _multifile=False, is_scanimage=False)
    by_offset, has_overviews = planes_of(tiff, reader)
    page = next(iter(by_offset.values())).page
    options.check_size(len(by_offset), page.imagelength, page.imagewidth)
    directories = Directories(reader)
    page_tags = exif.with_children(directories.tags(page.offset), directories)
    raw = tag.data.rstrip(b"\0") if (tag := find(page_tags, tags.DESCRIPTION)) else b""
    text = raw.decode(errors="replace")

    planes, paged, warnings = _arranged(tiff, by_offset, text, reader)
    for plane in planes:
        for part in filter(None, (plane, plane.mask)):
            part.check(reader)
    pages = _interpreted(reader, planes, page_tags, intensities=tiff.is_imagej or tiff.is_ome)
    from_array = description.is_array_note(text) and "axes" not in description.array_note(text)
    axes, doubts = settle(_stated_axes(paged, pages), options.axes, from_array)
    options.check_size(*axes.shape[:3])
    metadata = description.with_description(tags.metadata_in(page_tags), raw, axes.shape[0])
    metadata = replace(metadata, has_overviews=has_overviews)
    if metadata.imagej or metadata.ome:
        metadata = replace(metadata, tiff_tags=metadata.tiff_tags + _imagej_tags(page, page_tags))
    header = _header(pages, axes, metadata)

    def read(window: Window) -> Samples:
        samples = axes.gather(window, pages.dtype, pages.samples)
        if not pages.masked:
            return samples, None
        return samples, np.asarray(axes.gather(window, np.dtype(bool), pages.missing).any(axis=-1))

    streams = len(planes) > 1 or len(planes[0].offsets) > 1 or planes[0].is_raw
    working = max(plane.working_bytes for plane in planes)
    orientation = page.tags.valueof(exif.ORIENTATION, 1)
    return Stored(
        header,
        read,
        read_bytes=working if streams else working + sample_bytes(header),
        streams=streams,
        orientation=int(orientation) if orientation in range(1, 9) else 1,
        warnings=(*warnings, *doubts),
    )


def _arranged(
    tiff: Any, by_offset: dict[int, Plane], text: str, reader: Reader
) -> tuple[list[Plane], list[tuple[str, int]], list[str]]:
    """The pages in the order of their axes, those axes, and warnings."""
    planes = list(by_offset.values())
    page = planes[0].page
    promised = int(description.imagej_items(text).get("images", 0))
    if shape := description.array_note(text).get("shape"):
        promised = math.prod(shape) // page.size
    plain = [("I", len(planes))] if len(planes) > 1 else []
    appended = len(planes) > 1 and promised == 1
    if appended or not (text or tiff.is_lsm or tiff.is_stk):
        return planes, plain, []
    # ImageJ lists only the first page of a large stack: the others follow its pixels. Without
    # room for them, it is a page that was cut out of a stack and kept the description.
    start = planes[0].offsets[0]
    unlisted = len(planes) == 1 and page.is_contiguous
    unlisted &= tiff.is_stk or page.offset < start <= reader.size - page.nbytes * 3 // 2
    if unlisted:
        reader.require(start + promised * page.nbytes)
    series = next((one for one in tiff.series if one.keyframe.offset == page.offset), None)
    if series is None or series.kind in ("generic", "uniform"):
        if promised <= len(planes):
            return planes, plain, []
    else:
        paged = _paged_axes(series, page)
        count = math.prod(size for _, size in paged)
        if series.is_truncated and unlisted:
            reader.require(start + count * page.nbytes)
            return [planes[0].shifted(index * page.nbytes) for index in range(count)], paged, []
        if count == len(planes):
            order = [entry and entry.offset for entry in series]
            if set(order) == set(by_offset):
                return [by_offset[offset] for offset in order], paged, []
    warning = (
        f"its description does not match its {len(planes)} page(s), which are read as a plain "
        "stack; use --axes if they are bands"
    )
    return planes, plain, [warning]


def _paged_axes(series: Any, page: Any) -> list[tuple[str, int]]:
    """The axes of a series that are left when those of a page are taken from its end."""
    axes = [axis for axis in zip(series.axes, series.shape, strict=True) if axis[1] > 1]
    within = 1
    while axes and within < page.size:
        within *= axes.pop()[1]
    if within != page.size:
        return []
    return [("Q" if name in "YX" else name, size) for name, size in axes]


def _stated_axes(paged: list[tuple[str, int]], pages: _Pages) -> Axes:
    page = pages.planes[0].page
    order = "YX" if pages.count == 1 else "SYX" if page.shaped[0] > 1 else "YXS"
    sizes = {"Y": page.imagelength, "X": page.imagewidth, "S": pages.count}
    names, lengths = zip(*paged, *((name, sizes[name]) for name in order), strict=True)
    return Axes(lengths, "".join(names), order)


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


def _header(pages: _Pages, axes: Axes, metadata: Metadata) -> Header:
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


def _imagej_tags(page: Any, page_tags: tuple[Tag, ...]) -> tuple[Tag, ...]:
    """The look-up tables, labels and regions. Their encoding follows the file's byte order."""
    kept = [find(page_tags, COLOUR_MAP)] if page.photometric == tags.PALETTE else []
    contents = page.tags.valueof(IMAGEJ_TAGS[1])
    if page.parent.byteorder == "<":
        kept += [find(page_tags, code) for code in IMAGEJ_TAGS]
    elif isinstance(contents, dict):
        for code, kind, _, data, _ in tifffile.imagej_metadata_tag(contents, "<"):
            kept.append(Tag(code, int(kind), data))
    return tuple(filter(None, kept))
