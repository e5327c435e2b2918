"""Each limit refuses in one line and in little memory, and nothing below it is cut short."""

import logging
import shutil
import struct
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

from aniso_cli.errors import InputError
from aniso_cli.files import check_room, ifd, markup, open_image, read_image
from aniso_cli.files.binary import Reader
from tests.files.helpers import noise, open_tiff, rewritten, tiff_bytes


def raw_tiff(pages, *entries, side=1, padding=0):
    """So many pages of one strip at byte 8, each with the further (code, type, count, value)."""
    numbers = {256: side, 257: side, 258: 8, 262: 1, 273: 8, 279: 1}
    entries = [(code, 4, 1, number) for code, number in numbers.items()] + list(entries)
    table = struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *e) for e in entries)
    start, size = 10 + padding, len(table) + 4
    links = [*range(start + size, start + pages * size, size), 0]
    head = b"II*\0" + struct.pack("<I", start) + b"\7\0" + bytes(padding)
    return head + b"".join(table + struct.pack("<I", link) for link in links)


def described(text):
    return tiff_bytes(noise((4, 5)), description=text, metadata=None)


def ome(inside="", slices=1):
    sizes = f'SizeX="5" SizeY="4" SizeC="1" SizeT="1" SizeZ="{slices}"'
    pixels = f'<Pixels DimensionOrder="XYZCT" {sizes}><TiffData/></Pixels>'
    return f"<OME><Image>{pixels}</Image>{inside}</OME>"


REFUSED = {
    "more pages": lambda: raw_tiff(2001),
    "more tags": lambda: raw_tiff(1, *((40_000 + k, 4, 1, 0) for k in range(4091))),
    "its tags hold more bytes": lambda: raw_tiff(1100, (40_000, 1, 10**6, 10), padding=10**6),
    "one of its tags": lambda: raw_tiff(1, (40_000, 1, 2**20 + 1, 10), padding=2**21),
    "overlap": lambda: raw_tiff(
        1, *((40_000 + k, 1, 10**5, 10) for k in range(4000)), padding=10**5
    ),
    "nested": lambda: described(ome("<a>" * 5000 + "</a>" * 5000)),
    "more than 20,000 tags": lambda: described(ome("<a/>" * 20_000)),
    "DOCTYPE": lambda: described('<!DOCTYPE a [<!ENTITY a "b">]>' + ome()),
    "48,000,000 planes": lambda: described(ome(slices=48_000_000)),
    "split the file": lambda: tiff_bytes(
        noise((2001, 2, 2)), imagej=True, truncate=True, metadata={"axes": "TYX"}
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_limit_refuses_before_it_allocates(cause, monkeypatch):
    monkeypatch.setattr(ifd, "MOST_PAGES", 2000)
    monkeypatch.setattr(ifd, "MOST_TAG_BYTES", 2**20)
    monkeypatch.setattr(markup, "MOST_TAGS", 20_000)
    file = REFUSED[cause]()
    open_image(raw_tiff(1)).close()  # for the imports
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"\A[^\n]*{cause}[^\n]*\Z"):
            open_image(file)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_what_is_just_within_the_limits_is_kept_whole():
    inside = "<a>" * 99 + "deep" + "</a>" * 99
    text = open_tiff(rewritten(described(ome(inside, slices=10_000_000)))).pages[0].description
    assert inside in text and 'SizeZ="1"' in text
    file = raw_tiff(1, *((40_000 + k, 4, 1, k) for k in range(4000)))
    assert open_tiff(rewritten(file)).pages[0].tags[43_999].value == 3999


def test_ten_times_the_pages_take_ten_times_the_reads(monkeypatch):
    reads, read = [], Reader.read
    monkeypatch.setattr(Reader, "read", lambda *given: reads.append(1) or read(*given))
    parsed, parse = [], tifffile.TiffPage.__init__
    monkeypatch.setattr(
        tifffile.TiffPage, "__init__", lambda *a, **k: parsed.append(1) or parse(*a, **k)
    )
    counts = []
    for pages in (200, 2000):
        reads.clear()
        assert read_image(raw_tiff(pages)).pixels.sum() == 7 * pages
        counts.append(len(reads))
    assert counts[1] <= 10 * counts[0] and len(parsed) == 2


def sparse(path):
    """Forty billion pixels, none of which is stored."""
    numbers = {256: 200_000, 257: 200_000, 258: 8, 262: 1, 322: 4096, 323: 4096}
    tags = [ifd.Tag.of(code, ifd.LONG, number) for code, number in numbers.items()]
    tags += [ifd.Tag.of(code, ifd.LONG, *[0] * 49**2) for code in (324, 325)]
    Path(path).write_bytes(ifd.file_start(8) + ifd.encode_directory(tags, 8)[0])


def test_an_output_without_room_is_refused_before_the_work(aniso, monkeypatch):
    sparse("in.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=39e9))
    [line] = aniso("tvqp in.tif -o new/out.tif", 1).err
    assert "needs 40.0 to 80.0 GB of disk" in line and "39.0 GB are free" in line
    assert not Path("new").exists()


def test_a_large_output_says_what_it_needs(tmp_path, monkeypatch):
    sparse(tmp_path / "in.tif")
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1e12))
    said = []
    monkeypatch.setattr(logging.getLogger("aniso_cli.files.output"), "info", said.append)
    with open_image(tmp_path / "in.tif") as source:
        check_room(tmp_path / "out.tif", source.header)
    assert "40.0 billion pixels, which need 40.0 to 80.0 GB" in said[0]


def test_an_overview_of_one_pixel_is_made_in_steps():
    pixels = np.full((3000, 3000), 9, "u1")
    file = tiff_bytes(pixels, pixels[:1, :1] * 0, options=[{}, {"subfiletype": 1}], metadata=None)
    assert open_tiff(rewritten(file)).pages[1].asarray() == 9
