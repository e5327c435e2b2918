"""AVIF. imagecodecs has its depths and its lossless coding, and Pillow its metadata."""

import struct
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from aniso_cli.errors import InputError

from .binary import Quota, Reader, damaged
from .boxes import box, boxes
from .codec import PHOTO, TRANSPARENT, WHOLE, Codec
from .header import Header, plain_stack
from .image import Image
from .metadata import Metadata, colour_tags
from .pillow import as_colour, open_picture, photo_metadata, picture_of, saved
from .stored import ReadOptions, Stored, stored_whole

_PARENTS = {b"meta": 4, b"stsd": 8, b"av01": 78} | dict.fromkeys(
    (b"iprp", b"ipco", b"moov", b"trak", b"edts", b"mdia", b"minf", b"stbl"), 0
)
_DEEP, _TWELVE_BITS, _GREY = 0x40, 0x20, 0x10
_XMP_TYPE = b"mimeXMP\0application/rdf+xml\0"


def _parts(reader: Reader, quota: Quota) -> dict[bytes, list[bytes]]:
    """The contents of the innermost boxes, by name."""
    parts: dict[bytes, list[bytes]] = {}
    for path, start, size in list(boxes(reader, _PARENTS, quota)):
        if (name := path[-4:]) not in (b"mdat", *_PARENTS):
            parts.setdefault(name, []).append(reader.read(start, size))
    return parts


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    quota = Quota()
    parts = _parts(reader, quota)
    if b"av1C" not in parts:
        raise damaged("corrupt or truncated AVIF (it has no image data)")
    # libavif searches its list of items for each item.
    if any(int.from_bytes(data[4 : 8 if data[0] else 6]) > 4096 for data in parts.get(b"iinf", ())):
        raise damaged("it has more than the limit of 4096 items")
    durations = _durations(parts, quota)
    picture: Any = open_picture(reader, "AVIF")
    frames, rows, columns = picture.n_frames, picture.height, picture.width
    options.check_size(frames, rows, columns)
    reader.require_content(rows * columns)
    metadata = photo_metadata(picture)
    quota.spend(0, len(metadata.exif) + len(metadata.xmp))
    if frames > 1:
        if len(durations) != frames:
            raise damaged(f"corrupt AVIF ({len(durations)} durations for {frames} frames)")
        repeats = parts.get(b"elst", [b"\0\0\0\1"])[0][3] & 1
        metadata = replace(metadata, durations=durations, plays=1 - repeats)
    for data in parts.get(b"colr", [])[:2]:
        if data.startswith(b"nclx") and not metadata.icc:
            metadata = replace(metadata, png_chunks=colour_tags(data[5], data[7]))
            break
    # Alpha has the picture's depth, and is always grey.
    flags = [data[2] for data in parts[b"av1C"]]
    bits = 8 if not flags[0] & _DEEP else 12 if flags[0] & _TWELVE_BITS else 10
    bands = 1 if all(each & _GREY for each in flags) else 3
    dropped = (["crop"] if b"clap" in parts else []) + (
        ["gain map"] if b"tmap" in parts[b"ftyp"][0] else []
    )
    dropped += ["depth map"] * any(b"depth" in data for data in parts.get(b"auxC", ()))
    header = replace(
        Header.plain((frames, rows, columns, bands), "u1" if bits == 8 else "u2"),
        peak=float(2**bits - 1),
        stack=plain_stack(frames, "T"),
        has_alpha=picture.mode == "RGBA",
        metadata=metadata.losing(*dropped),
    )

    def decode() -> np.ndarray:
        samples = imagecodecs.avif_decode(reader.whole())
        if samples.dtype != header.dtype or samples.max() > header.opaque:
            raise damaged(f"corrupt AVIF (its samples do not have the {bits} bits that it states)")
        return samples

    return stored_whole(header, decode, copies=4, is_lossy=True)


def _durations(parts: dict[bytes, list[bytes]], quota: Quota) -> tuple[float, ...]:
    if b"stts" not in parts:
        return ()
    media = parts[b"mdhd"][0]
    (ticks_per_second,) = struct.unpack_from(">I", media, 20 if media[0] else 12)
    durations: list[float] = []
    for count, ticks in struct.iter_unpack(">II", parts[b"stts"][0][8:]):
        quota.spend(frames=count)
        durations += [1000 * ticks / ticks_per_second] * count
    return tuple(durations)


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    if header.shape[0] > 1:
        return _animation(image)
    primaries, transfer, *_ = dict(metadata.png_chunks).get(b"cICP", b"").ljust(2, b"\2")
    samples, quality, planes = image.samples(), metadata.storage.quality or 100, None
    if quality < 100 and header.shape[3] == 1:  # imagecodecs writes one band only without loss
        samples, planes = as_colour(samples[0]), "yuv400"
    file = imagecodecs.avif_encode(
        samples,
        level=quality,
        pixelformat=planes,
        speed=9,
        bitspersample=int(header.opaque).bit_length(),
        primaries=primaries,
        transfer=transfer,
    )
    return _with_metadata(bytes(file), metadata)


