"""The description tag, in which ImageJ, OME and tifffile each name a stack's axes."""

import json
import math
import re
from dataclasses import replace
from typing import Any

from ..header import Header
from ..ifd import LONG8, without
from ..imagej import IMAGEJ_TAGS
from ..metadata import COLOUR_MAP, Metadata
from . import ome
from .ome import Paged

_IMAGEJ_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
_IMAGEJ_LAYOUT_KEYS = (*_IMAGEJ_COUNTS.values(), "images", "order")
_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "uint32", "int32", "float32")
_IMAGEJ_COMPRESSIONS = (None, "none", "deflate", "lzw")
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12,
           "in": 0.0254}  # fmt: skip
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
        return axes or [("I", images)] * (images > 1)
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
        width = float(1 / metadata.resolution.x) if metadata.resolution else 1.0
        unit = items.get("unit", "")
        return replace(
            metadata,
            imagej=tuple(item for item in items.items() if item[0] not in _IMAGEJ_LAYOUT_KEYS),
            frame_spacing=_ratio(items.get("spacing"), items.get("zunit", unit), width, unit),
        )
    if metadata.ome:
        pixels = ome.pixel_attributes(metadata.ome)
        depth, width_text = pixels.get("PhysicalSizeZ"), pixels.get("PhysicalSizeX")
        depth_unit, width_unit = (pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZX")
        return replace(metadata, frame_spacing=_ratio(depth, depth_unit, width_text, width_unit))
    if ome.is_ome(description):  # of no use, and named as lost
        return metadata
    if not (note := array_note(text)):
        return replace(metadata, comment=description)
    durations = note.get("durations_ms", [])
    if len(durations) == frames:
        plays = int(note.get("plays", 0))
        metadata = replace(metadata, durations=tuple(map(float, durations)), plays=plays)
    return replace(metadata, comment=comment_in(note))


def comment_in(note: dict) -> bytes:
    """What it says besides the axes."""
    own = {k: v for k, v in note.items() if k not in _NOTE_KEYS}
    return (json.dumps(own) if own else str(note.get("comment", ""))).encode(errors="replace")


def _ratio(
    depth: str | None, unit: str, width: float | str | None, width_unit: str
) -> float | None:
    try:
        ratio = abs(float(depth or 0) / float(width or 0))
        if unit != width_unit:
            ratio *= _METRES[_OME_UNITS.get(unit, unit)]
            ratio /= _METRES[_OME_UNITS.get(width_unit, width_unit)]
    except (KeyError, ValueError, ZeroDivisionError):
        return None
    return ratio if 0 < ratio < math.inf else None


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
    items, sizes = dict(metadata.imagej), dict[str, str]()
    steps = {"PhysicalSizeZ": items.get("spacing"), "TimeIncrement": items.get("finterval")}
    if (resolution := metadata.resolution) and "unit" in items:
        steps |= {"PhysicalSizeX": str(float(1 / resolution.x))}
        steps |= {"PhysicalSizeY": str(float(1 / resolution.y))}
    for key, text in steps.items():
        if step := _ratio(text, "", 1.0, ""):
            is_time = key == "TimeIncrement"
            unit = items.get(key[-1].lower() + "unit", items.get("unit", ""))
            unit = items.get("tunit", "s") if is_time else unit
            unit = _OME_UNITS.get(unit, unit)
            if unit in (("s", "ms", "min", "h") if is_time else _METRES):
                sizes |= {key: repr(step), key + "Unit": unit}
    text = "".join(f"{key}={value}\n" for key, value in metadata.imagej[1:])
    tags = without(metadata.tiff_tags, COLOUR_MAP, *IMAGEJ_TAGS)
    lost = ["ImageJ's labels, look-up tables and regions"] * (tags != metadata.tiff_tags)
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
