"""What each format's reader is given, and what it hands back."""

import math
from collections.abc import Callable
from dataclasses import field
from typing import Any

import numpy as np

from aniso_cli.errors import InputError, OptionError
from aniso_cli.frozen import frozen

from . import exif
from .binary import damaged
from .header import Header
from .metadata import Metadata

MAX_PIXELS = 50_000_000_000

Window = tuple[slice, slice, slice]  # frames, rows, columns; each with a start and a stop
Samples = tuple[np.ndarray, np.ndarray | None]  # the samples with alpha last, and the mask


@frozen
class ReadOptions:
    axes: str | None = None
    nodata: tuple[float, ...] = ()
    alpha: str = "auto"  # or "band"
    max_pixels: int = MAX_PIXELS
    #: Of the outputs that are made from it.
    compression: str | None = None
    quality: int | None = None
    #: Which image of a TIFF that holds several. Without it, such a file raises `SeveralImages`.
    image: int | None = None
    #: Remembers each file's list of images, so that opening all in turn takes linear time.
    listings: dict[object, Any] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.alpha not in ("auto", "band"):
            raise OptionError(f"--alpha {self.alpha} is unknown; use auto or band")
        if self.axes is None:
            return
        axes = self.axes.upper()
        if not (axes.isascii() and axes.isalpha() and axes.count("Y") == axes.count("X") == 1):
            raise OptionError(
                f"--axes {self.axes} must be letters with one Y and one X; "
                "name each axis in the file's order, as in TYX, ZYX, CYX or YXC"
            )

    def check_size(self, frames: int, rows: int, columns: int) -> None:
        count = frames * rows * columns
        if count <= 0:
            raise damaged(f"its header claims an empty image of {columns} × {rows} pixels")
        if count > self.max_pixels:
            raise InputError(
                f"its header claims {count:,} pixels, above the limit of {self.max_pixels:,}; "
                "if that is right, raise --max-pixels"
            )


class SeveralImages(InputError):
    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count

    def __str__(self) -> str:
        return f"holds {self.count} images where one is needed; split it, as with tiffsplit"


@frozen
class Stored:
    """An opened file, with rows and columns as they are stored."""

    header: Header
    read: Callable[[Window], Samples]
    read_bytes: int
    streams: bool = False
    orientation: int = 1
    warnings: tuple[str, ...] = ()
    close: Callable[[], None] | None = None
    #: Its colours come from a palette, of which it may use only the greys.
    is_indexed: bool = False
    #: Its pixels were compressed with loss.
    is_lossy: bool = False
    #: Gives the file with other metadata, where encoding its pixels again would change them.
    repack: Callable[[Metadata], bytes] | None = None


def sample_bytes(header: Header) -> int:
    """The size of all samples of the image, alpha included."""
    samples = header.shape[3] + header.has_alpha
    return math.prod(header.shape[:3]) * samples * header.dtype.itemsize


def stored_whole(
    header: Header, decode: Callable[[], np.ndarray], copies: int, **traits: Any
) -> Stored:
    """A file that `decode` yields in one piece, holding up to `copies` of it while it works."""

    def read(window: Window) -> Samples:
        return decode().reshape(*header.shape[:3], header.shape[3] + header.has_alpha)[window], None

    orientation = exif.orientation_in(header.metadata.exif)
    return Stored(header, read, copies * sample_bytes(header), False, orientation, **traits)
