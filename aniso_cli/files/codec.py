"""How a format's module says what it does, and what its files can hold."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import field, replace
from typing import BinaryIO

import numpy as np

from aniso_cli.frozen import frozen

from . import xmp
from .binary import Reader
from .header import Header
from .image import Image
from .metadata import Metadata
from .stored import ReadOptions, Stored

PHOTO = ("ICC profile", "EXIF", "XMP")
TRANSPARENT = ("alpha", "mask")
WHOLE = ("uint8", "uint16")
#: Takes a video's frames in turn.
Filming = AbstractContextManager[Callable[[np.ndarray], None]]


def own_peak(header: Header) -> int:
    return int(header.opaque)


def whole_bytes(header: Header) -> int:
    return int(256**header.dtype.itemsize - 1)


@frozen
class Codec:
    open: Callable[[Reader, ReadOptions], Stored]
    #: It gets straight alpha, the format's white level, and only the metadata that fits.
    encode: Callable[[Image], bytes] | None = None
    dtypes: tuple[str, ...] = ("uint8",)
    #: In the words of `losses`, which names the rest in a warning or a refusal.
    holds: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1
    #: The most bytes of a block of `Metadata`.
    room: Mapping[str, int] = field(default_factory=dict)
    #: The white level that unsigned values are scaled to.
    peak: Callable[[Header], int] = whole_bytes
    #: What it cannot hold of this image, in spite of `holds`.
    lacks: Callable[[Header], list[str]] = lambda header: []
    #: Warnings on how the file will differ from the image. Raises `InputError` to refuse it.
    changes: Callable[[Header], list[str]] = lambda header: []
    #: Those of --axes, --compression and --quality that it heeds.
    options: tuple[str, ...] = ()
    #: About how many copies of an image its writer holds, as measured.
    copies: int = 4
    #: In place of `encode`, for an image as it is. It returns warnings.
    write: Callable[[BinaryIO, Image], list[str]] | None = None
    #: For video, which gets the sound of another; and the memory that this takes.
    film: Callable[[BinaryIO, Header, Reader | None], Filming] | None = None
    film_bytes: Callable[[Header], int] = lambda header: 0

    def written_peak(self, header: Header) -> int | None:
        return self.peak(header) if header.dtype.kind == "u" else None

    def too_long(self, metadata: Metadata) -> list[str]:
        return [name for name, most in self.room.items() if len(getattr(metadata, name)) > most]

    def fitted(self, metadata: Metadata) -> Metadata:
        """Without the blocks that are too long; with the note in XMP, if that is its place."""
        emptied: dict = dict.fromkeys(self.too_long(metadata), b"")
        metadata = replace(metadata, **emptied)
        if "XMP" not in self.holds or "software" in self.holds:
            return metadata
        noted = replace(metadata, xmp=xmp.with_event(metadata.xmp, metadata.history))
        return metadata if self.too_long(noted) else noted
