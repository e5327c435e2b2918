"""GIF. Frames are written one by one, because Pillow's own writer merges those that are equal."""

import io
import struct
from dataclasses import dataclass, field

import numpy as np
import PIL.Image
from PIL.GifImagePlugin import getdata

from .binary import Quota, Reader, damaged
from .codec import TRANSPARENT, Codec
from .image import Image
from .metadata import Metadata
from .pillow import DEFAULT_DURATION, as_colour, open_picture, picture_of, stored_picture
from .stored import ReadOptions, Stored

_EXTENSION, _FRAME, _END = b"!", b",", b";"
_TIMING, _COMMENT = 0xF9, 0xFE
_LOOPS = (b"\x0bNETSCAPE2.0\x03\x01", b"\x0bANIMEXTS1.0\x03\x01")
_DROPPED = {b"XMP DataXMP": "XMP", b"ICCRGBG1012": "ICC profile"}
_SHORT_BLOCK_BYTES = 128  # of at most 255
_PIXELS_PER_BYTE = 4096
_SMALL_CANVAS = 1 << 24  # frames need not cover the canvas, so a modest one is always believed
_GREYS = np.repeat(np.arange(256, dtype=np.uint8), 3).tobytes()
_KEEP, _CLEAR = 1, 2


def _table_size(flags: int) -> int:
    return 3 * 2 ** (1 + flags % 8) if flags & 0x80 else 0


@dataclass
class _Contents:
    spans: list[tuple[int, int]] = field(default_factory=list)  # what Pillow needs to see
    durations: list[float] = field(default_factory=list)
    comments: list[bytes] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)
    plays: int = 1
    own_colours: bool = False  # whether any frame has a palette
    size: tuple[int, int] = (0, 0)  # rows and columns, with frames that reach beyond the canvas


def _blocks_end(reader: Reader, position: int, quota: Quota, kept: list[bytes] | None) -> int:
    """Where a chain of blocks ends. Those that are `kept` are metadata."""
    size = reader.read(position, 1)[0]
    while size:
        block = reader.read(position + 1, size + 1)
        position, short, size = position + 1 + size, size < _SHORT_BLOCK_BYTES, block[-1]
        if kept is not None:
            kept.append(block[:-1])
            quota.spend(short and size > 0, len(block))
        elif short and size:
            quota.spend()
    return position + 1


def _scan(reader: Reader) -> _Contents:
    """Pillow misses a cut end, keeps only the first frame's comments, and is slow on long ones."""
    columns, rows, flags = struct.unpack("<HHB", reader.read(6, 5))
    position, duration, quota = 13 + _table_size(flags), 0.0, Quota()
    found = _Contents([(0, position)])
    while (block := reader.read(position, 1)) != _END:
        start = position
        quota.spend(frames=block == _FRAME)
        if block == _EXTENSION:
            label, pieces = reader.read(start + 1, 1)[0], list[bytes]()
            position = _blocks_end(reader, start + 2, quota, pieces)
            if label == _TIMING:
                duration = 10.0 * int.from_bytes(pieces[0][1:3], "little")
                found.spans.append((start, position - start))
            elif label == _COMMENT:
                found.comments.append(b"".join(pieces))
            elif position - start > 18 and reader.read(start + 2, 14) in _LOOPS:
                repeats = int.from_bytes(pieces[1][1:], "little")  # after the first; 0 is for ever
                found.plays = repeats and repeats + 1
            elif pieces:
                found.dropped.append(_DROPPED.get(pieces[0], "text or private blocks"))
        elif block == _FRAME:
            left, top, width, height, flags = struct.unpack("<4HB", reader.read(start + 1, 9))
            rows, columns = max(rows, top + height), max(columns, left + width)
            found.durations.append(duration)
            found.own_colours |= _table_size(flags) > 0
            position = _blocks_end(reader, start + 11 + _table_size(flags), quota, None)
            found.spans.append((start, position - start))
        elif block == b"\0":
            position += 1
        else:
            raise damaged(f"corrupt GIF (unknown block at byte {position})")
    found.size = rows, columns
    return found


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    found = _scan(reader)
    frames, (rows, columns) = len(found.durations), found.size
    reader.require_room(rows * columns - _SMALL_CANVAS, _PIXELS_PER_BYTE)
    options.check_size(frames, rows, columns)
    file = io.BytesIO()
    file.writelines([*(reader.read(*span) for span in found.spans), _END])
    file.seek(6)
    file.write(struct.pack("<HH", columns, rows))
    picture = open_picture(Reader(file), "GIF")
    metadata = Metadata(
        comment=b"\n".join(found.comments),
        durations=tuple(found.durations) if frames > 1 else (),
        plays=found.plays if frames > 1 else 0,
    )
    grey = picture.mode == "L" and not (found.own_colours and frames > 1)
    mode = "RGBA" if "transparency" in picture.info else "L" if grey else "RGB"
    return stored_picture(
        file.getvalue,
        (frames, rows, columns),
        mode,
        metadata.losing(*found.dropped),
        is_indexed=True,
    )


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
            picture = picture_of(frame)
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
        reduced = picture_of(shown[None]).quantize(room)
        chosen = np.asarray(reduced)[0]
        palette = np.array(reduced.getpalette(), np.uint8).reshape(-1, 3)[:room]
    clear = len(palette)
    indices = np.full(visible.shape, clear % 256, np.uint8)
    indices[visible] = chosen
    hidden = colours[~visible][:1].tobytes()
    picture = picture_of(indices, "P")
    picture.putpalette((palette.tobytes() + hidden).ljust(768, b"\0"))
    return picture, clear


_LIMITS = (
    "GIF holds 256 colours a frame and no partial transparency; "
    "write a .png or .webp to keep every value"
)
GIF = Codec(
    open_stored,
    encode,
    holds=(*TRANSPARENT, "stack", "comment", "frame timing", "world file"),
    longest_side=65_535,
    changes=lambda header: [_LIMITS] if header.shape[3] == 3 or header.has_alpha else [],
)
