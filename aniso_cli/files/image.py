"""Stored samples, and the way to the floats that the methods work on and back."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.runtime.execution import copied, in_parts
from aniso_cli.frozen import frozen

from .header import Header

# GIS and netCDF fill gaps with floats beyond this, often without a tag.
FILL_MAGNITUDE = np.float32(1e36)


def is_value(samples: np.ndarray) -> np.ndarray:
    """False for NaN, the infinities and fill values."""
    return (samples < FILL_MAGNITUDE) & (samples > -FILL_MAGNITUDE)


@frozen
class Image:
    """A whole image or a window of one. The header is always that of the whole."""

    header: Header
    pixels: np.ndarray  # (frames, rows, columns, bands)
    alpha: np.ndarray | None = None  # (frames, rows, columns), up to `header.opaque`
    mask: np.ndarray | None = None  # (frames, rows, columns[, bands]), True where missing

    @classmethod
    def of_values(cls, header: Header, values: np.ndarray, alpha: np.ndarray | None) -> "Image":
        """From values with NaN where they are missing. It has a mask, whether needed or not."""
        missing = np.isnan(values)
        if alpha is not None:
            alpha = _cast(alpha, header)
            if header.metadata.premultiplied:
                values = np.nan_to_num(values) * (alpha[..., None] / header.opaque)
        pixels, mask = _cast(values, header), np.asarray(missing.all(axis=-1))
        _step_off_nodata(pixels, values, header)
        if header.nodata:
            pixels[missing] = header.nodata[0]
        return cls(header, pixels, alpha, mask)

    def window(self, frames: slice, rows: slice, columns: slice) -> "Image":
        where = frames, rows, columns
        alpha, mask = (None if part is None else part[where] for part in (self.alpha, self.mask))
        return Image(self.header, self.pixels[where], alpha, mask)

    def arrays(self) -> list[np.ndarray | None]:
        return [self.pixels, self.alpha, self.mask]

    def samples(self) -> np.ndarray:
        """The bands, followed by alpha if there is any."""
        if self.alpha is None:
            return self.pixels
        return np.concatenate([self.pixels, self.alpha[..., None]], axis=-1)

    def values(self) -> np.ndarray:
        """A new float array with NaN at every missing sample, never premultiplied."""
        values = self._straight()
        if (missing := self._missing()).any():
            values[missing] = np.nan
        return values

    def with_values(self, values: np.ndarray, header: Header) -> "Image":
        """The image that holds `values`, given in this image's units, in the type of `header`.

        Missing samples stay as they were, and no other sample becomes missing.
        """
        if header.metadata.is_map and not self.header.metadata.is_map:
            return self._as_map(values, header)
        alpha = self._alpha_for(header)
        gain = self.header.gain_to(header)
        scaled = values if gain == 1 else values * np.float64(gain)
        if alpha is not None and header.metadata.premultiplied:
            scaled = scaled * (alpha[..., None] / header.opaque)
        pixels = _cast(scaled, header)
        _step_off_nodata(pixels, scaled, header)
        _step_off_colour(pixels, header)
        missing, mask = self._missing(), self.mask
        if header.limits:
            missing |= np.isnan(values)
        if missing.any():
            pixels[missing] = self._held(missing, header)
            if header.limits and not header.nodata and self.header.limits is None:
                # An integer has no NaN, and taking a value as nodata would cost valid samples.
                lost = np.asarray(~is_value(self.pixels).all(axis=-1))
                if lost.any():
                    mask = lost if mask is None else mask | lost
        return Image(header, pixels, alpha, mask)

    def with_known(self, samples: np.ndarray) -> "Image":
        """With these samples no longer missing, for `with_values` to give them their values."""
        pixels, alpha, mask = self.pixels.copy(), self.alpha, self.mask
        free = np.zeros(1, pixels.dtype)
        _step_off_nodata(free, free, self.header)
        pixels[samples] = free
        if alpha is not None:
            alpha = np.where(samples.any(axis=-1) & (alpha == 0), self.header.opaque, alpha).astype(
                alpha.dtype
            )
        if mask is not None:
            mask = mask & ~(samples if mask.ndim == 4 else samples.any(axis=-1))
        return Image(self.header, pixels, alpha, mask)

    def straightened(self) -> np.ndarray:
        """The pixels as they are without premultiplied alpha."""
        if self.alpha is None or not self.header.metadata.premultiplied:
            return self.pixels
        return _cast(self._straight(), self.header)

    def _straight(self) -> np.ndarray:
        values = np.empty(self.pixels.shape, np.promote_types(self.pixels.dtype, np.float32))
        copied(self.pixels, out=values)
        if self.alpha is not None and self.header.metadata.premultiplied:
            coverage = self.alpha[..., None] / self.header.opaque
            np.divide(values, coverage, out=values, where=coverage > 0, casting="same_kind")
        return values

    def _missing(self) -> np.ndarray:
        pixels, missing = self.pixels, np.zeros(self.pixels.shape, bool)
        if pixels.dtype.kind == "f" and not is_value(np.array([pixels.min(), pixels.max()])).all():
            missing = ~is_value(pixels)
        for value in self.header.nodata:
            missing |= self.pixels == value
        if self.alpha is not None:
            missing |= (self.alpha == 0)[..., None]
        if self.mask is not None:
            missing |= self.mask.reshape(*pixels.shape[:3], -1)
        return missing

    def _held(self, where: np.ndarray, header: Header) -> np.ndarray:
        """What the samples at `where` hold, in the type of `header`."""
        held = self.pixels[where]
        if (header.dtype, header.limits) == (self.header.dtype, self.header.limits):
            return held
        values = held * np.float64(self.header.gain_to(header))
        if header.limits and header.nodata:
            values[~np.isfinite(values)] = header.nodata[0]
        for old, new in zip(self.header.nodata, header.nodata, strict=False):
            values[held == old] = new
        return _cast(values, header)

    def _alpha_for(self, header: Header) -> np.ndarray | None:
        if self.alpha is None or (header.dtype, header.opaque) == (
            self.header.dtype,
            self.header.opaque,
        ):
            return self.alpha
        alpha = _cast(self.alpha * np.float64(header.opaque / self.header.opaque), header)
        if header.limits:
            alpha[(alpha == 0) & (self.alpha > 0)] = 1
        return alpha

    def _as_map(self, values: np.ndarray, header: Header) -> "Image":
        pixels = _cast(values, header)
        _step_off_nodata(pixels, values, header)
        pixels[np.isnan(values) | self._missing().all(axis=-1, keepdims=True)] = header.nodata[0]
        return Image(header, pixels)


def _cast(values: np.ndarray, header: Header) -> np.ndarray:
    """A new array in the header's type: integers are rounded and clipped, with 0 for NaN."""
    if header.limits is None:
        with np.errstate(over="ignore"):
            return copied(values, np.empty(values.shape, header.dtype))
    low, high = header.limits
    if high > np.iinfo(header.dtype).max:  # the 64-bit limits round upwards as floats
        high = math.nextafter(high, 0)
    exact = np.result_type(values.dtype, header.dtype, np.float32)

    def cast(part: np.ndarray, out: np.ndarray) -> None:
        rounded = np.rint(part, dtype=exact)
        np.clip(rounded, low, high, out=rounded)
        rounded[np.isnan(rounded)] = 0
        out[...] = rounded

    result = np.empty(values.shape, header.dtype)
    in_parts(cast, values, result)
    return result


