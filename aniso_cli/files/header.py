"""All that is known of an image before its pixels are read."""

import math
from dataclasses import field, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

from . import gdal
from .geo import Geo, geo_of
from .metadata import PNG_SIGNED, Metadata

COLOUR_BANDS = {"grey": 1, "rgb": 3, "lab": 3, "cmyk": 4}


def full_peak(dtype: np.dtype) -> float | None:
    return None if dtype.kind == "f" else float(np.iinfo(dtype).max)


def plain_stack(frames: int, name: str = "I") -> tuple[tuple[str, int], ...]:
    return ((name, frames),) if frames > 1 else ()


@frozen
class Header:
    shape: tuple[int, int, int, int]  # frames, rows, columns, bands; as displayed, without alpha
    dtype: np.dtype
    peak: float | None = None  # the white level of an integer type
    stack: tuple[tuple[str, int], ...] = ()  # named frame axes, slowest first
    colour: str = "grey"  # or "rgb", "cmyk", "lab", "bands"
    has_alpha: bool = False
    nodata: tuple[float, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)

    @classmethod
    def plain(cls, shape: tuple[int, ...], dtype: DTypeLike) -> "Header":
        """The header of a generated image; three bands are RGB."""
        frames, rows, columns, bands = shape
        kind = np.dtype(dtype).newbyteorder("=")
        colour = {1: "grey", 3: "rgb"}.get(bands, "bands")
        return cls(
            (frames, rows, columns, bands), kind, full_peak(kind), plain_stack(frames), colour
        )

    def having(self, **metadata: Any) -> "Header":
        return replace(self, metadata=replace(self.metadata, **metadata))

    @property
    def is_bare_grey(self) -> bool:
        return self.shape[3] == 1 and not self.has_alpha and not self.metadata.has_mask

    @property
    def is_raised(self) -> bool:
        """Whether a PNG may hold its signed values, as larger ones."""
        return self.dtype == np.int16 and PNG_SIGNED in self.metadata.png_chunks

    @property
    def limits(self) -> tuple[float, float] | None:
        """The lowest and highest value that can be stored; None for floats."""
        if self.dtype.kind == "f":
            return None
        info = np.iinfo(self.dtype)
        return float(info.min), float(self.peak or info.max)

    @property
    def pixel_bytes(self) -> int:
        """The memory that a pixel takes, with alpha and mask."""
        return (self.shape[3] + self.has_alpha) * self.dtype.itemsize + self.metadata.has_mask

    @property
    def opaque(self) -> float:
        """The alpha of a pixel that covers its background."""
        return self.limits[1] if self.limits else 1.0

    @property
    def frame_spacing(self) -> float | None:
        """The Z step in pixel widths, if the file says."""
        return self.metadata.frame_spacing

    @property
    def geo(self) -> Geo | None:
        return geo_of(self.metadata.tiff_tags)

    @property
    def nodata_colour(self) -> tuple[float, ...]:
        """A value for each band: a pixel that has them all is missing."""
        colour = [self.storable(value) for value in gdal.nodata_colour(self.metadata.tiff_tags)]
        values = tuple(value for value in colour if value is not None)
        return values if len(values) == len(colour) == self.shape[3] else ()

    def gain_to(self, other: "Header") -> float:
        """The factor on values that go to `other`: 1, except between unsigned integers."""
        return other.opaque / self.opaque if self.dtype.kind == other.dtype.kind == "u" else 1.0

    def storable(self, value: float) -> float | None:
        """`value` as a sample holds it, or None if no sample can."""
        if self.limits:
            low, high = self.limits
            return float(value) if low <= value <= high and value == int(value) else None
        if not math.isfinite(value):
            return math.nan if math.isnan(value) else value
        with np.errstate(over="ignore"):
            rounded = float(self.dtype.type(value))
        return rounded if math.isfinite(rounded) else None

    def toggled(self, value: Any) -> Any:
        """From stored values to those in memory, or back: unsigned min-is-white is inverted."""
        is_inverted = self.metadata.min_is_white and self.dtype.kind == "u"
        return self.opaque - value if is_inverted else value

    def converted(self, dtype: DTypeLike) -> "Header":
        """The header for another sample type. Its nodata values match this one's in order."""
        kind = np.dtype(dtype).newbyteorder("=")
        if (kind, full_peak(kind)) == (self.dtype, self.peak):
            return self.having(is_packed=False)
        if self.colour == "lab":
            raise InputError("Lab colours are encoded anew for each type; leave out --dtype")
        target = replace(self, dtype=kind, peak=full_peak(kind))
        gain = self.gain_to(target)
        metadata = replace(self.metadata.retyped(gain), is_packed=False)
        if self.nodata_colour:
            colour = [target._nearest_nodata(value * gain) for value in self.nodata_colour]
            metadata = metadata.retagged(lambda tags: gdal.with_nodata_colour(tags, colour))
        if (kind.kind == "u") != (self.dtype.kind == "u"):
            metadata = replace(metadata, min_is_white=False)
        nodata = tuple(target._nearest_nodata(value * gain) for value in self.nodata)
        return replace(target, nodata=nodata, metadata=metadata)

    def _nearest_nodata(self, value: float) -> float:
        if self.limits is None:
            stored = self.storable(value)
            return math.nan if stored is None else stored
        low, high = self.limits
        return low if math.isnan(value) else float(round(min(max(value, low), high)))

    def for_map(self, bands: int) -> "Header":
        """The header for float32 measurements at this image's pixels."""
        return Header(
            shape=(*self.shape[:3], bands),
            dtype=np.dtype(np.float32),
            stack=self.stack,
            colour="grey" if bands == 1 else "bands",
            nodata=(math.nan,),
            metadata=self.metadata.for_map(bands),
        )

    def for_mask(self) -> "Header":
        """The header for a black and white picture at this image's pixels."""
        like_map = self.for_map(1).having(is_map=False)
        return replace(like_map, dtype=np.dtype(np.uint8), peak=255.0, nodata=())

    def with_matte_as_alpha(self) -> "Header":
        """The premultiplied image that was read with its alpha as a band."""
        if not self.metadata.by_last_band:
            return self
        *sizes, bands = self.shape
        colour = self.metadata.layout.colour
        colour = colour if COLOUR_BANDS.get(colour) == bands - 1 else "bands"
        shape = (sizes[0], sizes[1], sizes[2], bands - 1)
        header = replace(self, shape=shape, colour=colour, has_alpha=True)
        return header.having(premultiplied=True, by_last_band=False)

    def with_frames(self, frames: int) -> "Header":
        """The same, as a plain stack."""
        return replace(
            self,
            shape=(frames, *self.shape[1:]),
            stack=plain_stack(frames),
            metadata=self.metadata.unstacked(),
        )
