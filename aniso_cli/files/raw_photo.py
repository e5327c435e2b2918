"""A camera's raw file, developed by LibRaw through rawpy without any noise reduction."""

import io
import operator
from dataclasses import replace

import numpy as np
import rawpy

from . import exif
from .binary import Reader, damaged, unsupported
from .codec import Codec
from .header import Header
from .ifd import Directories
from .metadata import Metadata
from .stored import ReadOptions, Stored, stored_whole
from .tiff import tags

# EXIF's orientation for each of LibRaw's flips.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_SRGB_CURVE = (2.4, 12.92)


def _metadata(reader: Reader) -> Metadata:
    """Most raw files are TIFFs, whose tags also tell of a cut before LibRaw prints about it."""
    if reader.head(4) not in (b"II*\0", b"MM\0*"):
        return Metadata(lost=("camera's metadata",))
    for page in tags.sensor_pages(reader):
        reader.require(max(map(operator.add, *tags.segments_in(page)), default=0))
    directories = Directories(reader)
    first = exif.with_children(directories.tags(directories.first, skip_broken=True), directories)
    found = tags.metadata_in(first)
    return Metadata(exif=found.exif, xmp=found.xmp)


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    metadata = _metadata(reader)
    try:
        photo = rawpy.imread(io.BytesIO(reader.whole()))
    except rawpy.LibRawFileUnsupportedError as error:
        raise damaged("corrupt raw photo, or of a camera that LibRaw does not know") from error
    sizes = photo.sizes
    options.check_size(1, sizes.height, sizes.width)
    reader.require_room(sizes.height * sizes.width, 256)
    header = Header.plain((1, sizes.height, sizes.width, min(photo.num_colors, 3)), np.uint16)

    def decode() -> np.ndarray:
        samples: np.ndarray = photo.postprocess(
            output_bps=16, use_camera_wb=True, no_auto_bright=True, gamma=_SRGB_CURVE, user_flip=0
        )
        if samples.shape[:2] != header.shape[1:3]:
            raise unsupported("a sensor with oblong or slanted pixels")
        return samples

    stored = stored_whole(replace(header, metadata=metadata), decode, 5, close=photo.close)
    return replace(stored, orientation=_ORIENTATIONS[sizes.flip % 8])


RAW = Codec(open_stored)