def _step_off_nodata(pixels: np.ndarray, wanted: np.ndarray, header: Header) -> None:
    """Move each sample that landed on a nodata value to the nearest value that is free."""
    for value in filter(math.isfinite, header.nodata):
        landed = pixels == value
        free = [near for step in (-1, 1) if (near := _next_free(value, step, header)) is not None]
        if free and landed.any():
            below, above = free[0], free[-1]
            halfway = np.float64(below / 2 + above / 2)
            pixels[landed] = np.where(wanted[landed] < halfway, below, above)


def _step_off_colour(pixels: np.ndarray, header: Header) -> None:
    """Move the first band of each pixel that landed on the colour of missing ones."""
    if colour := header.nodata_colour:
        taken = replace(header, nodata=(*header.nodata, colour[0]))
        free = [
            near for step in (-1, 1) if (near := _next_free(colour[0], step, taken)) is not None
        ]
        if free:
            pixels[(pixels == colour).all(axis=-1), 0] = free[0]


def _next_free(value: float, step: int, header: Header) -> float | None:
    number = header.dtype.type
    while value in header.nodata and math.isfinite(value):
        if header.limits:
            value = int(value) + step
        else:
            with np.errstate(over="ignore"):
                value = float(np.nextafter(number(value), number(step * math.inf)))
    return value if math.isfinite(value) and header.storable(value) is not None else None
