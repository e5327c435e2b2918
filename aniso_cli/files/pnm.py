"""PBM, PGM, PPM and PFM, with their values as stored. Pillow rescales or cuts 16-bit ones."""

import re
from dataclasses import replace

import numpy as np

from aniso_cli.errors import InputError

from .binary import Reader, damaged, pack_rows
from .codec import WHOLE, Codec, own_peak
from .header import Header
from .image import Image
from .metadata import Metadata
from .stored import ReadOptions, Stored, sample_bytes, stored_whole

_FIELD = rb"(?:\s|#[^\r\n]*+)++([^\s#]++)"
_COMMENT = rb"# ?([^\r\n]*)"
_LONGEST_HEADER = 1 << 20


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    head = reader.head(_LONGEST_HEADER)
    kind = chr(head[1])
    match = re.match(b"P." + _FIELD * (2 if kind in "14" else 3) + rb"(?:#[^\r\n]*)?\s", head)
    if not match and reader.size > len(head):
        raise damaged("corrupt PNM, or its header is longer than the limit of 1 MiB")
    if not match:
        raise damaged("corrupt or truncated PNM (its header is incomplete)")
    columns, rows, start = int(match[1]), int(match[2]), match.end()
    options.check_size(1, max(rows, 0), columns)
    shape = (1, rows, columns, 3 if kind in "36F" else 1)
    if kind in "Ff":
        scale = float(match[3])
        header = replace(Header.plain(shape, "f4"), metadata=Metadata(pfm_scale=abs(scale) or 1.0))
        order = "<" if scale < 0 else ">"
    else:
        peak = 1 if kind in "14" else int(match[3])
        if not 0 < peak < 2**16:
            raise damaged(f"corrupt PNM (its maximum value is {peak})")
        header = replace(
            Header.plain(shape, "u1" if peak < 256 else "u2"),
            peak=float(peak),
            metadata=Metadata(comment=b"\n".join(re.findall(_COMMENT, match[0]))),
        )
        order = ">"
    if kind in "123":
        reader.require(start + rows * columns * shape[3])
        return stored_whole(header, lambda: _from_text(reader, start, header, kind), copies=16)
    size = rows * -(-columns // 8) if kind == "4" else sample_bytes(header)
    reader.require(start + size)
    if re.match(rb"\s*P[1-6Ff]\s", reader.read(start + size, min(8, reader.size - start - size))):
        raise InputError("it holds several images in a row; split it, as with pnmsplit")

    def decode() -> np.ndarray:
        raw = np.frombuffer(reader.read(start, size), order + header.dtype.char)
        raw = raw.reshape(rows, -1)
        if kind == "4":
            return np.unpackbits(~raw, axis=1, count=columns)
        return _checked(raw[::-1] if kind in "Ff" else raw, header)

    return stored_whole(header, decode, copies=1)


def _from_text(reader: Reader, start: int, header: Header, kind: str) -> np.ndarray:
    text = re.sub(_COMMENT, b"", reader.read(start, reader.size - start))
    if kind == "1":
        numbers = ord("1") - np.frombuffer(b"".join(text.split()), np.uint8)
    else:
        numbers = np.fromiter((int(word[0]) for word in re.finditer(rb"\S+", text)), np.uint32)
    if numbers.size != np.prod(header.shape):
        raise damaged(
            f"corrupt or truncated PNM ({numbers.size} of {np.prod(header.shape)} values)"
        )
    return _checked(numbers, header)


def _checked(values: np.ndarray, header: Header) -> np.ndarray:
    if header.peak and values.max() > header.peak:
        raise damaged(f"corrupt PNM (a value lies above its maximum of {header.peak:g})")
    return values.astype(header.dtype)


def encode(image: Image) -> bytes:
    header = image.header
    _, rows, columns, bands = header.shape
    pixels = image.pixels.reshape(rows, -1)
    if header.limits is None:
        start = f"P{'f' if bands == 1 else 'F'}\n{columns} {rows}\n{-header.metadata.pfm_scale}\n"
        return start.encode() + pixels[::-1].astype("<f4").tobytes()
    lines = header.metadata.comment.splitlines()
    comment = b"".join(b"# " + line + b"\n" for line in lines)
    if (header.opaque, bands) == (1, 1):
        return b"P4\n%s%d %d\n" % (comment, columns, rows) + pack_rows(1 - pixels, 1).tobytes()
    fields = (5 if bands == 1 else 6, comment, columns, rows, int(header.opaque))
    return b"P%d\n%s%d %d\n%d\n" % fields + pack_rows(pixels, 8 * pixels.itemsize).tobytes()


# With so long a comment the header stays within our own limit, however short its lines.
PNM = Codec(open_stored, encode, WHOLE, ("comment",), room={"comment": 2**18}, peak=own_peak)
PFM = Codec(open_stored, encode, ("float32",))
