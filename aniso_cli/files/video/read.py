"""A video as a stack in time.

Opening decodes it once. That costs little beside any method, and nothing else gives the true
number of frames, or finds damage before the work starts.
"""

import threading
from array import array
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, pairwise

import av
import numpy as np
from av.container import InputContainer
from av.video.stream import VideoStream

from aniso_cli.errors import InputError

from ..binary import Reader, damaged
from ..header import Header, plain_stack
from ..metadata import NO_UNIT, Film, Metadata, Resolution, Tint
from ..stored import ReadOptions, Samples, Stored, Window
from .colour import FULL, LUMA_SHARES, RGB, UNSPECIFIED, Planes
from .container import check_complete, open_container
from .frames import Frames, all_packets, begins_cleanly, decoded, picture_stream
from .timing import timing_in

# Enough for a window that overlaps the last by 8 frames. Small frames are kept by their size.
KEPT_FRAMES, KEPT_BYTES, MOST_KEPT_FRAMES = 16, 32 * 2**20, 64
# The decoder's reference frames and tables, and a frame with full chroma, counted in frames.
DECODER_FRAMES = 16
LIBRARY_BYTES = 40 * 2**20
# The EXIF orientation for the upper left of a display matrix.
ORIENTATIONS = {
    (1, 0, 0, 1): 1, (-1, 0, 0, 1): 2, (-1, 0, 0, -1): 3, (1, 0, 0, -1): 4,
    (0, 1, 1, 0): 5, (0, 1, -1, 0): 6, (0, -1, -1, 0): 7, (0, -1, 1, 0): 8,
}  # fmt: skip
_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "HDR metadata",
    "CONTENT_LIGHT_LEVEL": "HDR metadata",
    "DYNAMIC_HDR_PLUS": "HDR metadata",
    "DOVI_METADATA": "HDR metadata",
    "ICC_PROFILE": "ICC profile",
    "SPHERICAL": "projection",
    "STEREO3D": "stereo layout",
    "A53_CC": "subtitles",
}
# These describe the input's container, and would be untrue of the output.
_OWN_TAGS = ("major_brand", "minor_version", "compatible_brands", "encoder", "software")
_TRACKS = {"video": "other picture tracks", "subtitle": "subtitles", "attachment": "attachments"}


