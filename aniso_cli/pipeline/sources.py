"""An input, its reference and its maps, each read window by window."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, ReadOptions, Source, Window, open_image, series
from aniso_cli.pipeline.area import Read, joined, read_around
from aniso_cli.pipeline.planning import survey_windows

CUSTOMARY_PEAKS = (1.0, 255.0, 65535.0)
ALL = slice(None)


@contextmanager
def blaming(path: Path | str) -> Iterator[None]:
    """Name the file, when it is not the one that the job is named after."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


class Sequenced:
    """Files of one frame each, read like one stack."""

    streams = True

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self.options, headers = options, list[Header]()
        self.read_bytes, warnings = 0, dict[str, None]()
        for path in paths:
            with blaming(path), open_image(path, options) as frame:
                headers.append(frame.header)
                if frame.header.shape[0] > 1 or _kind(frame.header) != _kind(headers[0]):
                    raise InputError(
                        f"is not one frame with the size, type and nodata of {paths[0].name}; "
                        "move it away"
                    )
                self.format = frame.format
                warnings |= dict.fromkeys(frame.warnings)
                self.read_bytes = max(self.read_bytes, frame.read_bytes)
        #: Which of the given files each frame is. Slices that have a position go by that.
        self.order = series.order_of([header.metadata.voxels for header in headers])
        self.paths, self.headers = [paths[k] for k in self.order], [headers[k] for k in self.order]
        if len({_samples(header) for header in headers}) > 1:
            wide = np.result_type(np.float32, *(header.dtype for header in headers))
            self.headers = [replace(h.converted(wide), nodata=()) for h in self.headers]
        slices = [header.metadata.voxels for header in self.headers]
        self.header, notes = series.as_volume(self.headers[0].with_frames(len(paths)), slices)
        self.warnings = [*warnings, *notes]

    def in_order(self, paths: tuple[Path, ...]) -> tuple[Path, ...]:
        """The files that go with each frame, in the order of the frames."""
        return tuple(paths[k] for k in self.order) if len(paths) > 1 else paths

    def read(self, frames: slice = ALL, rows: slice = ALL, columns: slice = ALL) -> Image:
        parts = []
        for path in self.paths[frames]:
            with blaming(path), open_image(path, self.options) as frame:
                window = frame.read(ALL, rows, columns)
                if _samples(window.header) != _samples(self.header):
                    window = Image(self.header, window.values().astype(self.header.dtype))
                parts.append(joined([window], 0))  # a copy, so that the rest of the frame is freed
        return replace(joined(parts, 0), header=self.header)


class InMemory:
    """An image that is already there, read like a file."""

    streams, format, warnings, read_bytes = False, "", (), 0

    def __init__(self, image: Image) -> None:
        self.header, self.read = image.header, image.window


Opened = Source | Sequenced | InMemory


def _kind(header: Header) -> tuple[object, ...]:
    """A scanner's slices may each have their own rescale, and so their own type."""
    is_scanned = header.metadata.voxels and header.metadata.voxels.instance[0]
    return (
        header.shape,
        header.has_alpha,
        header.metadata.has_mask,
        () if is_scanned else _samples(header),
    )


def _samples(header: Header) -> tuple[object, ...]:
    return header.dtype, header.peak, str(header.nodata)  # as text, for NaN


def open_files(
    paths: Sequence[Path], piped: bytes | None, options: ReadOptions, closing: ExitStack
) -> Opened:
    if len(paths) > 1:
        return Sequenced(paths, options)
    return closing.enter_context(open_image(paths[0] if piped is None else piped, options))


class Spans:
    """Serves windows that come from left to right, holding at most `room` bytes beyond each.

    A compressed strip, like a frame of a sequence, is decoded across the whole image for any
    window. Tile by tile, the time to read a mosaic would grow faster than its pixels.
    """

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


class Partner:
    """An image that is read beside the input, and named in its own errors."""

    def __init__(self, name: str, source: Opened) -> None:
        self.name, self.source, self.header = name, source, source.header
        self._read: Read = source.read

    def read_ahead(self, room: int) -> None:
        self._read = Spans(self.source.read, self.header, room).read

    def values(self, window: Window, wraps: bool = False) -> np.ndarray:
        """A single frame serves every frame."""
        with blaming(self.name):
            frames = slice(0, 1) if self.header.shape[0] == 1 else window[0]
            if wraps:
                return read_around(self._read, (frames, *window[1:]), self.header).values()
            return self._read(frames, *window[1:]).values()

    def marked(self, window: Window) -> np.ndarray:
        """As a mask: where any band is stored as other than zero."""
        stored = self.header.toggled(self.values(window, True))
        return np.asarray(np.nan_to_num(stored).any(axis=-1, keepdims=True))

    def peak(self) -> float:
        """Floats state no white level: the least customary one that about holds the values."""
        if self.header.peak:
            return self.header.peak
        windows = survey_windows(self.header.shape) if self.source.streams else [(ALL, ALL, ALL)]
        largest = max(float(np.nanmax(np.abs(self.values(w)), initial=0)) for w in windows)
        return next((peak for peak in CUSTOMARY_PEAKS if largest <= 1.5 * peak), largest)

    def as_reference_of(self, image: Header) -> "Partner":
        def spelled(frames: int, rows: int, columns: int, bands: int) -> str:
            more = f", {bands} bands" * (bands > 1) + f", {frames} frames" * (frames > 1)
            return f"{columns} × {rows}{more}"

        if self.header.shape != image.shape:
            raise InputError(
                f"is {spelled(*image.shape)} but the reference is {spelled(*self.header.shape)}; "
                "give images of one size"
            )
        return self


def open_partner(
    role: str, paths: Sequence[Path], image: Header, options: ReadOptions, closing: ExitStack
) -> Partner:
    """The reference, the mask, or a map that guides."""
    is_map = role != "reference"
    with blaming(paths[0]):
        plain = replace(options, axes=None, nodata=()) if is_map else options
        source = open_files(paths, None, plain, closing)
        own, given = source.header.metadata.layout.axes, image.metadata.layout.axes
        if is_map and options.axes and own and given and own.sizes == given.sizes:
            source = open_files(paths, None, replace(plain, axes=options.axes), closing)
        partner = Partner(str(paths[0]), source)
    if not is_map:
        return partner.as_reference_of(image)
    frames, rows, columns, bands = partner.header.shape
    if role != "mask" and (partner.header.dtype.kind != "f" or bands > 1):
        raise InputError(f"{paths[0]} is not a map of one float a pixel; write the map as .tif")
    if (rows, columns) != image.shape[1:3] or frames not in (1, image.shape[0]):
        name, remedy = ("mask", "draw it on") if role == "mask" else ("map", "estimate it from")
        raise InputError(
            f"the {name} {paths[0]} is {columns} × {rows} in {frames} frame(s), the image "
            f"{image.shape[2]} × {image.shape[1]} in {image.shape[0]}; {remedy} this image"
        )
    return partner
