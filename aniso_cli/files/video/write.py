"""Writing a video frame by frame."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.video.stream import VideoStream

from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.errors import InputError

from ..binary import Reader
from ..header import Header
from ..metadata import Metadata
from ..orientation import Turn
from .coding import Coding, coding_for
from .container import open_container, track_tags
from .frames import picture_stream
from .read import LIBRARY_BYTES, ORIENTATIONS
from .sound import Sound
from .timing import timing_of

# The frames, of three full planes, that an encoder's memory amounts to.
_HELD_FRAMES = {"ffv1": 16, "libx264": 64, "libvpx-vp9": 32}
# MP4 and MOV have boxes for these, where all players look. Other tags need QuickTime's keys.
_BOXED_TAGS = {"title", "artist", "album", "comment", "copyright", "date", "genre", "description",
               "creation_time", "location", "location-eng"}  # fmt: skip


def encoder_bytes(header: Header, format: str) -> int:
    frame = 3 * math.prod(header.shape[1:3]) * header.dtype.itemsize
    return LIBRARY_BYTES + _HELD_FRAMES[coding_for(header, format).codec] * frame


@contextmanager
def encoding(
    format: str, file: BinaryIO, header: Header, origin: Reader | None
) -> Iterator[Callable[[np.ndarray], None]]:
    """Yields what takes each frame in turn. `origin` is the video whose sound it gets."""
    with ExitStack() as closing:
        with _refusing():
            muxer = "matroska" if format == "mkv" else format
            # Without random identifiers, a run repeats to the byte.
            options, tags = {"fflags": "+bitexact"}, _tags(header.metadata)
            if format in ("mp4", "mov") and {name.lower() for name in tags} - _BOXED_TAGS:
                options["movflags"] = "use_metadata_tags"
            output = av.open(file, "w", format=muxer, container_options=options)
            output.metadata.update(tags)
            closing.callback(_abandon, output)
            source = closing.enter_context(open_container(origin)) if origin else None
            encoder = _Encoder(output, header, format, source)
        yield encoder.add
        encoder.finish()


def _tags(metadata: Metadata) -> dict[str, str]:
    tags = dict(metadata.film.tags if metadata.film else ())
    if metadata.note:
        name = next((name for name in tags if name.lower() == "comment"), "comment")
        tags[name] = "; ".join(filter(None, (tags.get(name), metadata.note)))
    return tags


class _Encoder:
    def __init__(
        self, output: OutputContainer, header: Header, format: str, source: InputContainer | None
    ) -> None:
        self._output, self._header, self._count = output, header, 0
        self._coding = coding_for(header, format)
        self._stream = _picture_stream(output, header, self._coding)
        timing = timing_of(header) or self._coding.timing
        start = float(timing.times[0] * timing.tick)
        self._sound = Sound(source, output, format, start) if source else None
        if source:
            self._stream.metadata.update(track_tags(picture_stream(source)))
        output.start_encoding()

    def add(self, pixels: np.ndarray) -> None:
        """`pixels` are (rows, columns, bands), as displayed."""
        checkpoint()
        coding, timing = self._coding, self._coding.timing
        stored = Turn.of(coding.orientation).undone(pixels[None])[0]
        with _refusing():
            frame = coding.planes.frame(
                stored, self._header.opaque, coding.pixel_format, coding.tint
            )
            frame.pts, frame.time_base = timing.times[self._count], timing.tick
            self._count += 1
            self._encode(frame)
            if self._sound:
                self._sound.follow(float(timing.times[self._count] * timing.tick))

    def finish(self) -> None:
        if self._count != self._header.shape[0]:
            raise ValueError(f"{self._count} of {self._header.shape[0]} frames were written")
        with _refusing():
            self._encode(None)
            if self._sound:
                self._sound.follow(math.inf)
            self._output.close()

    def _encode(self, frame: av.VideoFrame | None) -> None:
        times = self._coding.timing.times
        for packet in self._stream.encode(frame):
            assert packet.pts is not None
            packet.duration = times[bisect_left(times, packet.pts) + 1] - packet.pts
            self._output.mux(packet)


def _picture_stream(output: OutputContainer, header: Header, coding: Coding) -> VideoStream:
    timing, tint, resolution = coding.timing, coding.tint, header.metadata.resolution
    stream = output.add_stream(coding.codec, timing.rate, coding.options, time_base=timing.tick)
    assert isinstance(stream, VideoStream)
    if output.format.name == "avi":  # it stores a frame for every tick
        stream.time_base = 1 / timing.rate
    context, transposed = stream.codec_context, Turn.of(coding.orientation).transpose
    context.height, context.width = header.shape[2:0:-1] if transposed else header.shape[1:3]
    context.pix_fmt = coding.pixel_format
    context.colorspace, context.color_range = tint.matrix, tint.range
    context.color_primaries, context.color_trc = tint.primaries, tint.transfer
    context.thread_count = 1  # the bytes would depend on the count
    if resolution and resolution.x and resolution.y and resolution.x != resolution.y:
        aspect = resolution.x / resolution.y if transposed else resolution.y / resolution.x
        context.sample_aspect_ratio = aspect.limit_denominator(1000)
    if coding.orientation != 1:
        corner = next(key for key, value in ORIENTATIONS.items() if value == coding.orientation)
        a, b, c, d = (sign << 16 for sign in corner)
        stream.set_display_matrix((a, b, 0, c, d, 0, 0, 0, 1 << 30))
    return stream


def _abandon(output: OutputContainer) -> None:
    """After a failure, a second one in closing would hide the first."""
    with suppress(av.FFmpegError, OSError):
        output.close()


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise InputError(
            f"the video or its sound cannot be encoded ({error.strerror}); write a .mkv or .tif"
        ) from error
