"""GDAL's .aux.xml. What the header can hold moves there, and the rest stays as it is."""

import html
import re
from dataclasses import replace
from xml.etree.ElementTree import Element, SubElement

from . import gdal, geo, markup
from .header import Header
from .metadata import Sidecars

_BAND = "PAMRasterBand"
_ELEMENTS = {"scale": "Scale", "offset": "Offset", "unittype": "UnitType"}
_CLASS_TABLES = ("ColorTable", "CategoryNames", "GDALRasterAttributeTable")
# Well-known text that ends with its own code.
_EPSG = re.compile(r'(PROJ|GEOG)CR?S\[.*(?:AUTHORITY|ID)\["EPSG",\s?"?(\d{4,5})"?\]\]', re.DOTALL)


def absorbed(header: Header, content: bytes, turned: bool) -> Header:
    """What it says overrides the image's own tags, as in GDAL. Raises `ValueError` if damaged."""
    root = markup.parse(content)
    if root is None or root.tag != "PAMDataset":
        raise ValueError("it is not GDAL's XML")
    metadata, tags = header.metadata, header.metadata.tiff_tags
    system = _EPSG.fullmatch(root.findtext("SRS", "").strip())
    if system and int(system[2]) < 32767:
        tags = geo.in_system(tags, int(system[2]), projected=system[1] == "PROJ")
    for element in _taken(root, "GeoTransform")[:1]:
        tags = geo.placed(tags, [float(number) for number in (element.text or "").split(",")])
    for element in root.findall(f"Metadata/MDI[@key='{gdal.NODATA_VALUES}']")[:1]:
        tags = gdal.with_nodata_colour(tags, [float(n) for n in (element.text or "").split()])
    _taken(root, "Metadata[@domain='IMAGE_STRUCTURE']")
    if turned and _taken(root, "GCPList") + _taken(root, "Metadata[@domain='RPC']"):
        metadata = metadata.losing("control points or camera model, as the image is turned upright")
    _prune(root)

    bands, nodata = Element("PAMDataset"), {}
    items = {(i.name, i.sample, i.role, i.domain): i for i in gdal.items_in(tags)}
    for band in _taken(root, _BAND):
        number = str(int(band.get("band", "")))
        for element in _taken(band, "NoDataValue"):
            if (value := header.storable(float(element.text or ""))) is not None:
                nodata[number] = header.toggled(value)
        for role, name in _ELEMENTS.items():
            for element in _taken(band, name):
                item = gdal.Item(role.upper(), _escaped(element.text), str(int(number) - 1), role)
                items[item.name, item.sample, role, ""] = item
        if [table for name in _CLASS_TABLES for table in _taken(band, name)]:
            metadata = metadata.losing("tables of classes, which do not hold for smoothed values")
        _taken(band, "Histograms")
        _taken(band, "Metadata[@domain='IMAGE_STRUCTURE']")
        _prune(band)
        bands.extend([band] if len(band) else [])
    tags = gdal.with_items(tags, list(items.values()))
    if nodata or len(root) or len(bands) or tags != metadata.tiff_tags:
        places = {value: place for place, value in enumerate(dict.fromkeys(nodata.values()))}
        sidecars = replace(
            metadata.sidecars or Sidecars(),
            pam=markup.text_of(root),
            pam_bands=markup.text_of(bands),
            band_nodata=tuple((number, places[value]) for number, value in nodata.items()),
        )
        header = replace(header, nodata=tuple(places) or header.nodata)
        metadata = replace(metadata, tiff_tags=tags, sidecars=sidecars)
    return replace(header, metadata=metadata)


def _taken(parent: Element, path: str) -> list[Element]:
    found = parent.findall(path)
    gone = set(found)
    parent[:] = [child for child in parent if child not in gone]
    return found


def _prune(parent: Element) -> None:
    """Removes the statistics, and what has moved to the header."""
    for group in parent.findall("Metadata"):
        moved = ("STATISTICS_", gdal.NODATA_VALUES)
        group[:] = [item for item in group if not item.get("key", "").startswith(moved)]
    parent[:] = [child for child in parent if child.tag != "Metadata" or len(child)]


def _escaped(text: str | None) -> str:
    """In its tag, GDAL escapes UTF-8 text twice."""
    return html.escape(html.escape(text or "", False), False).encode().decode("latin-1")


def _plain(text: str) -> str:
    return html.unescape(html.unescape(text.encode("latin-1").decode(errors="replace")))


def has_system(sidecars: Sidecars) -> bool:
    return "<SRS" in sidecars.pam


def content(header: Header, sidecars: Sidecars, has_tags: bool, placed: bool) -> bytes:
    """Without what the output's own tags say, if it `has_tags`; empty if nothing is left."""
    root, old_bands = (
        markup.parse(x or "<PAMDataset/>") for x in (sidecars.pam, sidecars.pam_bands)
    )
    assert root is not None and old_bands is not None
    bands = {band.get("band"): band for band in old_bands}

    def band(number: object) -> Element:
        return bands.setdefault(str(number), Element(_BAND, band=str(number)))

    nodata = dict(sidecars.band_nodata)
    if header.nodata and (not has_tags or any(nodata.values())):
        for number, place in (nodata or {str(k + 1): 0 for k in range(header.shape[3])}).items():
            value = header.toggled(header.nodata[place]) if has_tags else header.nodata[place]
            SubElement(band(number), "NoDataValue").text = repr(value)
    if not has_tags:
        if header.geo and header.geo.epsg and not has_system(sidecars):
            SubElement(root, "SRS").text = f"EPSG:{header.geo.epsg}"
        if header.geo and not placed:
            SubElement(root, "GeoTransform").text = ", ".join(map(repr, header.geo.transform))
        for item in gdal.items_in(header.metadata.tiff_tags):
            parent = band(int(item.sample) + 1) if item.sample.isdecimal() else root
            if name := (_ELEMENTS | {"description": "Description"}).get(item.role):
                SubElement(parent, name).text = _plain(item.text)
            elif not item.role and item.domain != "IMAGE_STRUCTURE":
                group = SubElement(parent, "Metadata", domain=_plain(item.domain))
                SubElement(group, "MDI", key=_plain(item.name)).text = _plain(item.text)
    root.extend(bands.values())
    return markup.text_of(root).encode() + b"\n" if len(root) else b""
