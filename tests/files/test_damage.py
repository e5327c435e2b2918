"""A damaged file of any format but TIFF gives an image or one clear line."""

import gc
import io
import re
import struct
import sys
import tracemalloc
import zlib
from dataclasses import replace
from fractions import Fraction
from functools import cache

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits
from pydicom import uid

from aniso_cli.errors import InputError
from aniso_cli.files import Metadata, ReadOptions, encode_image, open_image, read_image
from aniso_cli.files.binary import Reader
from aniso_cli.files.boxes import box
from aniso_cli.files.formats import FORMATS
from aniso_cli.files.ifd import DOUBLE, Tag
from aniso_cli.files.metadata import INCH, Resolution
from aniso_cli.files.video.container import check_complete
from tests.files.helpers import noise, open_pillow, pillow_bytes, plain, png_bytes
from tests.files.test_arrays import fits_bytes, stored_fits
from tests.files.test_dicom import CT, dicom_bytes
from tests.files.test_more_formats import bit_fields
from tests.files.test_phones import heic_bytes
from tests.files.test_volumes import nifti_bytes

ONE_LINE = re.compile(r"[^\n]+; [^\n]+")
GML = (
    b'<RectifiedGrid><origin><Point srsName="EPSG:32631"><pos>5 7</pos></Point></origin>'
    b"<offsetVector>2 0</offsetVector><offsetVector>0 -2</offsetVector></RectifiedGrid>"
)
METADATA = Metadata(
    icc=bytes(16) + b"RGB ",
    exif=b"II*\0\x08\0\0\0\1\0" + struct.pack("<HHII4x", 274, 3, 1, 6),
    xmp=b"<x/>",
    comment="Zürich".encode(),
    resolution=Resolution(Fraction(72), Fraction(96), INCH),
    tiff_tags=(Tag.of(33550, DOUBLE, 2, 2, 0), Tag.of(33922, DOUBLE, 0, 0, 0, 5, 7, 0)),
)
RGB, GREY = noise((12, 10, 3)), noise((12, 10), "u2", top=4095)


def ours(format, frames=1, dtype="u1"):
    metadata = replace(METADATA, durations=(40.0,) * frames * (frames > 1))
    return encode_image(plain(noise((frames, 12, 10, 3), dtype), metadata=metadata), format)


def coded_dicom(syntax, frame):
    return dicom_bytes(GREY, coded=(syntax, [frame]), **CT)


STILLS = ("png", "gif", "jpeg", "webp", "bmp", "pnm", "jp2", "j2k", "avif", "tga", "npy")
MAKERS = {
    **{name: lambda name=name: ours(name) for name in STILLS},
    **{
        f"{name} frames": lambda name=name: ours(name, 2) for name in ("png", "gif", "webp", "avif")
    },
    "mpo": lambda: pillow_bytes(
        RGB, "MPO", save_all=True, append_images=[open_pillow(ours("png"))]
    ),
    "bmp fields": lambda: bit_fields(16, (0xF00, 0xF0, 0xF, 0xF000), 1, 2),
    "pnm text": lambda: b"P2 12 10 # note\n4095\n" + " ".join(map(str, GREY.flat)).encode(),
    "pfm": lambda: ours("pfm", dtype="f4"),
    "jp2 gml": lambda: encode_image(plain(RGB[None]), "jp2") + box(b"asoc", box(b"xml ", GML)),
    "tga runs": lambda: pillow_bytes(RGB, "TGA", rle=True),
    "fits": lambda: stored_fits(GREY.astype("i2"), BSCALE=0.5, BZERO=3, BLANK=7),
    "fits tiles": lambda: fits_bytes(fits.PrimaryHDU(), fits.CompImageHDU(GREY)),
    "nifti": lambda: nifti_bytes(GREY[..., None].astype("i2"), slope=0.5),
    "mrc": lambda: ours("mrc", dtype="i2"),
    "heic": lambda: heic_bytes(RGB),
    "jpeg deep": lambda: imagecodecs.jpeg8_encode(GREY, bitspersample=12),
    "dicom": lambda: dicom_bytes(GREY, PixelPaddingValue=7, **CT),
    "dicom jpeg": lambda: coded_dicom(
        uid.JPEGLosslessSV1, imagecodecs.jpeg8_encode(GREY, lossless=True, bitspersample=16)
    ),
}
VIDEOS = ("mp4", "mkv", "avi")


