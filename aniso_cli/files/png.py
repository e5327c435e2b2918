"""PNG and animated PNG. libpng decodes the pixels; the chunks around them are handled here."""

import ctypes
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import imagecodecs
import numpy as np

from . import exif
from .binary import MOST_METADATA_BYTES, SHORT_CHUNK_BYTES, Quota, Reader, damaged, pack_rows
from .codec import PHOTO, TRANSPARENT, WHOLE, Codec, whole_bytes
from .header import Header, plain_stack
from .image import Image
from .metadata import CENTIMETRE, NO_UNIT, PNG_SIGNED, Metadata, Resolution
from .stored import ReadOptions, Stored, stored_whole

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _RGB, _PALETTE, _ALPHA = 0, 2, 3, 4
_SAMPLES_AND_DEPTHS = {
    _GREY: (1, (1, 2, 4, 8, 16)),
    _RGB: (3, (8, 16)),
    _PALETTE: (1, (1, 2, 4, 8)),
    _GREY | _ALPHA: (2, (8, 16)),
    _RGB | _ALPHA: (4, (8, 16)),
}
_PIXELS, _FOR_DECODING = (b"IDAT", b"fdAT"), (b"IHDR", b"PLTE", b"tRNS")
# Besides these, a chunk is carried if its last letter marks it as safe to copy.
_CARRIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"sCAL", b"pCAL")
# These describe the old pixels or their coding, or are read elsewhere. Other chunks are missed.
_UNMISSED = (b"tIME", b"sBIT", b"hIST", b"bKGD", b"iDOT", b"fcTL", b"fdAT", b"tRNS")
_TEXTS = {b"XML:com.adobe.xmp": "xmp", b"Comment": "comment", b"Software": "software"}
_DEFLATE_RATIO = 1032
_LONGEST_CHUNK = 1 << 24
_FILTER_UP = 2


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    quota = Quota()
    chunks = list(_chunks(reader, quota))
    names = [name for name, _ in chunks]
    if names[0] != b"IHDR" or b"IDAT" not in names:
        raise damaged("corrupt PNG (no header or no image data)")
    columns, rows, depth, kind = struct.unpack_from(">IIBB", chunks[0][1])
    samples, depths = _SAMPLES_AND_DEPTHS.get(kind, (0, ()))
    if depth not in depths:
        raise damaged(f"corrupt PNG (colour type {kind} with {depth} bits)")
    metadata = _metadata(chunks, quota)
    frames = max(len(metadata.durations), 1)
    options.check_size(frames, rows, columns)
    reader.require_room(rows * columns * samples * depth // 8, _DEFLATE_RATIO)
    has_alpha = bool(kind & _ALPHA) or b"tRNS" in names
    packed = kind == _GREY and depth < 8 and not has_alpha
    signed = PNG_SIGNED in chunks and depth == 16 and not has_alpha
    dtype = "i2" if signed else f"u{max(depth // 8, 1)}"
    header = replace(
        Header.plain((frames, rows, columns, 3 if kind & _RGB else 1), dtype),
        peak=float(2 ** (depth if packed else max(depth, 8) - signed) - 1),
        stack=plain_stack(frames, "T"),
        has_alpha=has_alpha,
        metadata=metadata,
    )

    def decode() -> np.ndarray:
        if metadata.durations:
            pixels = _animation(reader, header)
        else:  # without the metadata, which libpng would inflate
            kept = (*_FOR_DECODING, b"IDAT", b"IEND")
            pieces = (reader.read(*span) for name, *span in _spans(reader, Quota()) if name in kept)
            pixels = _decoded(b"".join([_SIGNATURE, *pieces]))
        if signed:
            return pixels.view(np.int16) ^ np.int16(-(2**15))
        return pixels >> (8 - depth) if packed else pixels  # libpng stretches them to 0..255

    return stored_whole(header, decode, copies=2, is_indexed=kind == _PALETTE)


def _decoded(file: bytes) -> np.ndarray:
    try:
        return imagecodecs.png_decode(file)
    except imagecodecs.PngError:
        # imagecodecs has just dropped a reference to None. Python 3.11 aborts once none is left.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(None))
        raise


def _spans(reader: Reader, quota: Quota) -> Iterator[tuple[bytes, int, int]]:
    """The name, position and length of each whole chunk."""
    position, name = len(_SIGNATURE), b""
    while name != b"IEND":
        size, name = struct.unpack(">I4s", reader.read(position, 8))
        reader.require(position + 12 + size)
        if name in _PIXELS:
            quota.spend(size < SHORT_CHUNK_BYTES)
        elif name.isalpha() and (name[:1].islower() or name in (*_FOR_DECODING, b"IEND")):
            quota.spend(1, size, frames=name == b"fcTL")
        else:
            raise damaged(f"corrupt PNG (unknown chunk at byte {position})")
        yield name, position, 12 + size
        position += 12 + size


def _chunks(reader: Reader, quota: Quota, with_pixels: bool = False) -> Iterator[Chunk]:
    for name, position, length in list(_spans(reader, quota)):  # the limits come first
        if name in _PIXELS and not with_pixels:
            yield name, b""
            continue
        data = reader.read(position + 8, length - 12)
        if _checksum(name, data) != reader.read(position + length - 4, 4):
            raise damaged(f"corrupt PNG (wrong checksum at byte {position})")
        yield name, data


def _checksum(name: bytes, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(name)).to_bytes(4)


def _chunk(name: bytes, data: bytes) -> bytes:
    return struct.pack(">I4s", len(data), name) + data + _checksum(name, data)


def _inflate(data: bytes, quota: Quota) -> bytes:
    stream = zlib.decompressobj()
    whole = stream.decompress(data, MOST_METADATA_BYTES + 1)
    quota.spend(0, len(whole) - len(data))
    if not stream.eof:
        raise damaged("corrupt PNG (its compressed metadata ends early)")
    return whole


def _text(name: bytes, data: bytes, quota: Quota) -> bytes:
    """The text of a chunk, in UTF-8."""
    text = data.partition(b"\0")[2]
    if name == b"iTXt":
        compressed, text = text[0], text[2:].split(b"\0", 2)[2]
        return _inflate(text, quota) if compressed else text
    return _as_utf8(_inflate(text[1:], quota) if name == b"zTXt" else text)


def _as_utf8(text: bytes) -> bytes:
    """PNG's plain text is meant to be Latin-1 and that of TIFF ASCII, but both are often UTF-8."""
    try:
        text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1").encode()
    return text


def _metadata(chunks: list[Chunk], quota: Quota) -> Metadata:
    found: dict = {}
    carried, lost = [], set()
    for name, data in chunks:
        is_text = name in (b"tEXt", b"zTXt", b"iTXt")
        field = _TEXTS.get(data[:80].partition(b"\0")[0]) if is_text else None
        if name == b"iCCP":
            found["icc"] = _inflate(data.partition(b"\0")[2][1:], quota)
        elif name == b"eXIf":
            found["exif"] = data.removeprefix(exif.PREFIX)
        elif field and field not in found:
            found[field] = _text(name, data, quota)
        elif name == b"pHYs":
            x, y, metric = struct.unpack(">IIB", data)
            scale, unit = (100, CENTIMETRE) if metric else (1, NO_UNIT)
            if x and y:
                found["resolution"] = Resolution(Fraction(x, scale), Fraction(y, scale), unit)
        elif name == b"acTL":
            _, found["plays"] = struct.unpack(">II", data)
        elif name in _CARRIED or name[3:].islower():
            carried.append((name, data))
        elif name[:1].islower() and name not in _UNMISSED:
            lost.add(name.decode())
    found["software"] = found.get("software", b"").decode(errors="replace")
    if "plays" in found:
        delays = (struct.unpack_from(">HH", data, 20) for name, data in chunks if name == b"fcTL")
        found["durations"] = tuple(1000 * count / (rate or 100) for count, rate in delays)
    metadata = Metadata(png_chunks=tuple(carried), **found)
    return metadata.losing(*([f"PNG chunks {', '.join(sorted(lost)[:8])}"] if lost else []))


def _animation(reader: Reader, header: Header) -> np.ndarray:
    """Each frame as it is shown: decoded as a PNG of its own and laid over what went before."""
    chunks = list(_chunks(reader, Quota(), with_pixels=True))
    tables = {name: data for name, data in chunks if name in (b"PLTE", b"tRNS")}
    if any(len(table) > 768 for table in tables.values()):
        raise damaged("corrupt PNG (more than 256 colours in its palette)")
    shared = b"".join(_chunk(*table) for table in tables.items())
    parts: list[list[bytes]] = []
    for name, data in chunks:
        if name == b"fcTL":
            parts.append([data])
        elif name in _PIXELS and parts:
            parts[-1].append(data[4:] if name == b"fdAT" else data)
    shown = np.empty((*header.shape[:3], header.shape[3] + header.has_alpha), header.dtype)
    canvas = np.zeros_like(shown[0])
    for index, (control, *pieces) in enumerate(parts):
        columns, rows, left, top, _, _, disposal, blend = struct.unpack(">4xIIIIHHBB", control)
        area = canvas[top : top + rows, left : left + columns]
        if area.shape[:2] != (rows, columns):
            raise damaged(f"corrupt PNG (frame {index + 1} lies outside the image)")
        start = _SIGNATURE + _chunk(b"IHDR", control[4:12] + chunks[0][1][8:13]) + shared
        file = start + _chunk(b"IDAT", b"".join(pieces)) + _chunk(b"IEND", b"")
        patch, before = _decoded(file).reshape(area.shape), area.copy()
        area[...] = _over(patch, area, header.opaque) if blend and header.has_alpha else patch
        shown[index] = canvas
        if disposal:
            area[...] = before if disposal == 2 else 0
    return shown


def _over(top: np.ndarray, bottom: np.ndarray, opaque: float) -> np.ndarray:
    cover = top[..., -1:] / opaque
    rest = (1 - cover) * bottom[..., -1:] / opaque
    colour = (cover * top[..., :-1] + rest * bottom[..., :-1]) / np.maximum(cover + rest, 1e-12)
    return np.rint(np.concatenate([colour, (cover + rest) * opaque], axis=-1))


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    frames, rows, columns, bands = header.shape
    signed, samples = header.dtype.kind == "i", image.samples()
    depth = int(header.opaque).bit_length() + signed
    if signed:
        samples = samples.view(np.uint16) ^ np.uint16(2**15)
    else:
        carried = tuple(chunk for chunk in metadata.png_chunks if chunk != PNG_SIGNED)
        metadata = replace(metadata, png_chunks=carried)
    kind = (_RGB if bands == 3 else _GREY) | (_ALPHA if header.has_alpha else 0)
    chunks = [(b"IHDR", struct.pack(">IIBB3x", columns, rows, depth, kind))]
    chunks += _metadata_chunks(metadata)
    if frames > 1:
        chunks.append((b"acTL", struct.pack(">II", frames, metadata.plays)))
    sequence = 0
    for index, frame in enumerate(samples):
        if frames > 1:
            delay = _delay(metadata.durations[index])
            chunks.append((b"fcTL", struct.pack(">III8xHH2x", sequence, columns, rows, *delay)))
            sequence += 1
        data = _compressed(frame, depth)
        for start in range(0, len(data), _LONGEST_CHUNK):
            piece = data[start : start + _LONGEST_CHUNK]
            if index == 0:
                chunks.append((b"IDAT", piece))
            else:
                chunks.append((b"fdAT", struct.pack(">I", sequence) + piece))
                sequence += 1
    return _SIGNATURE + b"".join(_chunk(*chunk) for chunk in [*chunks, (b"IEND", b"")])


def _delay(milliseconds: float) -> tuple[int, int]:
    seconds = min(milliseconds / 1000, 0xFFFF)
    return Fraction(seconds).limit_denominator(int(0xFFFF / max(seconds, 1))).as_integer_ratio()


def _compressed(frame: np.ndarray, depth: int) -> bytes:
    rows = pack_rows(frame.reshape(len(frame), -1), depth)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _FILTER_UP
    filtered[0, 1:] = rows[0]
    np.subtract(rows[1:], rows[:-1], out=filtered[1:, 1:])
    return bytes(imagecodecs.deflate_encode(filtered.tobytes(), level=1))


def _metadata_chunks(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if resolution := metadata.resolution:
        metric = resolution.unit != NO_UNIT
        if metric:
            x, y = (round(100 * density) for density in resolution.per(CENTIMETRE))
        elif resolution.x.denominator == resolution.y.denominator == 1:
            x, y = int(resolution.x), int(resolution.y)
        else:
            x, y = (resolution.x / resolution.y).limit_denominator(10_000).as_integer_ratio()
        if 0 < min(x, y) <= max(x, y) < 2**31:
            yield b"pHYs", struct.pack(">IIB", x, y, metric)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + metadata.xmp
    for key, text in ((b"Comment", metadata.comment), (b"Software", metadata.history.encode())):
        if text := _as_utf8(text).replace(b"\0", b""):
            yield (
                (b"tEXt", key + bytes(1) + text)
                if text.isascii()
                else (b"iTXt", key + bytes(5) + text)
            )
    yield from metadata.png_chunks


def _peak(header: Header) -> int:
    is_packed = header.is_bare_grey and header.opaque in (1, 3, 15)
    return int(header.opaque) if is_packed else whole_bytes(header)


_RAISED = "PNG has no negative values, so all are raised by 32768; a .tif keeps them"
PNG = Codec(
    open_stored,
    encode,
    WHOLE,
    (
        *PHOTO, *TRANSPARENT, "animation", "raised", "comment", "software", "resolution",
        "pixel shape", "frame timing", "colour tags", "PNG colour and text chunks", "world file",
    ),
    peak=_peak,
    changes=lambda header: [_RAISED] if header.is_raised else [],
)  # fmt: skip