@dataclass
class _Scan:
    first: av.VideoFrame
    #: YUV and palettes hold grey films too, whose noise is that of one band.
    grey: bool
    count: int = 0
    stamps: array = field(default_factory=lambda: array("q"))
    keys: array = field(default_factory=lambda: array("q"))
    last_duration: int = 0


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    check_complete(reader)
    try:
        with open_container(reader) as container:
            stream = picture_stream(container)
            options.check_size(1, stream.codec_context.height, stream.codec_context.width)
            stream = picture_stream(container, strict=begins_cleanly(reader))
            scan = _scanned(container, stream, options)
            header, orientation = _header(container, stream, scan)
    except av.FFmpegError as error:
        raise damaged(f"corrupt or truncated video ({error.strerror})") from error
    first, planes, stamps = scan.first, Planes.of(scan.first), np.array(scan.stamps)
    frame_bytes = sum(plane.buffer_size for plane in first.planes)
    kept = min(max(KEPT_FRAMES, KEPT_BYTES // frame_bytes), MOST_KEPT_FRAMES, scan.count)
    in_order = len(stamps) == scan.count and (np.diff(stamps) > 0).all()
    frames, lock = Frames(reader, stamps if in_order else None, scan.keys, kept), threading.Lock()

    def read(window: Window) -> Samples:
        size = [part.stop - part.start for part in window]
        samples = np.empty((*size, header.shape[3]), header.dtype)
        with lock:
            for index, out in enumerate(samples, window[0].start):
                planes.read(frames[index], *window[1:], out)
        return samples, None

    needed = LIBRARY_BYTES + (kept + DECODER_FRAMES) * frame_bytes
    return Stored(header, read, needed, True, orientation, _warnings(first), frames.close)


def _scanned(container: InputContainer, stream: VideoStream, options: ReadOptions) -> _Scan:
    coming = decoded(all_packets(container, stream))
    first = next(coming, None)
    if first is None:
        raise damaged("corrupt or truncated: it holds no frame")
    planes, kind = Planes.of(first), (first.width, first.height, first.format.name)
    scan = _Scan(first, planes.family != "gbrp" or first.format.has_palette)
    for frame in chain([first], coming):
        if (frame.width, frame.height, frame.format.name) != kind:
            raise InputError(f"its size or type changes at frame {scan.count}; split it there")
        scan.grey = scan.grey and planes.is_grey(frame)
        if frame.pts is not None:
            scan.stamps.append(frame.pts)
        if frame.key_frame:
            scan.keys.append(scan.count)
        scan.count, scan.last_duration = scan.count + 1, frame.duration
        options.check_size(scan.count, frame.height, frame.width)
    return scan


def _header(container: InputContainer, stream: VideoStream, scan: _Scan) -> tuple[Header, int]:
    """With the orientation."""
    first, planes = scan.first, Planes.of(scan.first)
    stamps = np.unique(scan.stamps)  # AVI stamps frames in the order of their decoding
    timing = timing_in(
        stream, stamps if len(stamps) == scan.count else None, scan.count, scan.last_duration
    )
    is_yuv = planes.family == "yuv444p"
    tint = Tint(
        (first.colorspace or UNSPECIFIED) if is_yuv else RGB,
        FULL if planes.full_range else first.color_range,
        first.color_primaries or UNSPECIFIED,
        first.color_trc or UNSPECIFIED,
    )
    orientation = _orientation(first)
    dropped = [
        _TRACKS.get(other.type, "data tracks")
        for other in container.streams
        if other is not stream and other.type != "audio"
    ]
    # PyAV 18.1 yields the data, and later versions its kind.
    dropped += [_SIDE_DATA.get(getattr(each, "type", each).name, "") for each in first.side_data]
    dropped += ["chapters" if container.chapters() else "", "" if orientation else "tilt"]
    sound = tuple(
        each.codec_context.codec.canonical_name if each.codec_context else ""
        for each in container.streams.audio
    )
    # WebM keeps alpha beside the frames, where FFmpeg's own decoders pass over it.
    dropped += ["transparency"] * any(name.lower() == "alpha_mode" for name in stream.metadata)
    tags = tuple(tag for tag in container.metadata.items() if tag[0].lower() not in _OWN_TAGS)
    dropped = list(dict.fromkeys(filter(None, dropped)))
    film = Film(timing, tint, orientation or 1, sound, tuple(dropped), tags)
    durations = tuple(float(1000 * timing.tick * (b - a)) for a, b in pairwise(timing.times))
    aspect = stream.sample_aspect_ratio or Fraction(1)
    metadata = Metadata(
        resolution=None if aspect == 1 else Resolution(Fraction(1), aspect, NO_UNIT),
        durations=durations if scan.count > 1 else (),
        film=film,
    )
    header = Header(
        (scan.count, first.height, first.width, 1 if scan.grey else 3),
        planes.dtype.newbyteorder("="),
        float(planes.peak),
        plain_stack(scan.count, "T"),
        "grey" if scan.grey else "rgb",
        metadata=metadata,
    )
    return header, film.orientation


def _orientation(frame: av.VideoFrame) -> int | None:
    """None for a turn that is not by right angles."""
    data = frame.side_data.get("DISPLAYMATRIX")
    if data is None:
        return 1
    corner = np.frombuffer(bytes(data), np.int32)[[0, 1, 3, 4]]
    return ORIENTATIONS.get(tuple(np.sign(corner).tolist()))  # type: ignore[arg-type]


def _warnings(frame: av.VideoFrame) -> tuple[str, ...]:
    format, planes = frame.format, Planes.of(frame)
    found = {
        "its transparency is dropped; convert it to a .tif first to keep that": (
            not format.has_palette and any(part.is_alpha for part in format.components)
        ),
        "it is interlaced, but its two fields are taken as one picture; deinterlace it first": (
            frame.interlaced_frame
        ),
        "its colour matrix is unknown and taken as BT.601; convert it to RGB first": (
            planes.matrix not in (RGB, *LUMA_SHARES)
        ),
    }
    return tuple(text for text, applies in found.items() if applies)
