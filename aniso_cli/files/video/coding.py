"""Which codec and pixel format a video gets, and how that differs from the image."""

from dataclasses import replace

import numpy as np

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

from ..formats import FORMATS
from ..header import Header
from ..metadata import Timing, Tint
from .colour import BT709, FULL, LIMITED, RGB, VIDEO_DEPTHS, Planes
from .sound import sound_changes
from .timing import DEFAULT_RATE, steady, timing_of

# Every frame is a key frame, and has checksums.
_FFV1 = "ffv1", {"level": "3", "g": "1", "slicecrc": "1"}
# A short look ahead bounds the memory. FFmpeg's subsampling puts chroma in the centre.
_H264 = "libx264", {"crf": "14", "rc-lookahead": "10", "chroma_sample_location": "center"}
_VP9 = "libvpx-vp9", {"crf": "12", "b": "0", "cpu-used": "4", "lag-in-frames": "0"}
_CODECS = {"mkv": _FFV1, "avi": _FFV1, "mp4": _H264, "mov": _H264, "webm": _VP9}
# In the others, where players would not turn them, frames are stored upright.
_ROTATING = ("mp4", "mov", "mkv")
_LOSSLESS = ("mkv", "avi")
_WORST_CRF = {"libx264": 51, "libvpx-vp9": 63}
_AVI_TAGS = (
    "artist",
    "comment",
    "copyright",
    "date",
    "genre",
    "language",
    "title",
    "album",
    "track",
)


@frozen
class Coding:
    codec: str
    options: dict[str, str]
    planes: Planes
    pixel_format: str
    tint: Tint
    timing: Timing
    orientation: int


def peak_of(header: Header, format: str) -> int:
    depths = VIDEO_DEPTHS if format in _LOSSLESS else (8, 10)
    least = max(int(header.opaque).bit_length(), 9) if header.dtype.itemsize > 1 else 8
    return int(2 ** min((depth for depth in depths if depth >= least), default=16) - 1)


def coding_for(header: Header, format: str) -> Coding:
    film, (count, rows, columns, _) = header.metadata.film, header.shape
    codec, options = _CODECS[format]
    if (quality := header.metadata.storage.quality) and codec in _WORST_CRF:
        # At 0, H.264 would turn to a profile that few players have.
        options = options | {"crf": str(max(round(_WORST_CRF[codec] * (1 - quality / 100)), 1))}
    planes, tint = _colours(header, format)
    pixel_format = "bgr0" if planes.name == "gbrp" else planes.name
    if format == "webm" or (codec == "libx264" and rows % 2 == columns % 2 == 0):
        pixel_format = pixel_format.replace("444", "420")
    timing = timing_of(header) or steady(DEFAULT_RATE, count)
    if format == "avi":
        timing = steady(timing.rate if timing.is_steady else timing.mean_rate, count)
    if codec == "libx264" and not timing.is_steady:
        options = options | {"bf": "0"}  # reordered frames would lose their durations
    if codec == "ffv1" and min(rows, columns) < 16:
        options = {"level": "1", "g": "1"}  # too small for slices
    orientation = film.orientation if film and format in _ROTATING else 1
    return Coding(codec, options, planes, pixel_format, tint, timing, orientation)


def _colours(header: Header, format: str) -> tuple[Planes, Tint]:
    film, grey = header.metadata.film, header.shape[3] == 1
    depth = peak_of(header, format).bit_length()
    tint = film.tint if film else Tint(RGB, FULL, 2, 2)
    # AVI cannot name a matrix or a range, and RGB needs neither.
    if tint.matrix != RGB and format != "avi":
        return Planes("yuv444p", depth, tint.matrix, tint.range == FULL), tint
    if format in _LOSSLESS:
        if grey:
            return Planes("gray", depth), replace(tint, matrix=2)
        return Planes("gbrp", depth), replace(tint, matrix=RGB, range=FULL)
    # Grey is read as it is stored, so a limited range is not to be narrowed again.
    as_stored = grey and tint.range == LIMITED
    return Planes("yuv444p", depth, BT709, as_stored), replace(tint, matrix=BT709, range=LIMITED)


def changes(header: Header, format: str) -> list[str]:
    label, found = FORMATS[format].label, []
    if format not in _LOSSLESS and header.opaque > 1023:
        raise InputError(
            f"{label} cannot hold more than 10 bits; "
            "write a .mkv or .tif, or convert with --dtype uint8"
        )
    coding, timing, film = coding_for(header, format), timing_of(header), header.metadata.film
    if (
        format in ("mkv", "webm")
        and timing
        and int(min(np.diff(timing.times))) * timing.tick * 1000 < 1
    ):
        found.append(
            f"{label} counts whole milliseconds, so the frames lose their times; write a .mov"
        )
    tags = [name for name, _ in film.tags if name.lower() not in _AVI_TAGS] if film else []
    if format == "avi" and tags:
        found.append(f"AVI cannot hold the tags {', '.join(tags[:8])}; write a .mkv to keep them")
    if timing is None and header.shape[0] > 1:
        found.append(f"the input states no frame rate, so it plays at {DEFAULT_RATE} a second")
    if format == "avi" and timing and not timing.is_steady:
        found.append("AVI spaces the frames evenly; write a .mkv to keep their timestamps")
    if coding.codec == "libx264" and "444" in coding.pixel_format:
        found.append(
            f"with an odd side, {label} needs full chroma, which some players lack; "
            "write a .webm for those"
        )
    if coding.codec == "libx264" and coding.planes.depth > 8:
        found.append(f"some players lack {label} of 10 bits; give --dtype uint8 for those")
    return found + (sound_changes(film.sound, format) if film else [])
