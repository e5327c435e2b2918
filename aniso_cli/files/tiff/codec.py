"""TIFF, which holds every image."""

from dataclasses import replace
from typing import BinaryIO

import numpy as np

from aniso_cli.errors import InputError

from ..binary import Reader
from ..codec import PHOTO, TRANSPARENT, Codec, own_peak
from ..header import Header
from ..image import Image
from ..raw import NUMBERS
from ..stored import ReadOptions, Stored
from .description import page_samples
from .write import page_colour, write_tiff


def _open(reader: Reader, options: ReadOptions) -> Stored:
    from .read import open_stored  # with tifffile, which writing does without

    return open_stored(reader, options)


def write_whole(file: BinaryIO, image: Image) -> list[str]:
    bands = image.header.shape[3] // image.header.metadata.layout.channels

    def read(frame: int, channel: int, rows: slice, columns: slice) -> Image:
        window = image.window(slice(frame, frame + 1), rows, columns)
        return replace(window, pixels=window.pixels[..., channel * bands :][..., :bands])

    return write_tiff(file, image.header, read, masked=image.mask is not None)


def _changes(header: Header) -> list[str]:
    storage, peak = header.metadata.storage, TIFF.written_peak(header) or 0
    is_lossy = storage.compression == "jpeg"
    plain = (page_samples(header), page_colour(header)) in ((1, "grey"), (3, "rgb"))
    if is_lossy and not (plain and peak == 255 and header.dtype == np.uint8):
        raise InputError(
            "--compression jpeg holds only 8-bit grey or RGB without alpha; use deflate or zstd"
        )
    found = {
        f"values are kept, but TIFF shows {2 ** peak.bit_length() - 1} as white and not {peak}; "
        "use --dtype to scale them": peak & (peak + 1),
        "JPEG is lossy, so missing pixels change; use another --compression": (
            is_lossy and (header.nodata or header.nodata_colour)
        ),
        "--quality has no effect without --compression jpeg": storage.quality and not is_lossy,
    }
    return [warning for warning, applies in found.items() if applies]


TIFF = Codec(
    _open,
    dtypes=("float16", *NUMBERS),
    holds=(
        *PHOTO, *TRANSPARENT, "stack", "bands", "CMYK", "Lab", "tags", "windows", "world file",
        "comment", "software", "resolution", "pixel shape", "frame timing", "georeference",
        "nodata value", "ImageJ or OME metadata", "axis names", "min-is-white label", "IPTC block",
    ),
    longest_side=2**32 - 1,
    peak=own_peak,
    changes=_changes,
    options=("axes", "compression", "quality"),
    write=write_whole,
)  # fmt: skip
