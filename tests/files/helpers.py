import io
import shutil
import struct
import subprocess
import zlib

import numpy as np
import PIL.Image
import pytest
import tifffile

from aniso_cli.files import Header, Image, encode_image, read_image

UTM_KEYS = (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 1, 3072, 0, 1, 32631)
GEO_TAGS = [
    (33550, "d", 3, (2.0, 3.0, 0.0)),
    (33922, "d", 6, (0, 0, 0, 500_000.0, 4_000_000.0, 0)),
    (34735, "H", len(UTM_KEYS), UTM_KEYS),
]


def noise(shape, dtype="u1", top=None):
    rng = np.random.default_rng(7)
    if np.dtype(dtype).kind == "f":
        return rng.normal(size=shape).astype(dtype)
    info = np.iinfo(dtype)
    return rng.integers(info.min, top or info.max, shape, dtype, endpoint=True)


def plain(pixels, **fields):
    header = Header.plain(pixels.shape, pixels.dtype)
    return Image(Header(**vars(header) | fields), pixels)


def tiff_bytes(*arrays, options=None, **shared):
    """A TIFF with each array written in turn, with its own `options` if there are any."""
    file = io.BytesIO()
    writer = {
        key: shared.pop(key) for key in ("imagej", "ome", "bigtiff", "byteorder") & shared.keys()
    }
    with tifffile.TiffWriter(file, **writer) as tiff:
        for array, own in zip(arrays, options or [{}] * len(arrays), strict=True):
            tiff.write(array, **shared | own)
    return file.getvalue()


def pillow_bytes(picture, format, **options):
    file = io.BytesIO()
    picture = PIL.Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture
    picture.save(file, format, **options)
    return file.getvalue()


def png_bytes(columns, rows, depth, kind, scanlines, *chunks):
    header = struct.pack(">IIBBBBB", columns, rows, depth, kind, 0, 0, 0)
    data = zlib.compress(b"".join(b"\0" + line for line in scanlines))
    file = b"\x89PNG\r\n\x1a\n"
    for name, body in [(b"IHDR", header), *chunks, (b"IDAT", data), (b"IEND", b"")]:
        file += struct.pack(">I", len(body)) + name + body
        file += struct.pack(">I", zlib.crc32(name + body))
    return file


def rewritten(source, format="tiff", *options):
    """The output of a run that changes no value."""
    image = read_image(source, *options)
    return encode_image(image.with_values(image.values(), image.header), format)


def open_tiff(data):
    return tifffile.TiffFile(io.BytesIO(data))


def open_pillow(data):
    return PIL.Image.open(io.BytesIO(data))


def tool(name, *arguments):
    """The output of another program, which must succeed."""
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
