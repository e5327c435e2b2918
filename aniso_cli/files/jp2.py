"""JPEG 2000 files: the boxes of colour, metadata and georeference around a codestream."""

import math
import re
import struct
from dataclasses import replace
from fractions import Fraction

import numpy as np

from . import exif, geo, j2k
from .binary import Quota, Reader, damaged, unsupported
from .boxes import Box, box, boxes
from .codec import PHOTO, TRANSPARENT
from .geo import GEO_TAGS
from .header import COLOUR_BANDS, Header
from .ifd import DOUBLE, LONG, Directories, Tag, encode_directory, file_start
from .image import Image
from .metadata import CENTIMETRE, NO_UNIT, Metadata, Resolution
from .stored import ReadOptions, Stored, stored_whole

_PARENTS = {b"jp2h": 0, b"res ": 0, b"asoc": 0}
_KNOWN_BOXES = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"uuid", b"xml ", b"asoc", b"free")
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"JpgTiffExif->JP2"
_SPACES = {16: "rgb", 17: "grey", 18: "rgb", 12: "cmyk"}  # 18 is YCC, which is decoded to RGB
_ENUMERATED, _PROFILE = 1, 2
_COLOUR, _ALPHA, _PREMULTIPLIED, _UNSPECIFIED = 0, 1, 2, 0xFFFF
_GML_PAIR = rb"<(?:\w+:)?%s\b[^<>]*+>\s*+([-+.\deE]++)[\s,]++([-+.\deE]++)"


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    found = list(boxes(reader, _PARENTS, Quota()))
    streams = [each for each in found if each.path == b"jp2c"]
    if not streams:
        raise damaged("corrupt or truncated JPEG 2000 (it has no image data)")
    parts = [
        (each.path, reader.read(each.start, each.size))
        for each in found
        if each.path[-4:] not in (b"jp2c", b"mdat", *_PARENTS)
    ]
    first = dict(reversed(parts))
    header = j2k.header_at(reader, streams[0].start, options)
    if palette := first.get(b"jp2h/pclr"):
        header = j2k.header_of((*header.shape[:3], palette[2]), palette[3])
    metadata = _metadata(parts, first).losing(*(["further images"] if len(streams) > 1 else []))
    header = _with_colours(replace(header, metadata=metadata), first)

    def decode() -> np.ndarray:
        return j2k.decoded(_without_profiles(reader, found, header))

    return stored_whole(header, decode, j2k.copies(header))


def _without_profiles(reader: Reader, found: list[Box], header: Header) -> bytearray:
    """imagecodecs would convert the samples from their profile to sRGB."""
    data = bytearray(reader.whole())
    for path, start, size in found:
        if path == b"jp2h/colr" and size >= 7 and data[start] != _ENUMERATED:
            data[start : start + 7] = _enumerated(header.colour)
    return data


def _enumerated(colour: str) -> bytes:
    return struct.pack(">B2xI", _ENUMERATED, {"rgb": 16, "cmyk": 12}.get(colour, 17))


def _with_colours(header: Header, first: dict[bytes, bytes]) -> Header:
    space, metadata, samples = first.get(b"jp2h/colr", b""), header.metadata, header.shape[3]
    if space[:1] == bytes([_ENUMERATED]):
        (code,) = struct.unpack_from(">I", space, 3)
        if code == 14:
            raise unsupported("JPEG 2000 in Lab colours")
        colour = _SPACES.get(code, header.colour)
    else:
        metadata = replace(metadata, icc=space[3:])
        colour = {b"RGB ": "rgb", b"CMYK": "cmyk"}.get(metadata.icc[16:20], header.colour)
    roles = struct.iter_unpack(">3H", first.get(b"jp2h/cdef", b"")[2:])
    last = {index: role for index, role, _ in roles}.get(samples - 1) if samples > 1 else None
    has_alpha = last in (_ALPHA, _PREMULTIPLIED)
    bands = samples - has_alpha
    if bands > COLOUR_BANDS.get(colour, bands):
        metadata = replace(metadata, layout=replace(metadata.layout, colour=colour))
    if bands != COLOUR_BANDS.get(colour):
        colour = "grey" if bands == 1 else "bands"
    return replace(
        header,
        shape=(*header.shape[:3], bands),
        colour=colour,
        has_alpha=has_alpha,
        metadata=replace(metadata, premultiplied=last == _PREMULTIPLIED),
    )


def _metadata(parts: list[tuple[bytes, bytes]], first: dict[bytes, bytes]) -> Metadata:
    blocks = {data[:16]: data[16:] for path, data in parts if path == b"uuid"}
    texts = [data for path, data in parts if path.endswith(b"xml ")]
    grids = [text for text in texts if b"RectifiedGrid" in text]
    tags: tuple[Tag, ...] = ()
    if _GEOTIFF in blocks:
        directories = Directories(Reader(blocks[_GEOTIFF]))
        tags = tuple(tag for tag in directories.tags(directories.first) if tag.code in GEO_TAGS)
    tags = tags or _gml_tags(grids[0] if grids else b"")
    is_sound = all(abs(n) < 1e30 for tag in tags if tag.kind == DOUBLE for n in tag.numbers)
    dropped = {
        "damaged georeference": not is_sound,
        "GML georeference": grids and not tags,
        "XML boxes": len(texts) > len(grids),
        "private boxes": blocks.keys() - {_GEOTIFF, _XMP, _EXIF}
        or any(path[:4] not in _KNOWN_BOXES for path in first),
    }
    return Metadata(
        exif=blocks.get(_EXIF, b"").removeprefix(exif.PREFIX),
        xmp=blocks.get(_XMP, b""),
        resolution=_resolution(first.get(b"jp2h/res /resc") or first.get(b"jp2h/res /resd")),
        tiff_tags=tags if is_sound else (),
        lost=tuple(name for name, present in dropped.items() if present),
    )


