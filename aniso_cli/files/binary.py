"""Bytes at given positions of a file, and rows of samples packed into bytes."""

import io
import threading
from typing import BinaryIO

import numpy as np

from aniso_cli.errors import InputError

MOST_FRAMES = 100_000
MOST_CHUNKS = 300_000
MOST_METADATA_BYTES = 64 * 2**20
# Longer chunks of pixels are not counted, since a large image needs any number of them.
SHORT_CHUNK_BYTES = 1024
_FREE_PIXELS, _PIXELS_PER_BYTE = 2**24, 2**14


def damaged(cause: str) -> InputError:
    return InputError(f"{cause}; copy or export the file again")


def unsupported(what: str) -> InputError:
    return InputError(f"{what} is not supported; convert the file to TIFF or PNG")


class Quota:
    """Counts what a file holds besides its pixels, and refuses it at the first limit passed."""

    def __init__(self) -> None:
        self.frames = self.chunks = self.metadata_bytes = 0

    def spend(self, chunks: int = 1, metadata_bytes: int = 0, frames: int = 0) -> None:
        self.chunks += chunks
        self.metadata_bytes += metadata_bytes
        self.frames += frames
        if self.frames > MOST_FRAMES:
            raise InputError(f"it has more than the limit of {MOST_FRAMES:,} frames; split it")
        if self.chunks > MOST_CHUNKS:
            raise InputError(f"it has more than the limit of {MOST_CHUNKS:,} chunks; save it anew")
        if self.metadata_bytes > MOST_METADATA_BYTES:
            raise InputError(
                f"it has more than the limit of {MOST_METADATA_BYTES >> 20} MiB of metadata; "
                "save it without"
            )


class Reader:
    """Random access to a seekable file, or to a file's bytes, from any thread."""

    def __init__(self, file: BinaryIO | bytes) -> None:
        self.file = io.BytesIO(file) if isinstance(file, bytes) else file
        self.size = self.file.seek(0, io.SEEK_END)
        self._lock = threading.Lock()

    def require(self, end: int) -> None:
        if end > self.size:
            raise damaged(f"truncated: it has {self.size} bytes and needs at least {end}")

    def read(self, offset: int, count: int) -> bytes:
        self.require(offset + count)
        with self._lock:
            self.file.seek(offset)
            data = self.file.read(count)
        if len(data) < count:
            raise damaged("truncated while it was being read")
        return data

    def head(self, count: int) -> bytes:
        return self.read(0, min(count, self.size))

    def whole(self) -> bytes:
        return self.read(0, self.size)

    def require_room(self, claimed_bytes: int, best_ratio: int) -> None:
        """Refuse a claim that even the codec's best compression cannot fit into the file."""
        if claimed_bytes > best_ratio * self.size:
            raise damaged(
                f"truncated or corrupt: its header claims more pixels than {self.size} bytes hold"
            )

    def require_content(self, pixels: int) -> None:
        """For codecs that hold a blank image of any size in a few bytes."""
        if pixels > _FREE_PIXELS + _PIXELS_PER_BYTE * self.size:
            raise damaged(f"corrupt or blank: it claims {pixels:,} pixels in {self.size} bytes")


def pack_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """Each row of unsigned samples as bytes: `bits` a sample, high bit first, padded at its end."""
    octets = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)
    if bits == 8 * rows.itemsize:
        return octets
    if bits == 1:
        return np.packbits(rows, axis=1)
    every_bit = np.unpackbits(octets, axis=1).reshape(*rows.shape, -1)
    return np.packbits(every_bit[..., -bits:].reshape(len(rows), -1), axis=1)
