"""GDAL's metadata tag: a flat list of items, about the image or one of its bands."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

from aniso_cli.frozen import frozen

from .ifd import Tag, find, without

GDAL_METADATA = 42112
#: A pixel is missing if each of its bands has its value in this list.
NODATA_VALUES = "NODATA_VALUES"
QUANTITY_ROLES = ("scale", "offset", "unittype")
# GDAL reads text that no XML parser accepts, in any encoding. Latin-1 keeps every byte.
_ITEM = re.compile(r"<Item(\s[^<>]*)(?:/>|>([^<]*)</Item>)")
_ATTRIBUTE = re.compile(r'\s(\w+)="([^"]*)"')


@frozen
class Item:
    """Its strings are as in the file, with their escapes."""

    name: str
    text: str
    sample: str = ""
    role: str = ""
    domain: str = ""

    def __str__(self) -> str:
        named = {key: value for key, value in vars(self).items() if value and key != "text"}
        attributes = " ".join(f'{key}="{value}"' for key, value in named.items())
        return f"  <Item {attributes}>{self.text}</Item>\n"


def items_in(tags: Iterable[Tag]) -> list[Item]:
    tag, items = find(tags, GDAL_METADATA), []
    for attributes, text in _ITEM.findall(tag.data.decode("latin-1") if tag else ""):
        found = dict(_ATTRIBUTE.findall(attributes))
        name, *rest = (found.get(key, "") for key in ("name", "sample", "role", "domain"))
        items.append(Item(name, text, *rest))
    return items


def with_items(tags: tuple[Tag, ...], items: Sequence[Item]) -> tuple[Tag, ...]:
    if items == items_in(tags):
        return tags
    text = f"<GDALMetadata>\n{''.join(map(str, items))}</GDALMetadata>"
    new = [Tag.of_text(GDAL_METADATA, text.encode("latin-1"))] if items else []
    return (*without(tags, GDAL_METADATA), *new)


def keeping(tags: tuple[Tag, ...], wanted: Callable[[Item], bool]) -> tuple[Tag, ...]:
    return with_items(tags, list(filter(wanted, items_in(tags))))


def nodata_colour(tags: Iterable[Tag]) -> tuple[float, ...]:
    for item in items_in(tags):
        if (item.name, item.sample, item.domain) == (NODATA_VALUES, "", ""):
            with suppress(ValueError):
                return tuple(map(float, item.text.split()))
    return ()


def with_nodata_colour(tags: tuple[Tag, ...], colour: Sequence[float]) -> tuple[Tag, ...]:
    items = [item for item in items_in(tags) if item.name != NODATA_VALUES]
    text = " ".join(f"{value:.17g}" for value in colour)
    return with_items(tags, [*items, Item(NODATA_VALUES, text)] if colour else items)


def rescaled(tags: tuple[Tag, ...], gain: float) -> tuple[Tag, ...]:
    """For samples multiplied by `gain`: each band that states a quantity states the same."""
    items = items_in(tags)
    scales = {item.sample: 1.0 for item in items if item.role in QUANTITY_ROLES}
    for item in items:
        if item.role == "scale":
            with suppress(ValueError):
                scales[item.sample] = float(item.text)
    renewed = [Item("SCALE", repr(scale / gain), band, "scale") for band, scale in scales.items()]
    return with_items(tags, [item for item in items if item.role != "scale"] + renewed)
