"""OME-XML: which pages hold each image's planes, and the same for the pages as written."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from aniso_cli.errors import InputError
from aniso_cli.frozen import frozen

from ..header import Header
from ..markup import children, name_of, parse, text_of

Paged = list[tuple[str, int]]  # the axes that run over the pages, slowest first

MOST_PLANES = 10_000_000  # of a whole set of files
NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_MODULO_AXES = {"angle": "A", "phase": "P", "tile": "R", "lifetime": "H", "lambda": "E"}


@frozen
class Series:
    pages: list[int]
    axes: Paged
    warnings: list[str]
    xml: str = ""  # about this image alone; the first also has all that the images share


def is_ome(description: bytes) -> bool:
    return description.rstrip().endswith(b"OME>")


def parsed(text: bytes) -> Element | None:
    """None if it is damaged. Too many planes are refused before the tree is built."""
    claimed = 0
    for pixels in re.finditer(rb"Pixels\s[^<>]*", text):
        sizes = re.findall(rb"""\sSize[ZCT]=["'](\d{1,18})""", pixels[0])
        claimed += math.prod(map(int, sizes[:3]))
    if claimed > MOST_PLANES:
        raise InputError(
            f"its OME metadata claims {claimed:,} planes, above the limit of {MOST_PLANES:,}; "
            "export the image again"
        )
    return parse(text.decode(errors="replace"))


def series_in(
    root: Element, samples: Sequence[int], identity: str | None, name: str
) -> list[Series]:
    """The images with planes in this file, whose pages have so many `samples`; none if it errs."""
    images = [image for image in children(root, "Image") if list(children(image, "Pixels"))]
    modulos, free = _modulos(root), set(range(len(samples)))
    try:
        own = identity or _identity(images, name)
        places = [(image, *_planes(image, samples, own, free)) for image in images]
        found = [(_narrowed(*place, modulos), place[0]) for place in places if place[2]]
    except (KeyError, ValueError, ArithmeticError):
        return []
    documents = _documents(root, [image for _, image in found], modulos)
    return [replace(series, xml=xml) for (series, _), xml in zip(found, documents, strict=False)]


def _pixels(image: Element) -> Element:
    return next(children(image, "Pixels"))


def _sizes(image: Element) -> dict[str, int]:
    pixels = _pixels(image)
    sizes = {name: int(pixels.attrib["Size" + name]) for name in pixels.attrib["DimensionOrder"]}
    if sorted(sizes) != sorted("XYZCT") or min(sizes.values()) < 1:
        raise ValueError
    return {name: size for name, size in reversed(sizes.items()) if name in "ZCT"}


def _identity(images: list[Element], name: str) -> str | None:
    """The UUID of a file that states none: the one with its name, or the only one."""
    links = [link for image in images for link in children(image, "Pixels", "TiffData", "UUID")]
    named = {link.text for link in links if link.get("FileName", "").lower() == name.lower()}
    found = named or {link.text for link in links}
    return found.pop() if len(found) == 1 else None