def _animation(image: Image) -> bytes:
    """Only Pillow writes durations. It gets no EXIF, on whose orientation it can crash."""
    metadata, samples = image.header.metadata, image.samples()
    first, *others = map(picture_of, samples)
    file = saved(
        first,
        "AVIF",
        save_all=True,
        append_images=others,
        duration=[max(round(duration), 1) for duration in metadata.durations],
        quality=metadata.storage.quality or 100,
        subsampling="4:0:0" if samples.shape[3] == 1 else "4:4:4",
        icc_profile=metadata.icc,
        xmp=metadata.xmp,
    )
    undated = bytearray(file)  # so that a run can be repeated byte for byte
    for path, start, _ in boxes(Reader(file), _PARENTS, Quota()):
        if path.endswith((b"mvhd", b"tkhd", b"mdhd")):
            length = 16 if file[start] else 8
            undated[start + 4 : start + 4 + length] = bytes(length)
    return bytes(undated)


def _with_metadata(file: bytes, metadata: Metadata) -> bytes:
    """libavif's still picture, which is item 1, with a profile and items for EXIF and XMP."""
    reader = Reader(file)
    parts = {
        path[-4:]: file[start : start + size]
        for path, start, size in boxes(reader, {b"meta": 4, b"iprp": 0}, Quota())
    }
    places = struct.iter_unpack(">H4xII", parts[b"iloc"][8:])
    items = {number: file[start : start + size] for number, start, size in places}
    names, links = parts[b"iinf"][6:], parts.get(b"iref", bytes(4))
    blocks = {b"ExifExif\0": metadata.exif and bytes(4) + metadata.exif, _XMP_TYPE: metadata.xmp}
    for kind, block in blocks.items():
        if block:
            items[number := len(items) + 1] = block
            names += box(b"infe", struct.pack(">B3xH2x", 2, number), kind)
            links += box(b"cdsc", struct.pack(">3H", number, 1, 1))
    properties, uses = parts[b"ipco"], bytearray(parts[b"ipma"])
    if metadata.icc:
        properties += box(b"colr", b"prof", metadata.icc)
        uses[10] += 1
        uses.insert(10 + uses[10], len(list(boxes(Reader(properties), {}, Quota()))))

    def before_items(position: int) -> bytes:
        table = struct.pack(">4xBxH", 0x44, len(items))
        for number, item in items.items():
            table += struct.pack(">H2xHII", number, 1, position, len(item))
            position += len(item)
        described = [
            box(b"hdlr", parts[b"hdlr"]),
            box(b"pitm", parts[b"pitm"]),
            box(b"iloc", table),
            box(b"iinf", struct.pack(">4xH", len(items)), names),
            box(b"iref", links) if len(items) > 1 else b"",
            box(b"iprp", box(b"ipco", properties), box(b"ipma", bytes(uses))),
        ]
        return box(b"ftyp", parts[b"ftyp"]) + box(b"meta", bytes(4), *described)

    return before_items(len(before_items(0)) + 8) + box(b"mdat", *items.values())


def _lacks(header: Header) -> list[str]:
    tags = dict(header.metadata.png_chunks).get(b"cICP", b"")
    if header.shape[0] == 1:
        return ["narrow range of its values"] if tags[3:] == b"\0" else []
    return (["animation's EXIF"] if header.metadata.exif else []) + (
        ["animation's colour tags"] if tags else []
    )


def _changes(header: Header) -> list[str]:
    is_animation = header.shape[0] > 1
    if header.opaque > 4095 or (is_animation and header.dtype.itemsize > 1):
        raise InputError(
            "AVIF cannot hold more than 12 bits, or 8 in an animation; "
            "write a .png or .tif, or convert with --dtype uint8"
        )
    return (
        ["an AVIF animation is slightly lossy and loops for ever; write a .png"]
        if is_animation
        else []
    )


AVIF = Codec(
    open_stored,
    encode,
    WHOLE,
    (*PHOTO, *TRANSPARENT, "animation", "frame timing", "colour tags"),
    longest_side=16_384,
    peak=lambda header: (
        255 if header.dtype.itemsize == 1 else 1023 if header.opaque < 1024 else 4095
    ),
    lacks=_lacks,
    changes=_changes,
    options=("quality",),
    copies=11,
)
