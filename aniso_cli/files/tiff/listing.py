"""Which pages of a TIFF form an image, and which are its masks, overviews and labels."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from aniso_cli.errors import InputError

from .. import markup
from ..binary import Reader, damaged
from ..ifd import MOST_TAG_BYTES, Directories, find
from . import description, ome, tags
from .pages import Pages
from .planes import Plane


@dataclass
class Part:
    """One image of the file. Pages are named by the offsets of their directories."""

    pages: list[int]
    extras: list[int] = field(default_factory=list)
    series: ome.Series | None = None
    lost: list[str] = field(default_factory=list)
    masks: dict[int, int] = field(default_factory=dict)  # by page, of the whole file


def list_images(pages: Pages) -> list[Part]:
    parts, lost = _ome_parts(pages)
    owners = {offset: part for part in parts for offset in part.pages}
    is_slide = pages.tiff.is_svs or pages.tiff.is_ndpi  # their smaller pages are not marked
    part: Part | None = None
    for offset in pages.chain:
        plane = pages[offset]
        if part and plane.is_mask:
            continue
        if offset in owners:
            part = owners[offset]
            continue
        main = pages[part.pages[0]] if part else plane
        small = plane.page.is_reduced and not (main.page.is_reduced and main.size == plane.size)
        if part and (small or (is_slide and plane.size != main.size)):
            part.extras.append(offset)
        elif part and main.page.is_reduced and not plane.page.is_reduced and not part.series:
            part.extras, part.pages = part.pages + part.extras, [offset]  # a thumbnail came first
        elif part and not part.series and plane.is_like(main) and not _is_new_array(plane, main):
            part.pages.append(offset)
        else:
            parts.append(part := Part([offset]))
    parts[0].lost += lost
    masks = _masks(pages)
    return [replace(part, masks=masks) for part in parts]


def _is_new_array(plane: Plane, main: Plane) -> bool:
    """Whether tifffile's notes tell two stacks apart. Like ones are parts of one, appended."""
    if not plane.description.startswith(b'{"shape":'):
        return False
    texts = [each.description.decode(errors="replace") for each in (plane, main)]
    axes, before = (description.stated_axes(text, main.page) or [] for text in texts)
    name, old_name = (description.array_note(text).get("name") for text in texts)
    return axes[1:] != before[1:] or (bool(axes or before) and name != old_name)


def _masks(pages: Pages) -> dict[int, int]:
    """A run of masks belongs to as many pages before it. A mask may also be a page's SubIFD."""
    masks: dict[int, int] = {}
    images: list[int] = []
    run: list[int] = []
    for offset in [*pages.chain, 0]:
        plane = pages[offset] if offset else None
        if plane and plane.page.is_reduced:
            continue
        if plane and plane.is_mask and images:
            run.append(offset)
            continue
        masks |= zip(reversed(images), reversed(run), strict=False)
        images.append(offset)
        run = []
        for child in plane.children if plane else ():
            if pages[child].is_mask and not pages[child].page.is_reduced:
                masks[offset] = child
    if any(pages[offset].size != pages[mask].size for offset, mask in masks.items()):
        raise damaged("corrupt TIFF (a mask has another size than its page)")
    return masks


def _ome_parts(pages: Pages) -> tuple[list[Part], list[str]]:
    """The images that OME metadata describes, or why it is lost."""
    text = pages[pages.chain[0]].description
    if not ome.is_ome(text):
        return [], []
    file = pages.reader.file
    path = Path(file.name) if isinstance(getattr(file, "name", None), str) else None
    if (root := ome.parsed(text)) is None:
        return [], ["OME metadata, which is damaged"]
    identity = root.get("UUID")
    if (link := next(markup.children(root, "BinaryOnly"), None)) is not None:
        name = re.split(r"[/\\]", link.get("MetadataFile", ""))[-1]
        if (root := _companion(path.parent / name) if path else None) is None:
            return [], [f"OME metadata, as {name} is not beside it"]
    planes = [pages[offset] for offset in pages.chain]
    if planes[1:] and planes[1].is_mask and len(list(markup.children(root, "Image"))) == 1:
        # Release 0.2.0 put a mask after each plane, and did not count those.
        planes = [plane for plane in planes if not plane.is_mask]
    samples = [plane.page.samplesperpixel for plane in planes]
    found = ome.series_in(root, samples, identity, path.name if path else "")
    groups = [[planes[index] for index in series.pages] for series in found]
    if not (found and all(map(_is_one_image, groups))):
        return [], ["OME metadata, which does not match the pages"]
    pairs = zip(groups, found, strict=True)
    return [Part([plane.offset for plane in group], [], series) for group, series in pairs], []


def _is_one_image(planes: list[Plane]) -> bool:
    return all(plane.is_like(planes[0]) and not plane.is_mask for plane in planes)


def _companion(path: Path) -> Element | None:
    """The metadata of a set of files, which is an XML file or the description of one of them."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        reader = Reader(file)
        if reader.head(2) not in (b"II", b"MM"):
            if reader.size > MOST_TAG_BYTES:
                raise InputError(f"{path.name} has more than {MOST_TAG_BYTES:,} bytes; move it")
            return ome.parsed(reader.head(reader.size))
        directories = Directories(reader)
        tag = find(directories.tags(directories.first, unread=tags.UNREAD), tags.DESCRIPTION)
        return ome.parsed(tag.data.rstrip(b"\0") if tag else b"")
