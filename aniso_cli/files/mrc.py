"""MRC and CCP4 maps, through mrcfile."""

import io
import math
import struct
import warnings
from functools import partial
from typing import Any

import numpy as np
from mrcfile import utils
from mrcfile.mrcinterpreter import MrcInterpreter

from . import raw
from .binary import Quota, Reader, damaged, unsupported
from .image import Image
from .metadata import Metadata, Voxels
from .stored import ReadOptions, Stored

# About NaN, when it takes the statistics.
warnings.filterwarnings("ignore", category=RuntimeWarning, module=r"mrcfile\.")

_HEADER, _HEADER_BYTES, _LABELS = "MRC header", 1024, 10
_ANGSTROM = 1e-7  # in millimetres
_IMOD_STAMP, _SIGNED_BYTES, _ADDED_ORIGIN = b"IMOD", 1, 4


def _marked(block: bytes) -> io.BytesIO:
    """Many microscopes leave the standard's mark and byte order out."""
    is_big = block[15] or block[67]  # of the mode, and of the first axis
    return io.BytesIO(
        block[:208] + b"MAP " + (b"\x11\x11\0\0" if is_big else b"DD\0\0") + block[216:]
    )


class _File(MrcInterpreter):
    """In memory, with a header that was read or a new one."""

    def __init__(self, block: bytes) -> None:
        super().__init__(_marked(block) if block else None, header_only=True)
        if not block:
            self._create_default_attributes()
            self.header.nlabl, self.header.label = 0, b""  # it has the date

    def close(self) -> None:
        """There is nothing to flush."""


def _imod_lacks(own: Any, flag: int) -> bool:
    stamp, flags = struct.unpack_from("4sB", own.tobytes(), 152)
    return stamp == _IMOD_STAMP and not flags & flag


def _type(own: Any) -> np.dtype:
    """Bytes are signed, unless IMOD says otherwise."""
    is_unsigned = own.mode == 0 and _imod_lacks(own, _SIGNED_BYTES)
    return np.dtype(np.uint8) if is_unsigned else utils.data_dtype_from_header(own)


def _steps(own: Any) -> list[tuple[str, float]]:
    """Of the columns, rows and sections: the axis of the cell, and the step in ångströms."""
    names = ["xyz"[(int(axis) - 1) % 3] for axis in (own.mapc, own.mapr, own.maps)]
    return [(name, float(own.cella[name]) / max(int(own[f"m{name}"]), 1)) for name in names]


def _move(own: Any, start: tuple[int, ...]) -> None:
    """To a part that begins there. Viewers go by the origin, or else by the first indices."""
    sign = -1 if _imod_lacks(own, _ADDED_ORIGIN) else 1
    has_origin = any(own.origin.item())
    for index, (name, step), count in zip("xyz", _steps(own), start, strict=False):
        if has_origin:
            own.origin[name] += sign * count * step
        else:
            own[f"n{index}start"] += count


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    # mrcfile would reserve whatever length the header claims for its extension.
    own = _File((head := reader.read(0, _HEADER_BYTES))[:92] + bytes(4) + head[96:]).header
    start = _HEADER_BYTES + int(np.frombuffer(head[92:96], own.mode.dtype)[0])
    if own.mode not in (0, 1, 2, 6, 12):
        raise unsupported(f"MRC of mode {own.mode}")
    if start < _HEADER_BYTES:
        raise damaged("corrupt MRC (its extended header has a negative length)")
    Quota().spend(metadata_bytes=start)
    sizes, dtype = utils.data_shape_from_header(own), _type(own)
    names = "TZYX"[-len(sizes) :] if own.ispg else "IYX"[-len(sizes) :]
    axes = raw.axes_of(sizes, names, options)
    reader.require(start + math.prod(sizes) * dtype.itemsize)
    x, y, z = (_ANGSTROM * step for _, step in _steps(own))
    voxels = raw.voxels_along(Voxels((x, y, z)), axes.names[::-1])
    metadata = Metadata(blocks=((_HEADER, reader.head(start)),)).with_voxels(voxels)
    block = partial(raw.read_block, reader, start, dtype, sizes)
    return raw.stored_array(axes, raw.header_of(axes, dtype, metadata), block)


def _sections(image: Image) -> np.ndarray:
    """For a new header. Z lies along the sections, so each band and time point is a volume."""
    stack, picture = image.header.stack, image.header.shape[1:]
    if "Z" not in (names := [name for name, _ in stack]):
        array, _ = raw.as_arranged(image, bands_first=True)
        return array.reshape(-1, *array.shape[-3:]) if array.ndim > 4 else array
    array = image.pixels.reshape(*(size for _, size in stack), *picture)
    array = np.moveaxis(array, (-1, names.index("Z")), (-4, -3))
    volumes = array.reshape(-1, *array.shape[-3:])
    return volumes if len(volumes) > 1 else volumes[0]


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    array, _ = raw.as_arranged(image, bands_first=True)
    old = dict(metadata.blocks).get(_HEADER, b"")
    start = raw.part_start(header)
    if not (old and (start or utils.data_shape_from_header(_File(old).header) == array.shape)):
        old, array = b"", _sections(image)
    file = _File(old)
    own, before = file.header, file.header.copy()
    keeps_bytes = bool(old) and array.dtype == _type(own) == np.uint8
    own.ispg = own.ispg if old else int("Z" in dict(header.stack))
    file.set_data(array.astype(array.dtype.newbyteorder(own.mode.dtype.byteorder), copy=False))
    if old:  # the cell and its sampling need not be those of the array
        own.mx, own.my, own.ispg = before.mx, before.my, before.ispg
        own.mz = own.mz if array.ndim == 4 else before.mz  # there it counts a volume's sections
        _move(own, start[:3])
        own.mode = 0 if keeps_bytes else own.mode
    else:
        file.voxel_size = [size / _ANGSTROM for size in metadata.voxel_size]
    if metadata.note and 0 <= own.nlabl < _LABELS:
        file.add_label(metadata.short_note(80))
    written = bytearray(own.tobytes() + old[_HEADER_BYTES:])
    if written[152:156] == _IMOD_STAMP and array.dtype == np.int8:
        written[156] |= _SIGNED_BYTES
    return bytes(written) + (array if keeps_bytes else file.data).tobytes()


MRC = raw.array_codec(
    open_stored,
    encode,
    ("float16", "uint8", "int8", "uint16", "int16", "float32"),
    _HEADER,
    "resolution",
)
