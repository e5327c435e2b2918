"""Damaged tags, descriptions and sidecars give a result or one line, in little memory."""

import itertools
import re
import struct
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from aniso_cli.errors import InputError
from aniso_cli.files import (
    Metadata,
    ReadOptions,
    SeveralImages,
    check_writable,
    encode_image,
    exif,
    read_image,
    sidecars,
)
from aniso_cli.files.ifd import LONG, SHORT, Tag, encode_directory
from aniso_cli.files.output import joined_bytes
from aniso_cli.files.stale import without_stale
from tests.files.helpers import GEO_TAGS, noise, open_tiff, pillow_bytes, rewritten, tiff_bytes

PAGE, STACK = noise((16, 16), "u2"), noise((2, 3, 4, 5), "u2")
ITEMS = '<Item name="SCALE" sample="0" role="scale">2</Item><Item name="NODATA_VALUES">0</Item>'
RESOURCES = b"8BIM\4\x0c\0\0\0\0\0\2ab8BIM\4\4\0\0\0\0\0\2cd"
TAGS = [*GEO_TAGS, (42112, "s", 0, ITEMS), (42113, "s", 0, "9"), (274, "H", 1, 6)]
CALIBRATED = {
    "cf": 5,
    "c0": 2,
    "c1": 3,
    "max": 9,
    "unit": "um",
    "spacing": 2,
    "Ranges": (0.0, 9.0),
    "axes": "ZCYX",
}
GREY = {"photometric": "minisblack"}


def exif_block():
    camera = Tag(34665, LONG, children=(Tag.of(40962, LONG, 5), Tag.of(40963, LONG, 4)))
    block = bytearray(exif.block_of([Tag.of_text(271, "maker"), Tag.of(274, SHORT, 6), camera]))
    struct.pack_into("<I", block, 46, len(block))
    thumbnail = [Tag.of(513, LONG, len(block) + 30), Tag.of(514, LONG, 4)]
    return bytes(block) + encode_directory(thumbnail, len(block))[0] + b"\xff\xd8\xff\xd9"


TIFFS = {
    "geo": tiff_bytes(
        PAGE, PAGE > 9999, PAGE[::2, ::2], PAGE[:3],
        metadata=None, tile=(16, 16), compression="zlib",
        options=[{"extratags": [*TAGS, (34377, "B", 28, RESOURCES)]},
                 {"subfiletype": 4, "photometric": 4}, {"subfiletype": 1}, {"subfiletype": 1}],
    ),
    "imagej": tiff_bytes(STACK, imagej=True, resolution=(2, 2), metadata=CALIBRATED),
    "ome": tiff_bytes(
        STACK, STACK[0], ome=True, **GREY,
        options=[{"metadata": {"axes": "THYX", "PhysicalSizeZ": 2}}, {"metadata": {"axes": "CYX"}}],
    ),
    "shaped": tiff_bytes(
        STACK, STACK[..., ::2, ::2], options=[{"subifds": 1}, {"subfiletype": 1}], **GREY,
        bigtiff=True, byteorder=">", metadata={"durations_ms": [1] * 6},
    ),
    "lerc": tiff_bytes(
        iter([imagecodecs.lerc_encode(PAGE, masks=PAGE > 9999)]), shape=(16, 16), dtype="u2",
        compression="lerc",
    ),
    "exif": rewritten(pillow_bytes(STACK[0, 0], "PNG", exif=exif_block())),
}  # fmt: skip
SIDECARS = {
    "a.pgw": b"2\n0\n0\n-3\n500001\n3999998.5\n",
    "a.png.aux.xml": b'<PAMDataset><SRS>PROJCS["a",AUTHORITY["EPSG","32631"]]</SRS><GeoTransform>'
    b'7, 1, 0, 9, 0, -1</GeoTransform><Metadata><MDI key="NODATA_VALUES">0</MDI></Metadata>'
    b'<PAMRasterBand band="1"><NoDataValue>9</NoDataValue><Scale>2</Scale><Histograms/>'
    b"<Description>a</Description></PAMRasterBand></PAMDataset>",
    "a.png.msk": tiff_bytes(noise((16, 16), top=1), compression="zlib"),
    "a.png.ovr": tiff_bytes(PAGE[::2, ::2], PAGE[::4, ::4]),
}
TARGETS = ("u1", "f8", "map")
NUMBERS = [b"0", b"-1", b"7", b"nan", b"1e999", b"9" * 10, b"9" * 30, b"", b"x", b"[]"]


