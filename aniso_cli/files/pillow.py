"""What the formats that Pillow decodes have in common."""

import io
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import PIL.Image

from . import exif
from .binary import Reader, damaged
from .header import Header, plain_stack
from .metadata import Metadata
from .stored import Stored, stored_whole

PIL.Image.MAX_IMAGE_PIXELS = None  # `ReadOptions.max_pixels` takes the place of this guard
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")

DEFAULT_DURATION = 100.0
_COLOURS = {
    "1": ("grey", 1),
    "L": ("grey", 1),
    "RGB": ("rgb", 3),
    "RGBA": ("rgb", 3),
    "CMYK": ("cmyk", 4),
}


def open_picture(reader: Reader, name: str) -> PIL.Image.Image:
    reader.file.seek(0)
    try:
        return PIL.Image.open(reader.file, formats=[name])
    except PIL.UnidentifiedImageError as error:
        raise damaged(f"corrupt or truncated {name} (its header cannot be read)") from error


def photo_metadata(picture: PIL.Image.Image) -> Metadata:
    info = picture.info
    return Metadata(
        icc=info.get("icc_profile") or b"",
        exif=info.get("exif", b"").removeprefix(exif.PREFIX),
        xmp=info.get("xmp", b""),
        comment=info.get("comment", b""),
    )


def stored_picture(
    opened: Callable[[], PIL.Image.Image],
    shape: tuple[int, int, int],
    mode: str,
    metadata: Metadata,
    notes: tuple[str, ...] = (),
) -> Stored:
    """A picture's first frames, to be decoded in `mode`. It need not be opened before that."""
    frames, (colour, bands) = shape[0], _COLOURS[mode]
    header = replace(
        Header.plain((*shape, bands), np.uint8),
        peak=1.0 if mode == "1" else 255.0,
        stack=plain_stack(frames, "T" if metadata.durations else "I"),
        colour=colour,
        has_alpha=mode == "RGBA",
        metadata=metadata,
    )

    def decode() -> np.ndarray:
        picture = opened()
        samples = np.empty((*shape, bands + header.has_alpha), np.uint8)
        for index, frame in enumerate(samples):
            picture.seek(index)
            shown = picture if picture.mode == mode else picture.convert(mode)
            frame[...] = np.asarray(shown).reshape(frame.shape)
        picture.close()
        return samples

    # Pillow keeps up to four bytes a pixel, and copies them twice on the way out.
    return stored_whole(header, decode, 2 if frames > 8 else 5, notes)


def picture_of(frame: np.ndarray, mode: str) -> PIL.Image.Image:
    return PIL.Image.frombytes(mode, (frame.shape[1], frame.shape[0]), frame.tobytes())


def as_colour(frame: np.ndarray) -> np.ndarray:
    """A frame of grey or RGB samples, with or without alpha, as RGB or RGBA."""
    return frame if frame.shape[2] > 2 else frame[..., [0, 0, *range(frame.shape[2])]]


def saved(picture: PIL.Image.Image, name: str, **options: object) -> bytes:
    file = io.BytesIO()
    picture.save(file, name, **options)
    return file.getvalue()
