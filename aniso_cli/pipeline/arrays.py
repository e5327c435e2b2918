"""The caller's arrays as the driver's sources and sinks, and what the public functions return."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from aniso_cli.engine.rectangles.box import Outline
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.machine import expect_large_arrays
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import Header, Image
from aniso_cli.options import BACKEND, GUIDES, PEAK, THREADS, Settings, region_of
from aniso_cli.pipeline import driver, utilities
from aniso_cli.pipeline.sinks import Gathered
from aniso_cli.pipeline.sources import InMemory, Partner

Nodata = float | Sequence[float] | None
# Without `axes`, a last axis up to this long holds bands.
MOST_BANDS = 4
# The names of dimensions that are known, by their axis. Of two, the earlier counts.
_NAMES = {
    "Y": "y row rows lat latitude northing height",
    "X": "x col column columns lon longitude easting width",
    "T": "t time frame frames",
    "Z": "z slice slices plane depth",
    "C": "c s band bands channel channels rgb colour color wavelength",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """An image with the fields of `--json`. A field that does not apply is None."""

    #: The restored image in the input's shape and type; else the map, the cartoon or the error.
    image: np.ndarray = field(repr=False)
    command: str
    model: str | None = None
    noise: float | None = None
    kinds: list[str] | None = None
    pixels: dict[str, int] | None = None
    frames_averaged: float | None = None
    #: Every value used. Passed back as keywords, they repeat the run.
    parameters: dict[str, Any]
    iterations: int | None = None
    converged: bool | None = None
    error_bound: float | None = None
    seconds: float
    change: float | None = None
    removed: float | None = None
    picture_removed: float | None = None
    shares: dict[str, float] | None = None
    psnr: float | None = None
    ssim: float | None = None
    rmse: float | None = None
    peak: float | None = None
    identical: bool | None = None
    psnr_before: float | None = None
    ssim_before: float | None = None
    angle: float | None = None
    second_angle: float | None = None
    elevation: float | None = None
    mean_angle: float | None = None
    angle_spread: float | None = None
    shear: float | None = None
    coherence: float | None = None
    rectangles: list[Outline] | None = None
    #: The images along the way of diffuse, stacked along a new first axis.
    snapshots: np.ndarray | None = field(default=None, repr=False)


class Arranged(InMemory):
    """An array as an `Image`, and the way back to its layout."""

    def __init__(self, array: ArrayLike, axes: str | None, nodata: Nodata) -> None:
        #: An xarray DataArray, which is known by its `dims`.
        self.labelled: Any = array if hasattr(array, "dims") and hasattr(array, "coords") else None
        self.original = original = np.asanyarray(array)
        if self.labelled is not None:
            axes = axes or _axes_named(self.labelled.dims)
        if original.dtype.kind not in "uifb" or original.size == 0:
            raise InputError(f"an image of {original.dtype} {original.shape} holds no real values")
        self.axes = _checked_axes(axes, original.shape)
        self.order, is_binary = _order(self.axes), original.dtype.kind == "b"
        pixels = self._as_frames(
            np.asarray(original).view(np.int8 if is_binary else original.dtype)
        )
        header = Header.plain(pixels.shape, pixels.dtype)
        stack = [(self.axes[k], original.shape[k]) for k in self.order if self.axes[k] not in "YXC"]
        header = replace(header, stack=tuple(stack), peak=1.0 if is_binary else header.peak)
        asked = map(header.storable, np.atleast_1d([] if nodata is None else nodata).tolist())
        header = replace(header, nodata=tuple(value for value in asked if value is not None))
        mask = self._as_frames(np.ma.getmaskarray(original)) if np.ma.is_masked(original) else None
        self.image = Image(header, pixels.astype(header.dtype, copy=False), mask=mask)
        super().__init__(self.image)

    def _as_frames(self, array: np.ndarray) -> np.ndarray:
        array = array.transpose(self.order)
        if "C" not in self.axes:
            array = array[..., None]
        return array.reshape(-1, *array.shape[-3:])

    def cropped(self, rows: slice, columns: slice) -> "Arranged":
        where = tuple({"Y": rows, "X": columns}.get(axis, slice(None)) for axis in self.axes)
        array = self.original if self.labelled is None else self.labelled
        return Arranged(array[where], self.axes, None)

    def laid_out(self, frames: np.ndarray) -> np.ndarray:
        shape = [self.original.shape[k] for k in self.order]
        return frames.reshape(shape).transpose(np.argsort(self.order))

    def like_original(self, pixels: np.ndarray, mask: np.ndarray | None = None) -> np.ndarray:
        """In the caller's layout, type and class of array."""
        pixels = self.laid_out(pixels > 0 if self.original.dtype.kind == "b" else pixels)
        if self.labelled is not None:
            return self.labelled.copy(data=np.ascontiguousarray(pixels, self.original.dtype))
        if type(self.original) is np.ndarray:
            return np.ascontiguousarray(pixels, self.original.dtype)
        result = self.original.copy()
        np.copyto(np.ma.getdata(result), pixels)
        if mask is not None and isinstance(result, np.ma.MaskedArray):
            result.mask = self.laid_out(mask)
        return result

    def like_map(self, values: np.ndarray) -> np.ndarray:
        """In the caller's layout, with a last axis only for two values a pixel."""
        order = [k for k in self.order if self.axes[k] != "C"]
        values = values.reshape(*(self.original.shape[k] for k in order), -1)
        values = values.transpose(*np.argsort(order), len(order))
        values = values[..., 0] if values.shape[-1] == 1 else values
        if self.labelled is None:
            return values
        dims = [*(self.labelled.dims[k] for k in sorted(order)), "angle"][: values.ndim]
        coords = {k: c for k, c in self.labelled.coords.items() if set(c.dims) <= set(dims)}
        return type(self.labelled)(values, dims=dims, coords=coords)