def _gml_tags(text: bytes) -> tuple[Tag, ...]:
    """GeoTIFF's tags for a grid with an EPSG code that is not rotated, such as Sentinel-2's."""
    grid = text.partition(b"origin>")[2][:4096]
    code = re.search(rb"EPSG(?::[\d.]*:|:|/0/)(\d{4,5})\b", grid + text[:4096])
    pairs = re.findall(_GML_PAIR % rb"(?:pos|coordinates|offsetVector)", grid)
    if not code or len(pairs) < 3 or int(code[1]) >= 2**15:
        return ()
    vectors = np.array([[float(number) for number in pair] for pair in pairs[:3]])
    if vectors[1, 0] == 0:  # the system names north before east
        vectors = vectors[:, ::-1]
    (x, y), (width, tilt), (slant, height) = vectors
    if tilt or slant or not width > 0 > height or abs(vectors).max() > 1e30:
        return ()
    # Without EPSG's tables, degrees are told from metres by their size.
    in_degrees = abs(x) <= 360 and abs(y) <= 90 and (width < 0.01 or int(code[1]) // 1000 == 4)
    corner = x - width / 2, width, 0, y - height / 2, 0, height  # GML's origin is a pixel's centre
    return geo.placed(geo.in_system((), int(code[1]), projected=not in_degrees), corner)


def _resolution(data: bytes | None) -> Resolution | None:
    y, y_divisor, x, x_divisor, y_power, x_power = struct.unpack(">4H2b", data or bytes(10))
    if 0 in (y, y_divisor, x, x_divisor) or max(abs(x_power), abs(y_power)) > 9:
        return None
    return Resolution(
        Fraction(x, 100 * x_divisor) * Fraction(10) ** x_power,
        Fraction(y, 100 * y_divisor) * Fraction(10) ** y_power,
        CENTIMETRE,
    )


def _resolution_box(resolution: Resolution) -> bytes:
    fractions, powers = list[int](), []
    for density in reversed(resolution.per(CENTIMETRE)):
        power = math.floor(math.log10(density)) + 1
        fractions += (density / Fraction(10) ** power).limit_denominator(0xFFFF).as_integer_ratio()
        powers.append(power + 2)
    return box(b"res ", box(b"resc", struct.pack(">4H2b", *fractions, *powers)))


def _geotiff(tags: list[Tag]) -> bytes:
    """GeoJP2 keeps the tags in a TIFF of one pixel."""
    picture = {256: 1, 257: 1, 258: 8, 259: 1, 262: 1, 273: 8, 277: 1, 278: 1, 279: 1}
    tags = [*(Tag.of(code, LONG, value) for code, value in picture.items()), *tags]
    return file_start(10) + bytes(2) + encode_directory(tags, 10)[0]


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    _, rows, columns, bands = header.shape
    samples, stream = bands + header.has_alpha, j2k.encode(image)
    colour = metadata.layout.colour if header.colour == "bands" else header.colour
    space = struct.pack(">B2x", _PROFILE) + metadata.icc if metadata.icc else _enumerated(colour)
    described = [
        box(b"ihdr", struct.pack(">IIHBB2x", rows, columns, samples, stream[42], 7)),
        box(b"colr", space),
    ]
    if samples > (primaries := COLOUR_BANDS[colour]):
        roles = [(_COLOUR, index + 1) for index in range(primaries)]
        roles += [(_UNSPECIFIED,) * 2] * (bands - primaries) + (
            [(_ALPHA, 0)] if header.has_alpha else []
        )
        table = (struct.pack(">3H", index, *role) for index, role in enumerate(roles))
        described.append(box(b"cdef", struct.pack(">H", samples), *table))
    if metadata.resolution and metadata.resolution.unit != NO_UNIT:
        described.append(_resolution_box(metadata.resolution))
    place = [tag for tag in metadata.tiff_tags if tag.code in GEO_TAGS]
    blocks = {_GEOTIFF: _geotiff(place) if place else b"", _EXIF: metadata.exif, _XMP: metadata.xmp}
    return b"".join(
        [
            box(b"jP  ", b"\r\n\x87\n"),
            box(b"ftyp", b"jp2 \0\0\0\0jp2 "),
            box(b"jp2h", *described),
            *(box(b"uuid", key, block) for key, block in blocks.items() if block),
            box(b"jp2c", stream),
        ]
    )


JP2 = replace(
    j2k.J2K,
    open=open_stored,
    encode=encode,
    holds=(*PHOTO, *TRANSPARENT, "bands", "CMYK", "resolution", "georeference"),
)
