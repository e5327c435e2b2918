"""The description tag, in which ImageJ, OME and tifffile each name a stack's axes."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ..header import Header
from ..ifd import LONG8, without
from ..imagej import IMAGEJ_TAGS
from ..metadata import COLOUR_MAP, NO_UNIT, Metadata, Resolution, Voxels
from . import ome
from .ome import Paged

#: By the letter of each axis: a step along it, or 0, and its unit.
Steps = dict[str, tuple[float, str]]

_IMAGEJ_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
_IMAGEJ_LAYOUT_KEYS = (*_IMAGEJ_COUNTS.values(), "images", "order")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32")
_IMAGEJ_COMPRESSIONS = (None, "none", "deflate", "lzw")
_MILLIMETRES = {"m": 1e3, "cm": 10, "mm": 1, "µm": 1e-3, "nm": 1e-6, "Å": 1e-7, "pm": 1e-9,
                "in": 25.4}  # fmt: skip
_SECONDS = {"s": 1, "ms": 1e-3, "min": 60, "h": 3600}
_OME_STEPS = {axis: f"PhysicalSize{axis}" for axis in "XYZ"} | {"T": "TimeIncrement"}
_OME_UNITS = {"um": "µm", "micron": "µm", "microns": "µm", "\\u00B5m": "µm", "\udcb5m": "µm",
              "inch": "in", "sec": "s", "msec": "ms"}  # fmt: skip
_NOTE_KEYS = ("shape", "axes", "truncated", "durations_ms", "plays", "comment")


def imagej_items(text: str) -> dict[str, str]:
    if not text.startswith(("ImageJ=", "SCIFIO=")):
        return {}
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line)


def is_array_note(text: str) -> bool:
    return text.startswith("shape=") or (text.startswith("{") and '"shape":' in text)


def array_note(text: str) -> dict:
    try:
        if text.startswith("shape=("):
            return {"shape": [int(size) for size in re.findall(r"\d+", text)]}
        return json.loads(text) if is_array_note(text) else {}
    except (ValueError, RecursionError):
        return {}


def paged_axes(axes: Paged, page: Any) -> Paged:
    """The axes that are left when those of a page are taken from the end."""
    axes, within = [axis for axis in axes if axis[1] > 1], 1
    while axes and within < page.size:
        within *= axes.pop()[1]
    if within != page.size:
        return []
    return [("Q" if name in "YX" else name, size) for name, size in axes]


def stated_axes(text: str, page: Any) -> Paged | None:
    """What ImageJ or tifffile says of the axes that run over the pages."""
    if items := imagej_items(text):
        sizes = {name: int(items.get(key, 1)) for name, key in _IMAGEJ_COUNTS.items()}
        images, order = int(items.get("images", 1)), items.get("order", "").upper()
        has_all = page.shaped[0] > 1 or images <= sizes["Z"] * sizes["T"]
        if has_all and sizes["C"] == page.samplesperpixel:
            sizes["C"] = 1  # Bio-Formats counts samples as channels
        order = order[::-1] if sorted(order) == sorted("TZC") else "TZC"
        axes = [(name, sizes[name]) for name in order if sizes[name] > 1]
        return axes or ([("I", images)] if images > 1 else [])
    shape, names = (array_note(text).get(key) for key in ("shape", "axes"))
    if not (isinstance(shape, list) and len(shape) <= 64 and all(type(n) is int for n in shape)):
        return None
    if not (isinstance(names, str) and len(names) == len(shape)):
        names = "Q" * len(shape)
    return paged_axes(list(zip(names, shape, strict=True)), page)


def with_description(metadata: Metadata, description: bytes, frames: int) -> Metadata:
    """`metadata` with what the description says, apart from the axes."""
    text = description.decode(errors="surrogateescape")  # ImageJ writes Latin-1
    if items := imagej_items(text):
        own = tuple(item for item in items.items() if item[0] not in _IMAGEJ_LAYOUT_KEYS)
        metadata = replace(metadata, imagej=own)
        return _with_steps(metadata, _imagej_steps(metadata), items.get("affine", ""))
    if metadata.ome:
        pixels = ome.pixel_attributes(metadata.ome)
        steps = {
            axis: (
                _positive(pixels.get(key)),
                pixels.get(key + "Unit", "s" if axis == "T" else "µm"),
            )
            for axis, key in _OME_STEPS.items()
        }
        return _with_steps(metadata, steps, "".join(re.findall(r"\naffine=(.*)", metadata.ome)))
    if ome.is_ome(description):  # of no use, and named as lost
        return metadata
    if not (note := array_note(text)):
        return replace(metadata, comment=description)
    durations = note.get("durations_ms", [])
    with suppress(TypeError):  # another program's values of these names
        if len(durations) == frames:
            plays = int(note.get("plays", 0))
            metadata = replace(metadata, durations=tuple(map(float, durations)), plays=plays)
    return replace(metadata, comment=comment_in(note))


def comment_in(note: dict) -> bytes:
    """What it says besides the axes."""
    own = {k: v for k, v in note.items() if k not in _NOTE_KEYS}
    return (json.dumps(own) if own else str(note.get("comment", ""))).encode(errors="replace")


def _positive(text: str | None) -> float:
    with suppress(ValueError):
        if 0 < (number := abs(float(text or 0))) < math.inf:
            return number
    return 0


def _imagej_steps(metadata: Metadata) -> Steps:
    items, resolution = dict(metadata.imagej), metadata.resolution
    x, y = (float(1 / resolution.x), float(1 / resolution.y)) if resolution else (1, 1)
    sizes = x, y, _positive(items.get("spacing")), _positive(items.get("finterval"))
    units = [items.get(axis + "unit", items.get("unit", "")) for axis in "xyz"]
    units.append(items.get("tunit", "s"))
    return dict(
        zip("XYZT", zip(sizes, (_OME_UNITS.get(u, u) for u in units), strict=True), strict=True)
    )


def _with_steps(metadata: Metadata, steps: Steps, affine: str) -> Metadata:
    x, y, z = (steps[axis][0] * _MILLIMETRES.get(steps[axis][1], 0) for axis in "XYZ")
    (width, unit), (depth, depth_unit), (time, time_unit) = (steps[axis] for axis in "XZT")
    numbers = tuple(map(float, re.findall(r"-?\d+\.\d+(?:e-?\d\d)?", affine[:1000])))
    voxels = Voxels(
        (x, y or x, z), numbers * (len(numbers) == 12), time * _SECONDS.get(time_unit, 0)
    )
    metadata = metadata.with_voxels(voxels)
    if width and depth and unit == depth_unit:  # whatever the unit
        metadata = replace(metadata, frame_spacing=_positive(repr(depth / width)) or None)
    return metadata


def is_for_imagej(header: Header) -> bool:
    """Its form states the size of voxels, where the resolution alone does not."""
    metadata = header.metadata
    says_more = not metadata.resolution or any(name == "Z" for name, _ in header.stack)
    return bool(metadata.imagej or (metadata.voxels and says_more and not metadata.ome))


def with_voxels_stated(header: Header) -> Header:
    voxels, resolution = header.metadata.voxels, header.metadata.resolution
    if not voxels or header.metadata.imagej or not is_for_imagej(header):
        return header
    (width, height, depth), unit = voxels.size, "cm"
    if not resolution:
        unit = "mm" if width > 0.01 else "µm" if width > 1e-5 else "nm"
        x, y = (min(_MILLIMETRES[unit] / size, 1e9) for size in (width, height))
        ratios = (Fraction(each).limit_denominator(int(1e9 / max(each, 1))) for each in (x, y))
        resolution = Resolution(next(ratios), next(ratios), NO_UNIT)
    items = {
        "ImageJ": "1.11a",
        "unit": unit.replace("µ", "u"),
        "spacing": depth and f"{depth / _MILLIMETRES[unit]:.9g}",
        "finterval": voxels.seconds and f"{voxels.seconds:.9g}",
        "affine": " ".join(f"{number:.9f}" for number in voxels.affine),
    }
    imagej = tuple((key, value) for key, value in items.items() if value)
    return header.having(imagej=imagej, resolution=resolution)


def page_axes(header: Header) -> list[tuple[str, int]]:
    """The axes that run over the pages, slowest first."""
    axes, layout = list(header.stack), header.metadata.layout
    if math.prod(size for _, size in axes) != header.shape[0]:
        axes = [("I", header.shape[0])]
    if layout.channels > 1:
        axes.insert(max(len(axes) - layout.inner_axes, 0), ("C", layout.channels))
    return axes


def page_samples(header: Header) -> int:
    return (header.shape[3] + header.has_alpha) // header.metadata.layout.channels


def beyond_imagej(header: Header) -> str | None:
    """What ImageJ could not read of a file with this header."""
    metadata, samples = header.metadata, page_samples(header)
    names = "".join(name for name, _ in page_axes(header))
    if header.dtype.name not in _IMAGEJ_TYPES:
        return f"{header.dtype} samples"
    if samples > 1 and header.dtype.name not in ("uint8", "uint16"):
        return f"{header.dtype} colours"
    if metadata.storage.compression not in _IMAGEJ_COMPRESSIONS:
        return f"{metadata.storage.compression} compression"
    if any(tag.kind >= LONG8 for tag in metadata.tiff_tags):
        return "64-bit tags"
    return None if re.fullmatch("T?Z?C?|IC?", names) else f"the axes {names}"


def imagej_as_ome(metadata: Metadata) -> Metadata:
    """With the sizes of a pixel and of a time step in OME's words, and the rest as text."""
    sizes: dict[str, str] = {}
    for axis, (step, unit) in _imagej_steps(metadata).items():
        if step and unit in (_SECONDS if axis == "T" else _MILLIMETRES):
            sizes |= {_OME_STEPS[axis]: repr(float(step)), _OME_STEPS[axis] + "Unit": unit}
    text = "".join(f"{key}={value}\n" for key, value in metadata.imagej[1:])
    tags = without(metadata.tiff_tags, COLOUR_MAP, *IMAGEJ_TAGS)
    lost = ["ImageJ's labels, look-up tables and regions"] if tags != metadata.tiff_tags else []
    xml = ome.minimal(sizes, re.sub(r"[^\n -\ud7ff]", "?", text))
    return replace(metadata, imagej=(), ome=xml, tiff_tags=tags).losing(*lost)


