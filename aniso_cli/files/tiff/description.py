"""The description tag, in which ImageJ, OME and tifffile each name a stack's axes."""

import json
import math
import re
from dataclasses import replace
from xml.etree import ElementTree

from ..header import Header
from ..metadata import Metadata

_IMAGEJ_COUNTS = {"C": "channels", "Z": "slices", "T": "frames"}
_IMAGEJ_LAYOUT_KEYS = (*_IMAGEJ_COUNTS.values(), "images", "order")
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "micron": 1e-6, "nm": 1e-9,
           "Å": 1e-10, "pm": 1e-12, "\\u00B5m": 1e-6}  # fmt: skip
_NOTE_KEYS = ("shape", "axes", "truncated", "durations_ms", "plays", "comment")
_OME_TYPES = {"float32": "float", "float64": "double"}


def imagej_items(text: str) -> dict[str, str]:
    if not text.startswith(("ImageJ=", "SCIFIO=")):
        return {}
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line)


def is_array_note(text: str) -> bool:
    return text.startswith("shape=") or (text.startswith("{") and '"shape":' in text)


def array_note(text: str) -> dict:
    try:
        return json.loads(text) if is_array_note(text) else {}
    except ValueError:
        return {}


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
    if text.rstrip().endswith("OME>"):
        try:
            (pixels,) = ElementTree.fromstring(text).findall("{*}Image/{*}Pixels")
        except (ElementTree.ParseError, ValueError):  # broken, or not about one image
            return metadata
        depth, width_text = pixels.get("PhysicalSizeZ"), pixels.get("PhysicalSizeX")
        depth_unit, width_unit = (pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZX")
        spacing = _ratio(depth, depth_unit, width_text, width_unit)
        return replace(metadata, ome=text, frame_spacing=spacing)
    if not is_array_note(text):
        return replace(metadata, comment=description)
    note = array_note(text)
    durations = note.get("durations_ms", [])
    if len(durations) == frames:
        plays = int(note.get("plays", 0))
        metadata = replace(metadata, durations=tuple(map(float, durations)), plays=plays)
    own = {k: v for k, v in note.items() if k not in _NOTE_KEYS}
    comment = json.dumps(own) if own else str(note.get("comment", ""))
    return replace(metadata, comment=comment.encode())


def _ratio(
    depth: str | None, unit: str, width: float | str | None, width_unit: str
) -> float | None:
    try:
        ratio = abs(float(depth or 0) / float(width or 0))
        if unit != width_unit:
            ratio *= _METRES[unit] / _METRES[width_unit]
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


def describe(header: Header, samples: int) -> bytes:
    """The description for pages of `samples` samples a pixel."""
    metadata, axes = header.metadata, page_axes(header)
    names = "".join(name for name, _ in axes)
    if metadata.imagej and re.fullmatch("T?Z?C?|IC?", names):
        return _imagej(metadata, axes).encode(errors="surrogateescape")
    ome_names = names.replace("I", "T")
    if metadata.ome and len(set(ome_names) & set("TZC")) == len(names):
        sizes = {name: size for name, (_, size) in zip(ome_names, axes, strict=True)}
        return _ome(header, sizes, samples).encode()
    if names in ("", "I") and not metadata.durations:
        return metadata.comment
    within = [("Y", header.shape[1]), ("X", header.shape[2])]
    if samples > 1:
        within.insert(0 if metadata.layout.planar else 2, ("S", samples))
    note: dict = {
        "shape": [size for _, size in axes + within],
        "axes": "".join(name for name, _ in axes + within),
    }
    if metadata.durations:
        note |= {"durations_ms": metadata.durations, "plays": metadata.plays}
    if metadata.comment:
        note["comment"] = metadata.comment.decode(errors="replace")
    return json.dumps(note).encode()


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


def _ome(header: Header, sizes: dict[str, int], samples: int) -> str:
    """The input's OME-XML, changed where it would be untrue of the pages as written."""
    root = ElementTree.fromstring(header.metadata.ome)
    (pixels,) = root.findall("{*}Image/{*}Pixels")
    space = pixels.tag.removesuffix("Pixels")
    counts = {f"Size{name}": str(sizes.get(name, 1)) for name in "TZ"}
    counts["SizeC"] = str(sizes.get("C", 1) * samples)
    changed = {key for key, count in counts.items() if pixels.get(key) != count}
    new_channels = "SizeC" in changed or header.metadata.is_map
    channels = pixels.findall("{*}Channel")
    planes = [] if changed else pixels.findall("{*}Plane")
    if new_channels:
        channels = [
            ElementTree.Element(
                space + "Channel", ID=f"Channel:0:{i}", SamplesPerPixel=f"{samples}"
            )
            for i in range(sizes.get("C", 1))
        ]
    data = ElementTree.Element(space + "TiffData", IFD="0")
    data.set("PlaneCount", str(math.prod(sizes.values())))
    pixels[:] = [*channels, data, *planes]
    old_order = pixels.get("DimensionOrder", "XYCZT")[2:]
    order = "".join(reversed(sizes))
    if [name for name in old_order if name in sizes] != list(order):
        pixels.set("DimensionOrder", "XY" + order + "".join(n for n in "CZT" if n not in order))
    kind = "bit" if header.peak == 1 else _OME_TYPES.get(header.dtype.name, header.dtype.name)
    if pixels.get("Type") != kind:
        pixels.attrib.pop("SignificantBits", None)
    pixels.attrib |= counts | {"Type": kind, "BigEndian": "false"}
    pixels.attrib |= {"SizeY": str(header.shape[1]), "SizeX": str(header.shape[2])}
    root.attrib.pop("UUID", None)  # it names the input
    # Readers look for an unprefixed <OME>, and `default_namespace` refuses plain attributes.
    for element in root.iter():
        element.tag = element.tag.removeprefix(space)
    if space:
        root.set("xmlns", space.strip("{}"))
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root).decode()
