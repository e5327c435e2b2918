"""The limits on frames, chunks and metadata in the formats other than TIFF."""

import struct
import tracemalloc
import zlib

import imagecodecs
import pytest

from aniso_cli.errors import InputError
from aniso_cli.files import binary, encode_image, open_image, read_image
from aniso_cli.files.boxes import box
from tests.files.helpers import noise, open_pillow, pillow_bytes, plain, png_bytes, rewritten
from tests.files.test_dicom import dicom_bytes

PNG, GIF, JPEG, WEBP, JP2, AVIF, FITS = (
    encode_image(plain(noise((1, 2, 2, 1))), format)
    for format in ("png", "gif", "jpeg", "webp", "jp2", "avif", "fits")
)
DICOM, DICOM_TAG, DICOM_PIXELS = dicom_bytes(noise((2, 2))).partition(b"\xe0\x7f\x10\0")


def png_with(chunk, count=1):
    return PNG[:33] + png_bytes(1, 1, 8, 0, [], chunk)[33 : 45 + len(chunk[1])] * count + PNG[33:]


def webp_with(chunks):
    return b"RIFF" + struct.pack("<I", len(WEBP) - 8 + len(chunks)) + WEBP[8:] + chunks


def jpeg_with(segments):
    return JPEG[:2] + segments + JPEG[2:]


def dicom_with(items):
    sequence = b"\x41\0\x10\x10SQ\0\0" + struct.pack("<I", len(items)) + items
    return DICOM + sequence + DICOM_TAG + DICOM_PIXELS


def zeros(count):
    return zlib.compress(bytes(count))


# Each makes a file with about n of its kind.
CHUNKS = {
    "png text": lambda n: png_with((b"tEXt", b"a\0b"), n),
    "png empty pixels": lambda n: png_with((b"IDAT", b""), n),
    "gif comments": lambda n: GIF[:-1] + b"!\xfe\1a\0" * n + b";",
    "gif short blocks": lambda n: GIF[:-1] + b"!\xfe" + b"\1a" * n + b"\0;",
    "jpeg comments": lambda n: jpeg_with(b"\xff\xfe\0\3a" * n),
    "jpeg stray bytes": lambda n: jpeg_with(b"\xff\xfe\0\3a" + b"a" * n),
    "webp": lambda n: webp_with(b"more\0\0\0\0" * n),
    "jp2": lambda n: JP2 + box(b"free") * n,
    "avif": lambda n: AVIF + box(b"free") * n,
    "dicom": lambda n: dicom_with(b"\xfe\xff\0\xe0\0\0\0\0" * n),
    "fits": lambda n: FITS[:400] + b"HISTORY".ljust(80) * (n // 36 * 36) + FITS[400:],
}
METADATA = {
    "png text": lambda n: png_with((b"tEXt", b"a\0" + b"b" * n)),
    "png profile": lambda n: png_with((b"iCCP", b"a\0\0" + zeros(n))),
    "png profiles": lambda n: png_with((b"iCCP", b"a\0\0" + zeros(n // 10)), 10),
    "png comment": lambda n: png_with((b"zTXt", b"Comment\0\0" + zeros(n))),
    "png xmp": lambda n: png_with((b"iTXt", b"XML:com.adobe.xmp\0\1\0\0\0" + zeros(n))),
    "gif": lambda n: GIF[:-1] + b"!\xfe" + b"\xff" * (n // 256 * 256) + b"\0;",
    "jpeg": lambda n: jpeg_with((b"\xff\xfe\x10\0" + bytes(4094)) * (n // 4096)),
    "webp": lambda n: webp_with(b"XMP " + struct.pack("<I", n) + bytes(n)),
    "jp2": lambda n: JP2 + box(b"uuid", bytes(n)),
    "avif": lambda n: AVIF + box(b"free", bytes(n)),
    "dicom": lambda n: dicom_with(bytes(n)),
}


@pytest.mark.parametrize(
    ("limit", "value", "make"),
    [
        *(pytest.param("MOST_CHUNKS", 1000, make, id=name) for name, make in CHUNKS.items()),
        *(pytest.param("MOST_METADATA_BYTES", 2**17, make, id=n) for n, make in METADATA.items()),
    ],
)
def test_a_file_is_read_up_to_the_limit_and_refused_beyond(limit, value, make, monkeypatch):
    monkeypatch.setattr(binary, limit, value)
    assert read_image(make(value // 2)).pixels[..., 0].shape == (1, 2, 2)
    with pytest.raises(InputError, match="limit of"):
        open_image(make(2 * value))


@pytest.mark.parametrize("format", ["PNG", "GIF", "WEBP", "AVIF"])
def test_frames_are_limited(format, monkeypatch):
    first, *rest = (open_pillow(pillow_bytes(frame, "PNG")) for frame in noise((4, 8, 8)))
    file = pillow_bytes(first, format, save_all=True, append_images=rest, duration=50)
    monkeypatch.setattr(binary, "MOST_FRAMES", 4)
    assert read_image(file).header.shape[0] == 4
    monkeypatch.setattr(binary, "MOST_FRAMES", 3)
    with pytest.raises(InputError, match="limit of 3 frames"):
        open_image(file)


def test_many_text_chunks_are_all_kept():
    assert rewritten(png_with((b"tEXt", b"a\0b"), 200_000), "png").count(b"tEXta\0b") == 200_000


def many_tiles():
    file = bytearray(imagecodecs.jpeg2k_encode(noise((2, 2)), codecformat="j2k"))
    struct.pack_into(">6I", file, 8, 255, 255, 0, 0, 1, 1)
    return bytes(file)


def nested(depth):
    return box(b"asoc", nested(depth - 1)) if depth else b""


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"RIFF\x1a\0\0\0WEBPVP8L\x0e\0\0\0\x2f\xfe\xbf\xff\x0f" + bytes(9), "or blank"),
        (lambda: png_with((b"iCCP", b"a\0\0" + zeros(1000)[:-6])), "ends early"),
        (lambda: b"P5\n#" + b"a" * 2**20 + b"\n1 1 255\n\0", "limit of 1 MiB"),
        (lambda: JPEG[:-2] + JPEG[JPEG.index(b"\xff\xda") : -2] * 1000 + JPEG[-2:], "1000 scans"),
        (lambda: jpeg_with(b"\xff\xe1\0\x08Exif\0\0" * 65), "64 EXIF segments"),
        (lambda: JP2 + nested(40), "nested deeper"),
        (lambda: webp_with((b"ANMF\x10\0\0\0" + bytes(16)) * 20_001), "20,000 frames"),
        (many_tiles, "truncated"),
    ],
)
def test_what_is_refused_before_any_decoder_sees_it(make, cause):
    file = make()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            open_image(file)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