def _planes(
    image: Element, samples: Sequence[int], own: str | None, free: set[int]
) -> tuple[dict[str, int], dict[int, int]]:
    """The image's size in planes, and the page of each plane that is here. It takes `free` ones."""
    blocks = list(children(image, "Pixels", "TiffData"))
    if not blocks and len(free) == len(samples):
        blocks = [Element("TiffData")]
    blocks = [b for b in blocks if all(link.text == own for link in children(b, "UUID"))]
    blocks = [block for block in blocks if 0 <= int(block.get("IFD", 0)) < len(samples)]
    sizes, held = _sizes(image), {}
    if blocks:  # the samples of a page count as channels
        sizes["C"] = max(sizes["C"] // samples[int(blocks[0].get("IFD", 0))], 1)
    for block in blocks:
        page, start = int(block.get("IFD", 0)), 0
        count = int(block.get("PlaneCount", block.get("NumPlanes", "IFD" in block.attrib)))
        firsts = [(int(block.get("First" + name, 0)), size) for name, size in sizes.items()]
        if all(0 <= first < size for first, size in firsts):
            for first, size in firsts:
                start = start * size + first
            planes = range(start, math.prod(sizes.values()))[: count or None]
            for plane, index in zip(planes, range(page, len(samples)), strict=False):
                free.remove(index)
                held[plane] = index
    return sizes, held


def _narrowed(
    image: Element, sizes: dict[str, int], held: dict[int, int], modulos: dict[str, Element]
) -> Series:
    """Changes the image so that it has only the planes that are held."""
    planes, pixels, total = sorted(held), _pixels(image), math.prod(sizes.values())
    pages = [held[plane] for plane in planes]
    if len(planes) == total:
        return Series(pages, _split(sizes, _inner_axes(image, modulos)), [])
    _forget_modulo(image, modulos)
    places = np.unravel_index(planes, tuple(sizes.values()))
    picks = {name: np.unique(place).tolist() for name, place in zip(sizes, places, strict=True)}
    warning = f"it holds {len(planes)} of the {total} planes that its OME metadata lists"
    if math.prod(map(len, picks.values())) != len(planes):
        warning += ", which are read as a plain stack; use --axes if they are bands"
        return Series(pages, [("I", len(pages))], [warning])
    numbers = {name: {str(old): str(new) for new, old in enumerate(picks[name])} for name in picks}
    kept = [one for k, one in enumerate(children(pixels, "Channel")) if str(k) in numbers["C"]]
    for plane in children(pixels, "Plane"):
        if all(plane.get("The" + name) in numbers[name] for name in numbers):
            plane.attrib |= {f"The{n}": numbers[n][plane.attrib[f"The{n}"]] for n in numbers}
            kept.append(plane)
    pixels[:] = kept
    for name, picked in picks.items():
        key, step = f"Size{name}", {"Z": "PhysicalSizeZ", "T": "TimeIncrement"}.get(name, "")
        pixels.set(key, str(int(pixels.attrib[key]) // sizes[name] * len(picked)))
        if picked[-1] - picked[0] >= len(picked):  # with gaps
            pixels.attrib.pop(step, None)
    axes = _split({name: len(picked) for name, picked in picks.items()}, {})
    return Series(pages, axes, [f"{warning}; the output has only those, and no link to the set"])


def _modulos(root: Element) -> dict[str, Element]:
    """The annotations that fold a further axis, such as lifetime, into Z or T."""
    notes = children(root, "StructuredAnnotations", "XMLAnnotation")
    return {n.get("ID", ""): n for n in notes if n.get("Namespace", "").endswith("modulo")}


def _modulo_links(image: Element, modulos: dict[str, Element]) -> list[Element]:
    return [link for link in children(image, "AnnotationRef") if link.get("ID") in modulos]


def _forget_modulo(image: Element, modulos: dict[str, Element]) -> None:
    links = set(_modulo_links(image, modulos))
    image[:] = [child for child in image if child not in links]


def _inner_axes(image: Element, modulos: dict[str, Element]) -> dict[str, tuple[str, int]]:
    """The name and size of the axis within Z, and of that within T."""
    inner: dict[str, tuple[str, int]] = {}
    for link in _modulo_links(image, modulos)[:1]:
        for outer in "ZT":
            path = "Value", "Modulo", "ModuloAlong" + outer
            for axis in children(modulos[link.attrib["ID"]], *path):
                size = len(list(children(axis, "Label")))
                if "Start" in axis.attrib:
                    span = float(axis.attrib["End"]) - float(axis.attrib["Start"])
                    size = round(span / float(axis.get("Step", 1))) + 1
                name = _MODULO_AXES.get(axis.get("Type", ""), "O")
                inner[outer] = "N" if name in dict(inner.values()) else name, size
    return inner


def _split(sizes: dict[str, int], inner: dict[str, tuple[str, int]]) -> Paged:
    axes = []
    for name, size in sizes.items():
        within, count = inner.get(name, ("", 1))
        count = count if count > 0 and size % count == 0 else 1
        axes += [(name, size // count), (within, count)]
    return [axis for axis in axes if axis[1] > 1]


def _documents(root: Element, images: list[Element], modulos: dict[str, Element]) -> Iterable[str]:
    here = {image.get("ID") for image in images}
    for parent in root.iter():
        if next(children(parent, "ImageRef"), None) is not None:
            parent[:] = [c for c in parent if name_of(c) != "ImageRef" or c.get("ID") in here]
    root.attrib.pop("UUID", None)  # it names the input
    root[:] = [child for child in root if name_of(child) != "Image" or child in images[:1]]
    yield text_of(root)
    for image in images[1:]:
        root[:] = [image]
        notes = [modulos[link.attrib["ID"]] for link in _modulo_links(image, modulos)]
        SubElement(root, "StructuredAnnotations").extend(notes[:1])
        yield text_of(root)


def _opened(xml: str) -> tuple[Element, Element, Element]:
    root = parse(xml)
    assert root is not None
    image = next(children(root, "Image"))
    return root, image, _pixels(image)


def _text(root: Element) -> bytes:
    return b'<?xml version="1.0" encoding="UTF-8"?>' + text_of(root).encode()


def pixel_attributes(xml: str) -> dict[str, str]:
    return _opened(xml)[2].attrib


def minimal(attributes: dict[str, str], description: str) -> str:
    """For an image that had no OME metadata. `describe` adds the rest."""
    root = Element("OME", xmlns=NAMESPACE)
    image = SubElement(root, "Image", ID="Image:0")
    SubElement(image, "Description").text = description
    SubElement(image, "Pixels", attributes, ID="Pixels:0", DimensionOrder="XYCZT")
    return text_of(root)


def describe(header: Header, axes: Paged, samples: int) -> bytes | None:
    """The XML, changed where it would be untrue of the pages; None if OME has no such axes."""
    root, image, pixels = _opened(header.metadata.ome)
    modulos, sizes = _modulos(root), dict[str, int]()
    outer = {name: axis for axis, (name, _) in _inner_axes(image, modulos).items()}
    for name, size in axes:
        axis = outer.get(name, name.replace("I", "T"))
        if axis not in "TZC" or (axis in sizes and name not in outer):
            return None
        sizes[axis] = sizes.get(axis, 1) * size
    prefix, number = pixels.tag.removesuffix("Pixels"), pixels.get("ID", "0").partition(":")[2]
    counts = {f"Size{name}": str(sizes.get(name, 1)) for name in "TZ"}
    counts["SizeC"] = str(sizes.get("C", 1) * samples)
    changed = {key for key, count in counts.items() if pixels.get(key) != count}
    channels, planes = (list(children(pixels, name)) for name in ("Channel", "Plane"))
    if changed:
        _forget_modulo(image, modulos)
    if "SizeC" in changed or header.metadata.is_map:
        channels = [
            Element(prefix + "Channel", ID=f"Channel:{number}:{i}", SamplesPerPixel=f"{samples}")
            for i in range(sizes.get("C", 1))
        ]
    data = Element(prefix + "TiffData", IFD="0", PlaneCount=str(math.prod(sizes.values())))
    pixels[:] = [*channels, data, *([] if changed else planes)]
    old_order = pixels.get("DimensionOrder", "XYCZT")[2:]
    order = "".join(reversed(sizes))
    if [name for name in old_order if name in sizes] != list(order):
        pixels.set("DimensionOrder", "XY" + order + "".join(n for n in "CZT" if n not in order))
    kind = "bit" if header.peak == 1 else _TYPES.get(header.dtype.name, header.dtype.name)
    if pixels.get("Type") != kind:
        pixels.attrib.pop("SignificantBits", None)
    pixels.attrib |= counts | {"Type": kind, "BigEndian": "false"}
    pixels.attrib |= {"SizeY": str(header.shape[1]), "SizeX": str(header.shape[2])}
    return _text(root)


def joined(documents: Sequence[tuple[str, int]]) -> bytes:
    """One document from those of single images, each with the number of its first page."""
    root, first, _ = _opened(documents[0][0])
    images = []
    for xml, page in documents:
        _, image, pixels = _opened(xml)
        next(children(pixels, "TiffData")).set("IFD", str(page))
        images.append(image)
    place = list(root).index(first)
    root[place : place + 1] = images
    return _text(root)