@cache
def sound_file(name):
    return encode_image(plain(noise((2, 16, 16, 3))), name) if name in VIDEOS else MAKERS[name]()


def with_checksums(file):
    """Without them, damage to a PNG would never reach the code behind the check."""
    file, position = bytearray(file), 8
    while file.startswith(b"\x89PNG") and position + 12 <= len(file):
        end = position + 8 + int.from_bytes(file[position : position + 4])
        if end + 4 <= len(file):
            file[end : end + 4] = zlib.crc32(file[position + 4 : end]).to_bytes(4)
        position = end + 4
    return bytes(file)


def mutations(file, count):
    rng = np.random.default_rng(3)
    places = np.flatnonzero(np.frombuffer(file, "u1") != ord(" "))  # FITS is mostly spaces
    for _ in range(count):
        damaged = bytearray(file)
        for _ in range(rng.integers(1, 4)):
            at, length = places[int(len(places) * rng.random() ** 2)], rng.choice([1, 1, 2, 4])
            changes = [rng.bytes(length), bytes(length), b"\xff" * length, b"9" * length, b""]
            damaged[at : at + length] = changes[rng.integers(len(changes))]
        yield with_checksums(damaged[: rng.integers(len(file))] if rng.random() < 0.1 else damaged)


def outcome(file):
    """Whether it was read. What is read can also be written, or is refused in one line."""
    try:
        with open_image(file) as source:
            if max(source.read_bytes, np.prod(source.header.shape, dtype=float)) > 10e6:
                return False  # it has said what it needs, for the driver to refuse
            image = source.read()
        assert (image.pixels.shape, image.pixels.dtype) == (image.header.shape, image.header.dtype)
        is_deep_jpeg = source.format == "jpeg" and image.header.dtype != np.uint8
        for format in (
            "tiff",
            "png" if FORMATS[source.format].becomes or is_deep_jpeg else source.format,
        ):
            encode_image(image, format)
    except InputError as error:
        assert ONE_LINE.fullmatch(str(error)), error
        return False
    return True


@pytest.mark.parametrize("name", MAKERS)
def test_a_mutated_file_is_read_or_refused_quietly(name, capfd, recwarn):
    assert outcome(sound_file(name))
    tracemalloc.start()
    try:
        outcomes = {outcome(file) for file in mutations(sound_file(name), 60)}
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert outcomes == {True, False}
    assert capfd.readouterr() == ("", "")
    # Our modules silence those of their libraries, which pytest turns on again.
    # A deprecation that mrcfile meets is raised in NumPy's records, and Python shows users none.
    silenced = "PIL|pydicom|astropy/io/fits|nibabel|mrcfile|numpy/_core/records"
    assert [str(w.message) for w in recwarn if not re.search(silenced, w.filename)] == []


@pytest.mark.parametrize("name", VIDEOS)
def test_a_mutated_container_is_passed_or_refused(name):
    refused = 0
    for file in mutations(sound_file(name), 300):
        try:
            check_complete(Reader(io.BytesIO(sound_file(name)[:12] + file[12:])))
        except InputError as error:
            refused += bool(ONE_LINE.fullmatch(str(error)) or pytest.fail(str(error)))
    assert 0 < refused < 300


@pytest.mark.parametrize("name", sorted(MAKERS.keys() - {"jp2 gml", "fits", "fits tiles"}))
def test_a_cut_file_is_refused(name):
    file = sound_file(name)
    for length in np.linspace(0, len(file) - 30, 12, dtype=int):
        with pytest.raises(InputError, match=ONE_LINE):
            read_image(file[:length])


@pytest.mark.parametrize("name", MAKERS)
def test_the_pixel_limit_holds(name):
    with pytest.raises(InputError, match="--max-pixels"):
        open_image(sound_file(name), ReadOptions(max_pixels=1))


def test_many_damaged_pngs_do_not_use_up_none():
    file, counts = png_bytes(2, 2, 8, 0, [b"ab"]), []
    for _ in range(2):
        assert not any(outcome(file) for _ in range(300))
        gc.collect()
        counts.append(sys.getrefcount(None))
    assert counts[1] > counts[0] - 100