def describe(header: Header) -> bytes:
    """The first page's description."""
    metadata, axes, samples = header.metadata, page_axes(header), page_samples(header)
    if metadata.imagej:
        return _imagej(metadata, axes).encode(errors="surrogateescape")
    if metadata.ome and (text := ome.describe(header, axes, samples)):
        return text
    is_plain = [name for name, _ in axes] in ([], ["I"]) and not metadata.durations
    if is_plain and not metadata.storage.noted:
        return metadata.comment
    note = shape_note(axes, header.shape[1:3], samples, metadata.layout.planar)
    if metadata.durations:
        note |= {"durations_ms": metadata.durations, "plays": metadata.plays}
    if metadata.comment:
        note["comment"] = metadata.comment.decode(errors="replace")
    return json.dumps(note).encode()


def shape_note(axes: Paged, size: tuple[int, int], samples: int, planar: bool) -> dict:
    within = [("Y", size[0]), ("X", size[1])]
    if samples > 1:
        within.insert(0 if planar else 2, ("S", samples))
    names, sizes = zip(*axes, *within, strict=True)
    return {"shape": sizes, "axes": "".join(names)}


def _imagej(metadata: Metadata, axes: list[tuple[str, int]]) -> str:
    sizes = dict(axes)
    if "I" in sizes and "C" in sizes:
        sizes["T"] = sizes["I"]
    counts = [(key, sizes[name]) for name, key in _IMAGEJ_COUNTS.items() if name in sizes]
    if axes:
        counts.insert(0, ("images", math.prod(size for _, size in axes)))
    version, *rest = metadata.imagej
    if len(axes) > 1 and "hyperstack" not in dict(rest):
        rest.insert(0, ("hyperstack", "true"))
    return "".join(f"{key}={value}\n" for key, value in [version, *counts, *rest])
