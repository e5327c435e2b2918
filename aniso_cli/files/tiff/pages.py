"""The directories of a TIFF as planes. tifffile interprets one page of each layout."""

import logging
from typing import Any

import numpy as np
import tifffile

from .. import exif
from ..binary import Reader, damaged
from ..ifd import MOST_PAGE_TAGS, Directories, Tag, too_much
from . import tags
from .planes import Plane

_MANY_PAGES = 50_000
_PAGE_BYTES = 2048  # of memory, to read a page and to write one


class Pages:
    def __init__(self, reader: Reader, checked: bool = False) -> None:
        """`checked` says that the file is known to be within the limits."""
        self.reader, self._directories = reader, Directories(reader)
        # tifffile stops quietly at a broken link, which would drop the rest of a stack.
        self.chain = [] if checked else self._directories.chain(tags.UNREAD)
        if not self._directories.first:
            raise damaged("truncated TIFF (it has no pages)")
        if len(self.chain) > _MANY_PAGES:
            logging.getLogger(__name__).info(f"reading the tags of {len(self.chain):,} pages")
        self._directories.tags(self._directories.first, unread=tags.UNREAD)
        reader.file.seek(0)
        # OME's links to other files are not followed, and ScanImage's pages are read, not inferred.
        self.tiff: Any = tifffile.TiffFile(
            reader.file, name="image.tif", _multifile=False, is_scanimage=False
        )
        # In these, tifffile mends the positions of the pixels.
        mended = self.tiff.is_lsm or self.tiff.is_ndpi
        chain = self._directories.chain(tags.UNREAD) if mended else []
        self._mended = {offset: index for index, offset in enumerate(chain)}
        self._planes: dict[int, Plane] = {}
        self._layouts: dict[tuple, Any] = {}
        self._children: dict[Tag, tuple[Tag, ...]] = {}

    @property
    def held_bytes(self) -> int:
        return 2 * self._directories.spent + _PAGE_BYTES * len(self._planes)

    def __getitem__(self, offset: int) -> Plane:
        if offset not in self._planes:
            self._planes[offset] = self._plane(offset)
        return self._planes[offset]

    def _plane(self, offset: int) -> Plane:
        found = {tag.code: tag for tag in self._directories.tags(offset, unread=tags.UNREAD)}
        for code in exif.POINTERS & found.keys():
            if (pointer := found.pop(code)) not in self._children:
                self._children[pointer] = exif.with_children([pointer], self._directories)
            found |= {tag.code: tag for tag in self._children[pointer]}
        if tags.SUB_PAGES in found and len(found[tags.SUB_PAGES].data) > MOST_PAGE_TAGS:
            raise too_much("a page's list of SubIFDs has more bytes than", MOST_PAGE_TAGS)
        key = tuple((code, tag.data) for code, tag in found.items() if code in tags.LAYOUT)
        page, (starts, lengths) = self._layouts.get(key), tags.segments_in(found)
        if offset in self._mended:
            entry = self.tiff.pages[self._mended[offset]]
            page, starts, lengths = entry.keyframe, entry.dataoffsets, entry.databytecounts
        elif page is None or len(starts) != len(page.dataoffsets) or not np.any(lengths[:1]):
            page = self._layouts[key] = self._parsed(offset)
            starts, lengths = page.dataoffsets, page.databytecounts
        page.init_decode()
        return Plane(page, offset, tuple(found.values()), starts, lengths)

    def _parsed(self, offset: int) -> Any:
        if offset == self._directories.first:
            return self.tiff.pages.first
        self.tiff.filehandle.seek(offset)
        return tifffile.TiffPage(self.tiff, index=1)
