"""Where finished windows go: into memory, one file, a video, a file for each frame, or the pipe."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from aniso_cli import __version__, files
from aniso_cli.errors import InputError
from aniso_cli.files import Header, Image, Source
from aniso_cli.files.atomic import is_device
from aniso_cli.files.formats import FORMATS, GZIP, codec_of
from aniso_cli.files.output import zipped
from aniso_cli.files.sidecars import check_spared
from aniso_cli.files.tiff.sink import Spool
from aniso_cli.options import OPTIONS, Settings, flag
from aniso_cli.pipeline.sources import ALL

# A TIFF that would take more is collected on disk.
MOST_GATHERED_BYTES = 32 * 2**20
# An output that outgrows its lossy input by this factor is remarked on, unless it is tiny.
MUCH_LARGER, TINY_BYTES = 1.45, 2**13


def note_of(command: str, used: Settings) -> str:
    """What an output says of its run. It names no date and no path, so that the bytes repeat."""
    words = ["aniso", __version__, command]
    for name, value in used.values().items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif not (OPTIONS[name].takes_map and isinstance(value, str)):
            words += [flag(name), f"{value:.4g}" if isinstance(value, float) else str(value)]
    return " ".join(words).encode("ascii", "replace").decode()


class Gathered:
    """Collects an image in memory. For an array, it is the destination too."""

    warnings: Sequence[str] = ()

    def __init__(self, header: Header) -> None:
        self.header = self.window_header = header
        self.arrays: list[np.ndarray | None] = [None, None, None]
        self.outstanding = math.prod(header.shape[:3])

    def held(self, frames: int) -> int:
        return 0

    def open(self, closing: ExitStack, note: str) -> None:
        pass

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


class Parts:
    """Hands on each file, or each frame of a video, as soon as it and all before it are whole."""

    def __init__(self, headers: Sequence[Header], finish: Callable[[Image, int], None]) -> None:
        """All parts hold the same number of frames. `finish` gets each with its index."""
        self.headers, self.finish = headers, finish
        self.open: dict[int, Gathered] = {}
        self.due = 0

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        for k in range(len(image.pixels)):
            index, within = divmod(frame + k, self.headers[0].shape[0])
            gathered = self.open.setdefault(index, Gathered(self.headers[index]))
            gathered.write(image.window(slice(k, k + 1), ALL, ALL), within, row, column)
            while self.due in self.open and self.open[self.due].outstanding == 0:
                self.finish(self.open.pop(self.due).image(), self.due)
                self.due += 1


class Written:
    """One image output of a job. It is checked when made, and opened only after planning."""

    def __init__(
        self,
        paths: Sequence[Path],
        headers: Sequence[Header],
        input_format: str,
        origin: Source | None = None,
        pipe_suffix: str | None = None,
    ) -> None:
        """Without paths it is the pipe. There is one header, or one for each path.

        A video gets the sound of `origin`, which has to stay open.
        """
        #: That of the windows which it takes.
        self.window_header, headers = headers[0], [each.with_matte_as_alpha() for each in headers]
        self.origin, self.paths, self.headers, self.header = origin, paths, headers, headers[0]
        self._name = (
            paths[0]
            if paths
            else Path(f"pipe{pipe_suffix or _pipe_suffix(self.header, input_format)}")
        )
        self.format = files.output_format(self._name)
        self._codec, checked = codec_of(self.format), self.header
        if self.format == input_format and "nodata value" not in self._codec.holds:
            checked = replace(checked, nodata=())  # the input had no place for it either
        to_file = bool(paths) and not is_device(paths[0])
        #: Writing may add to them.
        self.warnings = files.check_writable(checked, self.format, to_file)
        self.warnings += [w for w in self._codec.changes(self.header) if w not in self.warnings]
        if to_file and origin and origin.path:
            check_spared(origin.path, paths[0])
        held = self._codec.copies * math.prod(self.header.shape[:3]) * self.header.pixel_bytes
        by_windows = len(paths) == 1 and "windows" in self._codec.holds
        self.streams = by_windows and held > MOST_GATHERED_BYTES
        if self.streams:
            files.check_room(paths[0], self.header)
        self.file_bytes = 0 if self.streams else held
        self.encoder_bytes = self._codec.film_bytes(self.header)
        #: The encoded image for the pipe, once it is whole.
        self.piped: bytes | None = None

    def held(self, frames: int) -> int:
        """The memory that it takes while so many frames are unfinished."""
        if self.encoder_bytes:
            frame_bytes = math.prod(self.header.shape[1:3]) * self.header.pixel_bytes
            return self.encoder_bytes + frames * frame_bytes
        return self.file_bytes * min(max(len(self.paths), 1), frames)

    def open(self, closing: ExitStack, note: str) -> None:
        self.headers = [header.having(note=note) for header in self.headers]
        self.header = self.headers[0]
        closing.push(self._weigh)
        if self.streams:
            windows = files.write_windows(self.paths[0], self.header, self.warnings)
            self._sink: Spool | Parts = closing.enter_context(windows)
        elif self.encoder_bytes and len(self.paths) == 1:
            add = closing.enter_context(files.write_video(self.paths[0], self.header, self.origin))
            frames = [self.header.with_frames(1)] * self.header.shape[0]
            self._sink = Parts(frames, lambda frame, _: add(frame.pixels[0]))
        else:
            self._sink = Parts(self.headers, self._save)
            # The two refer to each other, which would keep the input in memory after its job.
            closing.callback(delattr, self, "_sink")

    def write(self, image: Image, frame: int, row: int, column: int) -> None:
        # The loss of the input's own mask has been named already.
        loses_mask = "mask" not in self._codec.holds and not self.header.metadata.has_mask
        if loses_mask and image.mask is not None and image.mask.any():
            label = FORMATS[self.format].label
            lost = f"{label} cannot mark missing integers, so NaNs become 0; write a .tif"
            if lost not in self.warnings:
                self.warnings.append(lost)
        if self.window_header.metadata.by_last_band:
            image = Image(self.header, image.pixels[..., :-1], image.pixels[..., -1], image.mask)
        self._sink.write(image, frame, row, column)

    def _save(self, image: Image, index: int) -> None:
        if self.paths:
            files.write_image(image, self.paths[index], self.warnings, self.origin)
        else:
            encoded = files.encode_image(image, self.format, self.warnings, self.origin)
            self.piped = zipped(encoded) if self._name.suffix == GZIP else encoded

    def _weigh(self, fault: object, *details: object) -> None:
        origin, storage = self.origin, self.header.metadata.storage
        if fault or not (origin and origin.is_lossy and origin.format == self.format):
            return
        size = self.paths[0].stat().st_size if self.paths else len(self.piped or b"")
        is_like = self.header.shape == origin.header.shape
        is_like &= self.header.dtype == origin.header.dtype
        is_free = is_like and not (storage.quality or storage.compression)
        if is_free and size > max(MUCH_LARGER * origin.reader.size, TINY_BYTES):
            remedy = (
                "--compression jpeg and " * ("compression" in self._codec.options) + "--quality"
            )
            self.warnings.append(
                f"the output is {size / origin.reader.size:.1f} times as large as the input, "
                f"so as to lose little; to make it smaller, give {remedy}"
            )


Destination = Gathered | Written


def _pipe_suffix(header: Header, input_format: str) -> str:
    """PNG for a PNG, else TIFF: unless it is asked to, a pipe loses nothing."""
    with suppress(InputError):
        if input_format == "png" and not files.check_writable(header, "png", to_file=False):
            return ".png"
    return ".tif"
