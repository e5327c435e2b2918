"""Frames by their number, from a decoder that only runs forwards."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.errors import InputError

from ..binary import Reader, damaged
from .container import open_container

_FIRST_PACKETS = 8


def picture_stream(container: InputContainer, strict: bool = False) -> VideoStream:
    """The first track of pictures that is not cover art."""
    for stream in container.streams.video:
        if stream.disposition & Disposition.attached_pic:
            continue
        if stream.codec_context is None:
            raise InputError("its video codec is unknown; convert it to FFV1 or H.264")
        # By default a decoder paints over damage, and with threads it may not report it.
        stream.codec_context.options = {"err_detect": "crccheck" + "+explode" * strict}
        stream.codec_context.thread_count = 1
        return stream
    raise InputError("it holds no pictures; give a video")


def begins_cleanly(reader: Reader) -> bool:
    """H.264 that was cut at an open group of pictures still names earlier ones, to release them.

    A strict decoder takes that for damage. A lenient one marks the frames that are damaged.
    """
    with open_container(reader) as container:
        stream = picture_stream(container, strict=True)
        packets = islice(
            container.demux(stream), _FIRST_PACKETS * (stream.codec_context.name == "h264")
        )
        for number, packet in enumerate(packets):
            try:
                packet.decode()
            except av.InvalidDataError:
                return number == 0
    return True


def all_packets(container: InputContainer, stream: VideoStream) -> Iterator[av.Packet]:
    """From the start. FFmpeg passes over an AVI's damaged chunks, which its index still lists."""
    listed, found = len(stream.index_entries), 0
    for packet in container.demux(stream):
        found += packet.size > 0
        yield packet
    if found < listed and container.format.name == "avi":
        raise damaged(f"corrupt: {listed - found} of its {listed} frames are missing")


def decoded(packets: Iterator[av.Packet]) -> Iterator[av.VideoFrame]:
    for packet in packets:
        checkpoint()
        if packet.size == 0 and packet.dts is not None:
            continue  # a repeated frame, which the decoder would take for the end
        frames = packet.decode()
        if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
            raise damaged("corrupt or truncated: a frame is damaged")
        yield from frames


class Frames:
    """Keeps the last `kept` frames, so that windows may overlap without a step back."""

    def __init__(
        self, reader: Reader, stamps: np.ndarray | None, keys: Sequence[int], kept: int
    ) -> None:
        """`keys` are the numbers of the key frames. Without `stamps` it cannot seek."""
        self._reader, self._stamps, self._kept = reader, stamps, kept
        self._keys = [0] if stamps is None else [0, *keys]
        self._container: InputContainer | None = None
        self._coming: Iterator[av.VideoFrame] = iter(())
        self._next = 0
        self._cache: dict[int, av.VideoFrame] = {}

    def __getitem__(self, index: int) -> av.VideoFrame:
        if index in self._cache:
            return self._cache[index]
        key = self._keys[bisect_right(self._keys, index) - 1]
        if self._container is None or not key <= self._next <= index:
            self._start_at(key)
        while self._next <= index:
            frame = next(self._coming, None)
            if frame is None:
                raise damaged("truncated while it was being read")
            self._cache[self._next] = frame
            self._cache.pop(self._next - self._kept, None)
            self._next += 1
        return self._cache[index]

    def close(self) -> None:
        self._cache, self._coming = {}, iter(())
        if self._container:
            self._container.close()
        self._container = None

    def _start_at(self, key: int) -> None:
        self.close()
        self._container = container = open_container(self._reader)
        stream = picture_stream(container)
        self._coming, self._next = decoded(container.demux(stream)), key
        if key and not self._finds(container, stream, key):
            self._keys = [0]
            self._start_at(0)

    def _finds(self, container: InputContainer, stream: VideoStream, key: int) -> bool:
        """A seek is trusted only if it leads to a key frame with the very timestamp."""
        assert self._stamps is not None
        stamp = int(self._stamps[key])
        try:
            container.seek(stamp, stream=stream)
            frame = next((f for f in self._coming if f.pts is None or f.pts >= stamp), None)
        except av.FFmpegError:
            return False
        if frame is None or frame.pts != stamp or not frame.key_frame:
            return False
        self._coming = chain([frame], self._coming)
        return True
