"""Between the caller's arrays and (frames, rows, columns, bands) with NaN where missing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from aniso_cli.api.planning import Stack
from aniso_cli.engine.execution import copied, in_parts
from aniso_cli.errors import InputError, OptionError

Nodata = float | Sequence[float] | None
# Without `axes`, a last axis up to this long holds bands.
MOST_BANDS = 4
# GIS and netCDF fill gaps with floats beyond this, often without a tag.
FILL_MAGNITUDE = np.float32(1e36)


def is_value(samples: np.ndarray) -> np.ndarray:
    """False for NaN, the infinities and fill values."""
    return (samples < FILL_MAGNITUDE) & (samples > -FILL_MAGNITUDE)


@dataclass(frozen=True)
class Arranged:
    original: np.ndarray
    axes: str
    nodata: tuple[float, ...]
    values: np.ndarray

    @classmethod
    def of(cls, image: ArrayLike, axes: str | None, nodata: Nodata) -> "Arranged":
        original = np.asanyarray(image)
        if original.dtype.kind not in "uifb" or original.size == 0:
            raise InputError(f"an image of {original.dtype} {original.shape} holds no real values")
        axes = _checked_axes(axes, original.shape)
        missing = tuple(np.atleast_1d([] if nodata is None else nodata).tolist())
        values = np.empty(original.shape, np.result_type(original.dtype, np.float32))
        in_parts(partial(_convert, missing), np.ma.getdata(original), values)
        if np.ma.is_masked(original):
            values[np.ma.getmask(original)] = np.nan
        values = values.transpose(_order(axes))
        if "C" not in axes:
            values = values[..., None]
        return cls(original, axes, missing, values.reshape(-1, *values.shape[-3:]))

    @property
    def stack(self) -> Stack:
        frame_axes = [axis for axis in self.axes if axis not in "YXC"]
        if not frame_axes:
            return Stack()
        return Stack(frame_axes[-1], self.original.shape[self.axes.index(frame_axes[-1])])

    @property
    def peak(self) -> float | None:
        dtype = self.original.dtype
        return float(np.iinfo(dtype).max) if dtype.kind in "ui" else None

    def gain_to(self, other: "Arranged") -> float:
        """The factor onto the other's scale: 1, except between unsigned integers."""
        unsigned = self.original.dtype.kind == other.original.dtype.kind == "u"
        return other.peak / self.peak if unsigned and self.peak and other.peak else 1.0

    def laid_out(self, values: np.ndarray) -> np.ndarray:
        order = _order(self.axes)
        return values.reshape([self.original.shape[k] for k in order]).transpose(np.argsort(order))

    def image(self, values: np.ndarray) -> np.ndarray:
        """Values in the caller's layout and type; what was missing is as it was."""
        plain = type(self.original) is np.ndarray
        result = copied(self.original) if plain else self.original.copy()
        in_parts(partial(_store, self.nodata), self.laid_out(values), np.ma.getdata(result))
        return result

    def map(self, values: np.ndarray) -> np.ndarray:
        """A map in the caller's layout, with a last axis only for two values a pixel."""
        order = [k for k in _order(self.axes) if self.axes[k] != "C"]
        values = values.reshape(*(self.original.shape[k] for k in order), -1)
        values = values.transpose(*np.argsort(order), len(order))
        return values[..., 0] if values.shape[-1] == 1 else values


def _convert(nodata: tuple[float, ...], pixels: np.ndarray, values: np.ndarray) -> None:
    values[...] = pixels
    if pixels.dtype.kind == "f" and not is_value(np.array([values.min(), values.max()])).all():
        values[~is_value(values)] = np.nan
    for value in nodata:
        values[pixels == value] = np.nan


def _store(nodata: tuple[float, ...], values: np.ndarray, pixels: np.ndarray) -> None:
    stored = values
    if pixels.dtype.kind == "b":
        stored = values > 0.5
    elif pixels.dtype.kind in "ui":
        stored = _rounded(values, pixels.dtype)
        for value in nodata:
            # A valid pixel must not turn into a missing one: step back toward what it was.
            stored = np.where(stored == value, value + np.sign(pixels - float(value)), stored)
    missing = np.isnan(values)
    np.copyto(pixels, stored, casting="unsafe", where=~missing if missing.any() else True)


def _rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    limits = np.iinfo(dtype)
    # The largest 64-bit integers have no float, and the nearest one would wrap around.
    high = limits.max if dtype.itemsize < 8 else math.nextafter(limits.max, 0)
    return np.clip(np.rint(values), limits.min, high)


def _order(axes: str) -> list[int]:
    return sorted(range(len(axes)), key=lambda k: "YXC".find(axes[k]))


def _checked_axes(axes: str | None, shape: tuple[int, ...]) -> str:
    if axes is None:
        axes = {2: "YX", 4: "TYXC"}.get(len(shape))
        if len(shape) == 3:
            axes = "YXC" if shape[-1] <= MOST_BANDS else "TYX"
        if axes is None:
            raise OptionError(f"an array of shape {shape} needs axes, such as 'TZYXC'")
    axes = axes.upper().replace("S", "C")
    if not len(set(axes)) == len(axes) == len(shape) or not set("YX") <= set(axes) <= set("TZIYXC"):
        raise OptionError(
            f"axes {axes!r} do not fit shape {shape}; use Y, X and any of T, Z, C once"
        )
    return axes
