"""A job's input, its reference and its maps, each read window by window."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from aniso_cli.api.planning import Stack
from aniso_cli.api.scoring import float_peak
from aniso_cli.engine.survey import Window, survey_windows
from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, ReadOptions, Source, open_image
from aniso_cli.jobs.spans import Read, Spans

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
        self.paths, self.options = paths, options
        self.headers: list[Header] = []
        self.read_bytes = 0
        for path in paths:
            with blaming(path), open_image(path, options) as frame:
                self.headers.append(frame.header)
                if frame.header.shape[0] > 1 or _kind(frame.header) != _kind(self.headers[0]):
                    raise InputError(
                        f"is not one frame with the size, type and nodata of {paths[0].name}; "
                        "move it away"
                    )
                self.format, self.warnings = frame.format, frame.warnings
                self.read_bytes = max(self.read_bytes, frame.read_bytes)
        self.header = self.headers[0].with_frames(len(paths))

    def read(self, frames: slice = ALL, rows: slice = ALL, columns: slice = ALL) -> Image:
        parts = []
        for path in self.paths[frames]:
            with blaming(path), open_image(path, self.options) as frame:
                window = frame.read(ALL, rows, columns)
                # Copies, so that the rest of the frame is freed.
                parts.append([None if a is None else a.copy() for a in arrays_of(window)])
        pixels, alpha, mask = [
            None if same[0] is None else np.concatenate(same) for same in zip(*parts, strict=True)
        ]
        assert pixels is not None
        return Image(self.header, pixels, alpha, mask)


Opened = Source | Sequenced


def arrays_of(image: Image) -> list[np.ndarray | None]:
    return [image.pixels, image.alpha, image.mask]


def _kind(header: Header) -> tuple[object, ...]:
    missing = str(header.nodata), header.has_alpha, header.metadata.has_mask  # as text, for NaN
    return header.shape, header.dtype, header.peak, missing


def open_files(
    paths: Sequence[Path], piped: bytes | None, options: ReadOptions, closing: ExitStack
) -> Opened:
    if len(paths) > 1:
        return Sequenced(paths, options)
    return closing.enter_context(open_image(paths[0] if piped is None else piped, options))


class Partner:
    """A file that is read beside the input, and named in its own errors."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions, closing: ExitStack) -> None:
        self.name = str(paths[0])
        with blaming(self.name):
            self.source = open_files(paths, None, options, closing)
        self.header = self.source.header
        self._read: Read = self.source.read

    def read_ahead(self, room: int) -> None:
        self._read = Spans(self.source.read, self.header, room).read

    def values(self, window: Window) -> np.ndarray:
        """A single frame serves every frame."""
        with blaming(self.name):
            frames = slice(0, 1) if self.header.shape[0] == 1 else window[0]
            return self._read(frames, *window[1:]).values()

    def peak(self) -> float:
        windows = survey_windows(self.header.shape)
        return self.header.peak or max(float_peak(self.values(window)) for window in windows)


def open_guide(
    paths: Sequence[Path], image: Header, options: ReadOptions, closing: ExitStack
) -> Partner:
    guide = Partner(paths, replace(options, axes=None, nodata=()), closing)
    frames, rows, columns, bands = guide.header.shape
    if guide.header.dtype.kind != "f" or bands > 1:
        raise InputError(f"{guide.name} is not a map of one float a pixel; write the map as .tif")
    if (rows, columns) != image.shape[1:3] or frames not in (1, image.shape[0]):
        raise InputError(
            f"the map {guide.name} is {columns} × {rows} in {frames} frame(s), the image "
            f"{image.shape[2]} × {image.shape[1]} in {image.shape[0]}; estimate it from this image"
        )
    return guide


def stack_of(header: Header) -> Stack:
    if not header.stack:
        return Stack()
    axis, length = header.stack[-1]
    return Stack(axis, length, header.frame_spacing if axis == "Z" else None)
