"""Carrying the input's sound over: as it is, or encoded anew where the container needs that."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import av
from av.audio.stream import AudioStream
from av.container import InputContainer, OutputContainer
from av.filter import Graph

from ..formats import FORMATS
from .container import track_tags

_COMMON = ("aac", "mp3", "ac3", "eac3", "alac")
_PCM = ("pcm_u8", "pcm_s16le", "pcm_s24le", "pcm_s32le", "pcm_f32le")
_QUICKTIME_PCM = ("pcm_s16be", "pcm_s24be", "pcm_s32be")
# What each container takes as it is. Any other sound becomes the first.
_CODECS = {
    "mp4": (*_COMMON, "opus", "flac"),
    "mov": (*_COMMON, *_PCM, *_QUICKTIME_PCM),
    "mkv": ("flac", *_COMMON, *_PCM, *_QUICKTIME_PCM, "opus", "vorbis", "mp2", "dts", "truehd"),
    "webm": ("opus", "vorbis"),
    "avi": ("pcm_s16le", *_PCM, "mp3", "mp2", "ac3"),
}
# The one sample rate that both AAC and Opus take, and bits a second that neither audibly harms.
_LOSSY_RATE, _CHANNEL_BITS = 48_000, 96_000
_OPUS_LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")
# In seconds: about one frame.
_UNNOTICED_LAG = 0.04


def sound_changes(codecs: Sequence[str], format: str) -> list[str]:
    label, held = FORMATS[format].label, _CODECS[format]
    return [
        f"{label} cannot hold {codec} sound, which is encoded anew as {held[0]}"
        if codec
        else "sound in an unknown codec is not carried over"
        for codec in codecs
        if codec not in held
    ]


class Sound:
    """Follows the pictures into the output, so that the muxer holds back neither."""

    def __init__(
        self, source: InputContainer, output: OutputContainer, format: str, start: float
    ) -> None:
        """`start` is the time of the source's first picture."""
        self._output = output
        self._has_edits = format in ("mp4", "mov")
        self._aligners: dict[int, Graph] = {}
        self._copies: dict[int, AudioStream] = {}
        self._encoders: dict[int, AudioStream] = {}
        tracks = tuple(track for track in source.streams.audio if track.codec_context is not None)
        for track in tracks:
            lag = float((track.start_time or 0) * (track.time_base or 0)) - start
            if format == "avi" and abs(lag) > _UNNOTICED_LAG:
                self._aligners[track.index] = _aligner(track, start)
            held = track.codec_context.codec.canonical_name in _CODECS[format]
            if held and track.index not in self._aligners:
                added = self._copies[track.index] = output.add_stream_from_template(track)
            else:
                added = self._encoders[track.index] = self._encoder(track, _CODECS[format][0])
            added.metadata.update(track_tags(track))
            added.disposition = track.disposition
        self._coming = self._packets(source.demux(tracks) if tracks else ())
        self._reached = -math.inf

    def follow(self, seconds: float) -> None:
        while self._reached < seconds and (packet := next(self._coming, None)) is not None:
            if packet.dts is not None:
                self._reached = float(packet.dts * packet.time_base)
            self._output.mux(packet)

    def _encoder(self, track: AudioStream, codec: str) -> AudioStream:
        lossy, given = codec in ("aac", "opus"), track.codec_context
        rate = _LOSSY_RATE if lossy else given.rate
        stream = self._output.add_stream("libopus" if codec == "opus" else codec, rate)
        assert isinstance(stream, AudioStream)
        # A file may name no layout, and Opus has only one for each number of channels.
        is_named = all(channel.name not in ("NONE", "UNK") for channel in given.layout.channels)
        layout = given.layout.name if is_named else f"{given.channels}c"
        if codec == "opus" and given.channels <= len(_OPUS_LAYOUTS):
            layout = _OPUS_LAYOUTS[given.channels - 1]
        stream.codec_context.layout = layout
        if lossy:
            stream.codec_context.bit_rate = _CHANNEL_BITS * given.channels
        return stream

    def _packets(self, given: Iterable[av.Packet]) -> Iterator[av.Packet]:
        for packet in given:
            index = packet.stream.index
            if index in self._encoders:
                for frame in self._frames(packet):
                    yield from self._encoders[index].encode(frame)
            # Sound before time 0 is trimmed away. Without an edit list it would delay the pictures.
            elif packet.size and (self._has_edits or _end(packet) >= 0):
                packet.stream = self._copies[index]
                yield packet
        for encoder in self._encoders.values():
            yield from encoder.encode(None)

    def _frames(self, packet: av.Packet) -> Iterator[av.AudioFrame]:
        aligner = self._aligners.get(packet.stream.index)
        for frame in packet.decode():
            if aligner is None:
                yield frame
                continue
            aligner.push(frame)
            with suppress(BlockingIOError):
                while isinstance(aligned := aligner.pull(), av.AudioFrame):
                    yield aligned


def _end(packet: av.Packet) -> int:
    return (packet.pts or 0) + (packet.duration or 0)


def _aligner(track: AudioStream, start: float) -> Graph:
    """Pads or trims the sound so that it begins at `start`: in AVI all tracks begin together."""
    graph = Graph()
    graph.link_nodes(
        graph.add_abuffer(template=track),
        graph.add("asetpts", f"PTS-({start})/TB"),
        graph.add("aresample", "async=1:min_hard_comp=0.01:first_pts=0"),
        graph.add("abuffersink"),
    ).configure()
    return graph