def through(source, index=None, target="u1"):
    """All that a run does with a file, but for changing its values."""
    try:
        image = read_image(source, ReadOptions(max_pixels=10**5, image=index))
        header = image.header.for_map(1) if target == "map" else image.header.converted(target)
        check_writable(header, "tiff")
        for name in ("b.tif", "b.png"):
            sidecars.contents(Path(name), header, None)
        with np.errstate(all="ignore"):
            values = image.values()[..., : header.shape[3]]
            return encode_image(image.with_values(values, header), "tiff")
    except SeveralImages as several:
        if all(parts := [through(source, k, target) for k in range(min(several.count, 3))]):
            return joined_bytes(parts)
    except InputError as error:
        assert re.fullmatch(r"[^\n]+; [^\n]+", str(error))
    return None


def through_exif(block):
    """EXIF spoils no pixel, so there is always a result."""
    metadata = Metadata(exif=block, photoshop=block)
    exif.block_of(exif.tags_of(without_stale(metadata).exif))
    if exif.orientation_in(block) != 1:
        exif.upright(block, transposed=True)


def mutants(seed, count):
    """A few bytes changed, or a number in the text, which keeps its length if it is in a TIFF."""
    rng, numbers = np.random.default_rng(len(seed)), list(re.finditer(rb"\d+", seed))
    for _ in range(count):
        data = bytearray(seed)
        if numbers and rng.random() < 0.4:
            start, stop = numbers[rng.integers(len(numbers))].span()
            new = NUMBERS[rng.integers(len(NUMBERS))]
            data[start:stop] = new.rjust(stop - start)[: stop - start] if b"\0" in seed else new
        else:
            for place in rng.integers(len(data), size=rng.integers(1, 4)):
                data[place] = rng.choice([0, 1, 4, 127, 255, rng.integers(256)])
        yield bytes(data)


@pytest.fixture(autouse=True)
def in_little_memory(capfd):
    through(TIFFS["geo"])  # for the imports
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", TIFFS)
def test_a_damaged_tiff(name):
    assert through(TIFFS[name])
    pairs = zip(mutants(TIFFS[name], 30), itertools.cycle(TARGETS))
    assert sum(bool(through(file, target=target)) for file, target in pairs) > 3


@pytest.mark.parametrize("name", ["imagej", "ome", "shaped"])
def test_a_damaged_description(name):
    text = open_tiff(TIFFS[name]).pages[0].description.encode()
    for mutant in mutants(text, 25):
        through(tiff_bytes(*STACK.reshape(6, 4, 5), description=mutant, metadata=None))


def test_damaged_exif():
    for block in mutants(exif_block(), 300):
        through_exif(block)


@pytest.mark.parametrize("name", SIDECARS)
def test_a_damaged_sidecar(name, tmp_path):
    (path := tmp_path / "a.png").write_bytes(pillow_bytes(PAGE, "PNG"))
    for content in mutants(SIDECARS[name], 20):
        path.with_name(name).write_bytes(content)
        through(path)


def test_a_page_without_samples_is_refused():
    """Found by atheris, like the next."""
    file = bytearray(tiff_bytes(PAGE))
    file[open_tiff(bytes(file)).pages[0].tags[277].valueoffset] = 0
    with pytest.raises(InputError, match="no size"):
        read_image(bytes(file))


def test_an_xml_name_need_not_be_ascii(tmp_path):
    (path := tmp_path / "a.png").write_bytes(pillow_bytes(PAGE, "PNG"))
    path.with_name("a.png.aux.xml").write_text("<PAMDataset><Höhe/></PAMDataset>", "utf-8")
    assert (
        "Höhe".encode() in sidecars.contents(path, read_image(path).header, None)["a.png.aux.xml"]
    )
