"""GIF. Frames are written one by one, because Pillow's own writer merges those that are equal."""

import struct
from dataclasses import replace

import numpy as np
import PIL.Image
from PIL.GifImagePlugin import getdata

from .binary import Reader, damaged
from .image import Image
from .pillow import (
    DEFAULT_DURATION,
    as_colour,
    open_picture,
    photo_metadata,
    picture_of,
    stored_picture,
)
from .stored import ReadOptions, Stored

_EXTENSION, _FRAME, _END = b"!", b",", b";"
_TIMING = 0xF9
_PIXELS_PER_BYTE = 4096
_SMALL_CANVAS = 1 << 24  # frames need not cover the canvas, so a modest one is always believed
_GREYS = np.repeat(np.arange(256, dtype=np.uint8), 3).tobytes()
_KEEP, _CLEAR = 1, 2


def _table_size(flags: int) -> int:
    return 3 * 2 ** (1 + flags % 8) if flags & 0x80 else 0


def _scan(reader: Reader) -> tuple[list[float], bool]:
    """The frames' durations, and whether any has its own colours. Pillow misses a cut end."""
    position = 13 + _table_size(reader.read(10, 1)[0])
    durations, duration, own_colours = [], 0.0, False
    while (block := reader.read(position, 1)) != _END:
        if block == _EXTENSION:
            if reader.read(position + 1, 1)[0] == _TIMING:
                duration = 10.0 * int.from_bytes(reader.read(position + 4, 2), "little")
            position += 2
        elif block == _FRAME:
            durations.append(duration)
            table = _table_size(reader.read(position + 9, 1)[0])
            own_colours |= table > 0
            position += 11 + table
        elif block != b"\0":
            raise damaged(f"corrupt GIF (unknown block at byte {position})")
        while size := reader.read(position, 1)[0]:
            position += 1 + size
        position += 1
    return durations, own_colours


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    durations, own_colours = _scan(reader)
    columns, rows = struct.unpack("<HH", reader.read(6, 4))
    reader.require_room(rows * columns - _SMALL_CANVAS, _PIXELS_PER_BYTE)
    picture = open_picture(reader, "GIF")
    options.check_size(len(durations), picture.height, picture.width)
    metadata = photo_metadata(picture)
    if len(durations) > 1:
        repeats = picture.info.get("loop")  # after the first showing; 0 is for ever
        plays = 1 if repeats is None else repeats and repeats + 1
        metadata = replace(metadata, durations=tuple(durations), plays=plays)
    grey = picture.mode == "L" and not (own_colours and len(durations) > 1)
    mode = "RGBA" if "transparency" in picture.info else "L" if grey else "RGB"
    return stored_picture(picture, mode, len(durations), metadata)


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    frames, rows, columns, _ = header.shape
    parts = [b"GIF89a", struct.pack("<HHBxx", columns, rows, 0xF7), _GREYS]
    if frames > 1 and metadata.plays != 1:
        repeats = min(max(metadata.plays - 1, 0), 0xFFFF)
        parts.append(b"!\xff\x0bNETSCAPE2.0\x03\x01" + struct.pack("<Hx", repeats))
    if comment := metadata.comment:
        pieces = (comment[start : start + 255] for start in range(0, len(comment), 255))
        parts += [b"!\xfe", *(bytes([len(piece)]) + piece for piece in pieces), b"\0"]
    durations = metadata.durations or (DEFAULT_DURATION if frames > 1 else 0,) * frames
    samples = image.samples()
    for index, (frame, duration) in enumerate(zip(samples, durations, strict=True)):
        options: dict = {
            "duration": min(round(duration, -1), 655_350),
            "disposal": _CLEAR if header.has_alpha else _KEEP,
        }
        if frame.shape[2] == 1:
            picture = picture_of(frame, "L")
        else:
            visible = None
            if header.has_alpha:
                visible = frame[..., -1] >= 128
            elif index:  # colours that stay on the canvas take no room in the palette
                visible = (frame != samples[index - 1]).any(axis=-1)
                visible = None if visible.all() else visible
            picture, clear = _indexed(as_colour(frame)[..., :3], visible)
            options["include_color_table"] = True
            if visible is not None:
                options["transparency"] = clear
        parts += getdata(picture, **options)
    return b"".join([*parts, _END])


def _indexed(colours: np.ndarray, visible: np.ndarray | None) -> tuple[PIL.Image.Image, int]:
    """A frame with a palette, exact if the visible colours fit; and the transparent index."""
    room = 256 if visible is None else 255
    visible = np.ones(colours.shape[:2], bool) if visible is None else visible
    shown = colours[visible]
    codes = shown @ np.array([1 << 16, 1 << 8, 1], np.uint32)
    _, firsts, chosen = np.unique(codes, return_index=True, return_inverse=True)
    palette = shown[firsts]
    if len(palette) > room:
        reduced = picture_of(shown[None], "RGB").quantize(room)
        chosen = np.asarray(reduced)[0]
        palette = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:room]
    clear = len(palette)
    indices = np.full(visible.shape, clear % 256, np.uint8)
    indices[visible] = chosen
    hidden = colours[~visible][:1].tobytes()
    picture = picture_of(indices, "P")
    picture.putpalette((palette.tobytes() + hidden).ljust(768, b"\0"))
    return picture, clear
