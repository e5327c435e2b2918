"""NumPy's .npy. NumPy reads only the header, so no pickle is ever loaded."""

import io
import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.lib import format as numpy_format

from aniso_cli.errors import InputError

from . import raw
from .axes import Axes, Spans
from .binary import Reader
from .image import Image
from .metadata import Metadata
from .stored import ReadOptions, Stored

_LONGEST_HEADER = 10_000  # NumPy's own limit
_MOST_BANDS = 4  # as in the Python functions
_MOST_LIKELY_BANDS = 16

warnings.filterwarnings("ignore", "Reading `.npy` or `.npz` file required additional header")


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    head = io.BytesIO(reader.head(_LONGEST_HEADER))
    if numpy_format.read_magic(head) == (1, 0):
        sizes, is_fortran, dtype = numpy_format.read_array_header_1_0(head)
    else:
        sizes, is_fortran, dtype = numpy_format.read_array_header_2_0(head)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        content = "pickled objects" if dtype.hasobject else f"{dtype.name} values"
        raise InputError(f"it holds {content}; save an array of integers or floats")
    if len(sizes) < 2 or min(sizes) < 1:
        raise InputError(f"its array of shape {sizes} is no image; save one with rows and columns")
    picture = "YXC" if len(sizes) > 2 and sizes[-1] <= _MOST_BANDS else "YX"
    names = "I" * (len(sizes) - len(picture)) + picture
    axes = raw.axes_of(sizes, names, options)
    start = head.tell()
    reader.require(start + math.prod(sizes) * dtype.itemsize)
    header = raw.header_of(axes, np.dtype(np.uint8) if dtype.kind == "b" else dtype, Metadata())
    if dtype.kind == "b":
        header = replace(header, peak=1.0)

    def block(spans: Spans) -> np.ndarray:
        if is_fortran:
            return raw.read_block(reader, start, dtype, sizes[::-1], spans[::-1]).T
        return raw.read_block(reader, start, dtype, sizes, spans)

    return raw.stored_array(axes, header, block, () if options.axes else _doubts(axes))


def _doubts(axes: Axes) -> tuple[str, ...]:
    sizes = axes.sizes
    if len(sizes) == 2 or axes.names.endswith("C"):
        return ()
    if sizes[-1] <= _MOST_LIKELY_BANDS < min(sizes[-3:-1]):
        other = "YXC"
    elif 1 < sizes[-3] <= _MOST_BANDS:
        other = "CYX"
    else:
        return ()
    return (
        f"its axes ({' × '.join(map(str, sizes))}) have no names and are read as "
        f"{axes.shape[0]} frames; if that is wrong, name them, as in "
        f"--axes {other.rjust(len(sizes), 'T')}",
    )


def encode(image: Image) -> bytes:
    file = io.BytesIO()
    np.save(file, np.ascontiguousarray(raw.as_arranged(image, False)[0]), allow_pickle=False)
    return file.getvalue()


NPY = raw.array_codec(open_stored, encode, ("float16", *raw.NUMBERS))
