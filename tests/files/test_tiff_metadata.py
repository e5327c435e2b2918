"""What stays true of the output is kept, what does not is dropped, and what cannot be is named."""

import json
import struct
from pathlib import Path

import pytest
import tifffile

from aniso_cli.files.ifd import LONG, RATIONAL, Tag, encode_directory, file_start
from tests.files.helpers import noise, pillow_bytes, tiff_bytes, tool
from tests.files.readers import CHANGE, COPY, warnings_of

PRIVATE = [
    (50001, "B", 3, b"\1\0\2"), (50002, "s", 0, "text"), (50003, "H", 3, (1, 2, 300)),
    (50004, "I", 1, 70_000), (50005, "2I", 1, (1, 3)), (50006, "b", 2, (-1, 2)),
    (50007, 7, 5, b"\0blob"), (50008, "h", 1, -300), (50009, "2i", 1, (-1, 3)),
    (50010, "f", 1, 0.5), (50011, "d", 2, (0.1, 1e300)),
]  # fmt: skip


def test_each_page_keeps_its_name_date_and_description(aniso):
    options = [
        {"datetime": f"2020:01:0{k} 00:00:00", "description": f"note {k}",
         "extratags": [(285, "s", 0, f"page {k}")]}
        for k in (1, 2, 3)
    ]  # fmt: skip
    Path("in.tif").write_bytes(tiff_bytes(*noise((3, 5, 6)), options=options, metadata=None))
    assert not warnings_of(aniso(f"{CHANGE} in.tif -o out.tif"))
    line = ["-a", "-G1", "-PageName", "-ModifyDate", "-ImageDescription"]
    before, after = (tool("exiftool", *line, name) for name in ("in.tif", "out.tif"))
    assert sorted(after.splitlines()) == sorted(before.splitlines()) and "page 3" in after


def test_the_notes_of_appended_pages_keep_their_own_items(aniso):
    options = [{"metadata": {"time": time}} for time in (3, 5)]
    Path("in.tif").write_bytes(tiff_bytes(*noise((2, 5, 6)), options=options))
    aniso(f"{CHANGE} in.tif -o out.tif")
    with tifffile.TiffFile("out.tif") as tiff:
        assert [json.loads(page.description) for page in tiff.pages] == [{"time": 3}, {"time": 5}]


def test_a_metamorph_stack_is_whole_and_its_lost_metadata_is_named(aniso):
    """It has one directory, whose tag 33629 has six numbers for each slice."""
    slices = noise((3, 5, 6))
    numbers = {256: 6, 257: 5, 258: 8, 262: 1, 273: 8, 279: 30}
    tags = [Tag.of(code, LONG, number) for code, number in numbers.items()]
    tags += [Tag.of(33628, LONG, 0, 0), Tag.of(33629, RATIONAL, *[1] * 6)]
    directory = encode_directory(tags, 98)[0] + struct.pack("<12I", *[1] * 12)
    Path("in.stk").write_bytes(file_start(98) + slices.tobytes() + directory)
    assert "MetaMorph" in warnings_of(aniso(f"{COPY} in.stk -o out.tif"))[0]
    assert tifffile.imread("out.tif").tolist() == slices.tolist()


@pytest.mark.parametrize("form", [{}, {"byteorder": ">"}, {"bigtiff": True}], ids=str)
def test_private_tags_of_any_type_are_kept(aniso, form):
    tags = PRIVATE + [(50012, "Q", 1, 2**40)] * ("bigtiff" in form)
    Path("in.tif").write_bytes(tiff_bytes(*noise((2, 5, 6)), extratags=tags, **form))
    assert not warnings_of(aniso(f"{CHANGE} in.tif -o out.tif"))
    before, after = (
        [line for line in tool("tiffinfo", name).splitlines() if "Tag 500" in line]
        for name in ("in.tif", "out.tif")
    )
    assert after == before and len(after) == 2 * len(tags)
    assert "TIFF tags 50001, 50002" in warnings_of(aniso(f"{COPY} in.tif -o out.webp"))[-1]


def test_tags_that_cannot_move_are_named(aniso):
    tags = [(37724, 7, 9, b"old layer"), (50001, 13, 1, 8)]
    tifffile.imwrite("in.tif", noise((5, 6)), extratags=tags)
    [warning] = warnings_of(aniso(f"{CHANGE} in.tif -o out.tif"))
    assert "Photoshop layers" in warning and "tag 50001" in warning
    assert b"old layer" not in Path("out.tif").read_bytes()


@pytest.mark.parametrize(
    ("source", "output"), [("jpg", "jpg"), ("png", "webp"), ("webp", "png"), ("jpg", "tif")]
)
def test_thumbnails_of_the_old_picture_go(aniso, source, output):
    thumbnail = pillow_bytes(noise((4, 4)), "JPEG")
    Path("small.jpg").write_bytes(thumbnail)
    Path(f"in.{source}").write_bytes(pillow_bytes(noise((5, 6, 3)), source.replace("jpg", "jpeg")))
    fields = "-ThumbnailImage<=small.jpg", "-Artist=Ann", "-XMP-xmp:ThumbnailImage<=small.jpg"
    tool("exiftool", *fields, "-XMP:Title=dune", f"in.{source}")
    assert thumbnail in Path(f"in.{source}").read_bytes()
    aniso(f"{CHANGE} in.{source} -o out.{output}")
    assert thumbnail not in Path(f"out.{output}").read_bytes()
    [report] = json.loads(tool("exiftool", "-json", f"out.{output}"))
    assert (report["Artist"], report["Title"]) == ("Ann", "dune")
    assert not [key for key in report if "Thumbnail" in key or key == "Warning"]


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_photoshops_thumbnail_goes_and_its_caption_stays(aniso, suffix):
    resources = b"".join(
        b"8BIM" + struct.pack(">H2xI", number, len(data)) + data + bytes(len(data) % 2)
        for number, data in [(0x40C, b"old picture"), (0x404, b"\x1c\2\x78\0\4dune")]
    )
    if suffix == "tif":
        tifffile.imwrite(
            "in.tif", noise((5, 6)), extratags=[(34377, "B", len(resources), resources)]
        )
    else:
        segment = b"\xff\xed" + struct.pack(">H", len(resources) + 16) + b"Photoshop 3.0\0"
        Path("in.jpg").write_bytes(pillow_bytes(noise((5, 6)), "JPEG", extra=segment + resources))
    aniso(f"{CHANGE} in.{suffix} -o out.{suffix}")
    assert b"old picture" not in Path(f"out.{suffix}").read_bytes()
    assert "dune" in tool("exiftool", "-Caption-Abstract", f"out.{suffix}")
