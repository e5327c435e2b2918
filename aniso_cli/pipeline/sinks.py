"""Where finished windows go: into memory, one file, a video, a file for each frame, or the pipe."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from aniso_cli import files
from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, Source
from aniso_cli.files.atomic import is_device
from aniso_cli.files.formats import FORMATS
from aniso_cli.files.sidecars import check_spared

# A TIFF that would take more is collected on disk.
MOST_GATHERED_BYTES = 32 * 2**20


class Sink(Protocol):
    def write(self, image: Image, frame: int, row: int, column: int) -> None: ...


class Gathered:
    """Collects an image in memory. For an array, it is the destination too."""

    warnings: Sequence[str] = ()

    def __init__(self, header: Header) -> None:
        self.header = header
        self.arrays: list[np.ndarray | None] = [None, None, None]
        self.outstanding = math.prod(header.shape[:3])

    def held(self, frames: int) -> int:
        return 0

    def open(self, closing: ExitStack) -> Sink:
        return self

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        size = image.pixels.shape[:3]
        self.outstanding -= math.prod(size)
        if size == self.header.shape[:3]:
            self.arrays = image.arrays()
            return
        where = tuple(
            slice(start, start + n) for start, n in zip((frame, row, column), size, strict=True)
        )
        for k, part in enumerate(image.arrays()):
            if part is not None:
                whole = self.arrays[k]
                if whole is None:
                    whole = self.arrays[k] = np.zeros(self.header.shape[: part.ndim], part.dtype)
                whole[where] = part

    def image(self) -> Image:
        pixels, alpha, mask = self.arrays
        assert pixels is not None and self.outstanding == 0
        return Image(self.header, pixels, alpha, mask)


class Files:
    """Writes each file as soon as its last window has come. All hold the same number of frames."""

    def __init__(
        self, paths: Sequence[Path], headers: Sequence[Header], warnings: list[str]
    ) -> None:
        self.paths, self.headers, self.warnings = paths, headers, warnings
        self.open: dict[int, Gathered] = {}

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        for k in range(len(image.pixels)):
            index, within = divmod(frame + k, self.headers[0].shape[0])
            gathered = self.open.setdefault(index, Gathered(self.headers[index]))
            gathered.write(
                image.window(slice(k, k + 1), slice(None), slice(None)), within, row, column
            )
            if gathered.outstanding == 0:
                files.write_image(self.open.pop(index).image(), self.paths[index], self.warnings)


class Filmed:
    """Hands each frame to an encoder as soon as it and all before it are whole."""

    def __init__(self, header: Header, add: Callable[[np.ndarray], None]) -> None:
        self.header, self.add = header.with_frames(1), add
        self.open: dict[int, Gathered] = {}
        self.due = 0

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        for k in range(len(image.pixels)):
            gathered = self.open.setdefault(frame + k, Gathered(self.header))
            gathered.write(image.window(slice(k, k + 1), slice(None), slice(None)), 0, row, column)
            while self.due in self.open and self.open[self.due].outstanding == 0:
                self.add(self.open.pop(self.due).image().pixels[0])
                self.due += 1


class Unmasked:
    """Tells of the first window whose missing pixels only a mask could mark."""

    def __init__(self, sink: Sink, tell: Callable[[], None]) -> None:
        self.sink, self.tell, self.told = sink, tell, False

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        if not self.told and image.mask is not None and image.mask.any():
            self.told = True
            self.tell()
        self.sink.write(image, frame, row, column)


class Written:
    """One image output of a job. It is checked when made, and opened only after planning."""

    def __init__(
        self,
        paths: Sequence[Path],
        headers: Sequence[Header],
        input_format: str,
        origin: Source | None = None,
    ) -> None:
        """Without paths it is the pipe. There is one header, or one for each path.

        A video gets the sound of `origin`, which has to stay open.
        """
        self.origin = origin
        self.paths, self.headers, self.header = paths, headers, headers[0]
        self.format = (
            files.output_format(paths[0]) if paths else _pipe_format(headers[0], input_format)
        )
        checked = headers[0]
        if self.format == input_format and self.format not in ("tiff", "jpeg"):
            checked = replace(checked, nodata=())  # the input had no place for it either
        to_file = bool(paths) and not is_device(paths[0])
        #: Writing may add to them.
        self.warnings = files.check_writable(checked, self.format, to_file)
        if to_file and origin and origin.path:
            check_spared(origin.path, paths[0])
        copies = FORMATS[self.format].encoder_copies
        held = copies * math.prod(headers[0].shape[:3]) * headers[0].pixel_bytes
        self.streams = len(paths) == 1 and self.format == "tiff" and held > MOST_GATHERED_BYTES
        if self.streams:
            files.check_room(paths[0], self.header)
        self.file_bytes = 0 if self.streams else held
        self.encoder_bytes = files.video_bytes(self.header, self.format)
        self.piped: Gathered | None = None
        self._bytes: bytes | None = None

    def held(self, frames: int) -> int:
        """The memory that it takes while so many frames are unfinished."""
        if self.encoder_bytes:
            frame_bytes = math.prod(self.header.shape[1:3]) * self.header.pixel_bytes
            return self.encoder_bytes + frames * frame_bytes
        return self.file_bytes * min(max(len(self.paths), 1), frames)

    def open(self, closing: ExitStack) -> Sink:
        sink, kind = self._open(closing), FORMATS[self.format]
        if "mask" in kind.holds or self.header.metadata.has_mask:  # kept, or named already
            return sink
        lost = f"{kind.label} cannot mark missing integers, so NaNs become 0; write a .tif"
        return Unmasked(sink, lambda: self.warnings.append(lost))

    def _open(self, closing: ExitStack) -> Sink:
        if not self.paths:
            self.piped = Gathered(self.headers[0])
            closing.push(self._encode)  # while its warnings can still be told
            return self.piped
        if self.streams:
            windows = files.write_windows(self.paths[0], self.header, self.warnings)
            return closing.enter_context(windows)
        if self.encoder_bytes and len(self.paths) == 1:
            video = files.write_video(self.paths[0], self.header, self.origin)
            return Filmed(self.header, closing.enter_context(video))
        return Files(self.paths, self.headers, self.warnings)

    def _encode(self, fault: object, *details: object) -> None:
        if self.piped and not fault:
            self._bytes = files.encode_image(self.piped.image(), self.format, self.warnings)

    def piped_bytes(self) -> bytes | None:
        return self._bytes


Destination = Gathered | Written


def _pipe_format(header: Header, preferred: str) -> str:
    """PNG for a PNG, else TIFF: a pipe loses nothing."""
    try:
        fits = preferred == "png" and not files.check_writable(header, "png", to_file=False)
        return "png" if fits else "tiff"
    except InputError:
        return "tiff"
