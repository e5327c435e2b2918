"""Joining TIFFs of one image each, as they are written here, without decoding them."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

from .. import exif
from ..binary import Reader
from ..ifd import Directories, Tag, find, without
from . import container, ome, tags
from .container import Page


def join(file: BinaryIO, parts: Sequence[Path | bytes]) -> None:
    chain: list[Page] = []
    documents = []
    for part in parts:
        with _opened(part) as source:
            directories = Directories(Reader(source))
            pages = [_page(part, directories, offset) for offset in directories.chain()]
        text = tag.data.rstrip(b"\0") if (tag := find(pages[0].tags, tags.DESCRIPTION)) else b""
        if ome.is_ome(text):
            documents.append((text.decode(), len(chain)))
            pages[0].tags = without(pages[0].tags, tags.DESCRIPTION)
        chain += pages
    if documents:
        chain[0].tags = [*chain[0].tags, Tag.of_text(tags.DESCRIPTION, ome.joined(documents))]
    container.assemble(file, chain, container.with_children(chain), container.is_big(chain))


def _opened(part: Path | bytes) -> BinaryIO:
    return io.BytesIO(part) if isinstance(part, bytes) else part.open("rb")


def _page(part: Path | bytes, directories: Directories, offset: int) -> Page:
    found = exif.with_children(directories.tags(offset), directories)
    starts, sizes = tags.segments_in({tag.code: tag for tag in found})
    below = tag.numbers if (tag := find(found, tags.SUB_PAGES)) else []
    own = without(found, *tags.STRIPS, *tags.TILES, tags.SUB_PAGES)
    # An uncompressed page is one strip, which may not fit in memory.
    chunks = max(sizes) // 2**22 + 1
    page = Page(own, len(starts), sum(sizes), partial(_segments, part, starts, sizes, chunks))
    return replace(page, chunks=chunks, children=[_page(part, directories, at) for at in below])


def _segments(
    part: Path | bytes, starts: Sequence[int], sizes: Sequence[int], chunks: int
) -> Iterator[bytes]:
    with _opened(part) as source:
        for start, size in zip(starts, sizes, strict=True):
            source.seek(start)
            for k in range(chunks):
                yield source.read(size * (k + 1) // chunks - size * k // chunks)
