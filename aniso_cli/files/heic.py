"""HEIC, which is only read, through pillow-heif."""

from dataclasses import replace
from typing import Any

import numpy as np
import pillow_heif

from . import exif, xmp
from .binary import Quota, Reader
from .boxes import boxes
from .codec import Codec
from .header import Header
from .metadata import Metadata, colour_tags
from .stored import ReadOptions, Stored, stored_whole


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    # libheif notices a cut only when it decodes.
    names = {each.path for each in boxes(reader, {b"meta": 4}, Quota())}
    file = pillow_heif.open_heif(reader.whole(), False, hdr_to_16bit=False)
    picture: Any = file[file.primary_index]
    (columns, rows), info = picture.size, picture.info
    options.check_size(1, rows, columns)
    reader.require_content(rows * columns)
    # The container's own turn counts, and libheif applies it.
    block = (info["exif"] or b"").removeprefix(exif.PREFIX)
    if (orientation := exif.orientation_in(block)) > 1:
        block = exif.upright(block, transposed=orientation >= 5)
    tags = info.get("nclx_profile") or {}
    metadata = Metadata(
        icc=info.get("icc_profile") or b"",
        exif=block,
        xmp=xmp.upright(info.get("xmp") or b""),
        premultiplied=picture.premultiplied_alpha,
        png_chunks=colour_tags(tags.get("color_primaries"), tags.get("transfer_characteristics")),
    )
    dropped = {
        "further pictures": len(file) > 1 or b"moov" in names,
        "depth map": info["depth_images"],
        "gain map or mattes": info.get("aux"),
    }
    shape = 1, rows, columns, 3 if "RGB" in picture.mode else 1
    header = replace(
        Header.plain(shape, "u1" if info["bit_depth"] <= 8 else "u2"),
        peak=float(2 ** max(info["bit_depth"], 8) - 1),
        has_alpha=picture.has_alpha,
        metadata=metadata.losing(*(name for name, present in dropped.items() if present)),
    )
    return stored_whole(header, lambda: np.array(picture), copies=4)


HEIC = Codec(open_stored)