def run(
    command: str,
    image: ArrayLike,
    *,
    reference: ArrayLike | None = None,
    peak: float | None = None,
    mask: ArrayLike | None = None,
    axes: str | None,
    nodata: Nodata,
    backend: str,
    threads: int | None,
    **options: object,
) -> Result:
    """The command on an array. It is never cut into tiles."""
    expect_large_arrays()
    backend, threads = BACKEND.checked("backend", backend), THREADS.checked("threads", threads)
    source = Arranged(image, axes, nodata)
    guides = {name: cast(ArrayLike, options.get(name, 0)) for name in GUIDES}
    for name, guide in guides.items():
        if isinstance(guide, str):
            raise InputError(f"{name} must be a number or an array, not text")
    guides = {name: guide for name, guide in guides.items() if np.ndim(guide)}
    partners = {name: _guide(name, guide, source.header.shape) for name, guide in guides.items()}
    settings = Settings.checked(**options | dict.fromkeys(guides, "map"))
    request = driver.Request(command, settings, backend=backend)
    if mask is not None:
        is_alike = np.shape(mask) == source.original.shape and not hasattr(mask, "dims")
        marks = Arranged(mask, source.axes, None) if is_alike else mask
        partners["mask"] = _guide("mask", marks, source.header.shape)
    if reference is not None:
        clean = Partner("reference", Arranged(reference, axes, nodata))
        partners["reference"] = clean.as_reference_of(source.header)
        request = replace(request, peak=PEAK.checked("peak", peak))
    headers, count = driver.headers_for(request, source.header), settings.snapshot_count
    gathered = {
        role: Gathered(headers[role]) for role in ["image", *(["snapshots"] if count else [])]
    }
    with executing(threads=threads):
        done = driver.run(request, source, partners, gathered, driver.Means())

    if settings.region:
        source = source.cropped(*region_of(settings.region))
    used, snapshots = done.measures["parameters"], None
    used |= {name: guide for name, guide in guides.items() if name in used}
    if count:
        series = gathered["snapshots"].image().pixels
        snapshots = np.stack([source.like_original(series[k::count]) for k in range(count)])
    for warning in done.warnings:
        warnings.warn(warning, stacklevel=3)
    made = gathered["image"].image()
    result = (
        source.like_map(made.pixels)
        if done.plan.map_bands
        else source.like_original(made.pixels, made.mask if np.ma.is_masked(image) else None)
    )
    return Result(image=result, snapshots=snapshots, **done.measures)


def compare(reference: Arranged, image: Arranged, peak: float | None) -> Result:
    started, clean = time.perf_counter(), Partner("reference", reference)
    score = utilities.compare(
        image, clean.as_reference_of(image.header), PEAK.checked("peak", peak)
    )
    for warning in score.warnings:
        warnings.warn(warning, stacklevel=3)
    error = image.image.values() * image.header.gain_to(clean.header) - reference.image.values()
    measures = score.measures() | {"command": "compare", "parameters": {"peak": score.peak}}
    measures["seconds"] = time.perf_counter() - started
    error = image.laid_out(error)
    if image.labelled is not None:
        error = image.labelled.copy(data=error)
    return Result(image=error, **measures)


def with_noise(image: ArrayLike, axes: str | None, nodata: Nodata, **given: Any) -> np.ndarray:
    source = Arranged(image, axes, nodata)
    values = utilities.with_noise(source.image, Settings.checked(**given))
    return source.like_original(source.image.with_values(values, source.header).pixels)


def _guide(name: str, guide: ArrayLike | Arranged, shape: tuple[int, ...]) -> Partner:
    """A map or a mask: (rows, columns), or that for each frame."""
    if isinstance(guide, Arranged):
        found = guide
    elif _axes_named(getattr(guide, "dims", ())):
        found = Arranged(guide, None, None)
    else:
        values = np.atleast_2d(np.asarray(guide, np.float32))
        found = Arranged(values.reshape(-1, *values.shape[-2:], 1), "IYXC", None)
    frames, *size = found.header.shape[:3]
    if tuple(size) != shape[1:3] or frames not in (1, shape[0]):
        own = (frames, *size)[frames == 1 :]
        raise InputError(f"the map of {name} is {own}, but the image is {shape[1:3]}")
    return Partner(name, found)


def _axes_named(dims: Sequence[object]) -> str | None:
    """None if the rows and columns are not named. Any other name is that of a list of frames."""
    given, letters = [str(name).lower() for name in dims], {}
    for axis, names in _NAMES.items():
        if found := [given.index(name) for name in names.split() if name in given]:
            letters[found[0]] = axis
    axes = "".join(letters.get(k, "I") for k in range(len(given)))
    return axes if {"Y", "X"} <= set(axes) else None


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
    repeats = any(axes.count(name) > 1 for name in "TZYXC")
    if repeats or len(axes) != len(shape) or not set("YX") <= set(axes) <= set("TZIYXC"):
        raise OptionError(
            f"axes {axes!r} do not fit shape {shape}; use Y, X and any of T, Z, C once"
        )
    return axes
