"""Carrying the input's sound over: as it is, or encoded anew where the container needs that."""

import math
from collections.abc import Iterator, Sequence

import av
from av.audio.stream import AudioStream
from av.container import InputContainer, OutputContainer

from ..formats import FORMATS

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

    def __init__(self, source: InputContainer, output: OutputContainer, format: str) -> None:
        self._source, self._output = source, output
        self._copies: dict[int, AudioStream] = {}
        self._encoders: dict[int, AudioStream] = {}
        for track in source.streams.audio:
            if track.codec_context is None:
                continue
            if track.codec_context.codec.canonical_name in _CODECS[format]:
                added = self._copies[track.index] = output.add_stream_from_template(track)
            else:
                added = self._encoders[track.index] = self._encoder(track, _CODECS[format][0])
            if track.language:
                added.metadata["language"] = track.language
            added.disposition = track.disposition
        self._coming = self._packets()
        self._reached = -math.inf

    def follow(self, seconds: float) -> None:
        while self._reached < seconds and (packet := next(self._coming, None)) is not None:
            if packet.dts is not None:
                self._reached = float(packet.dts * packet.time_base)
            self._output.mux(packet)

    def _encoder(self, track: AudioStream, codec: str) -> AudioStream:
        lossy = codec in ("aac", "opus")
        rate = _LOSSY_RATE if lossy else track.rate
        stream = self._output.add_stream("libopus" if codec == "opus" else codec, rate)
        assert isinstance(stream, AudioStream)
        # The usual layout for so many channels: a file may name none, and encoders take few.
        stream.layout = f"{track.channels}c"
        if lossy:
            stream.bit_rate = _CHANNEL_BITS * track.channels
        return stream

    def _packets(self) -> Iterator[av.Packet]:
        tracks = tuple(
            track
            for track in self._source.streams.audio
            if track.index in self._copies or track.index in self._encoders
        )
        for packet in self._source.demux(tracks) if tracks else ():
            index = packet.stream.index
            if index in self._encoders:
                for frame in packet.decode():
                    yield from self._encoders[index].encode(frame)
            elif packet.size:
                packet.stream = self._copies[index]
                yield packet
        for encoder in self._encoders.values():
            yield from encoder.encode(None)
