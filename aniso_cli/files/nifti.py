"""NIfTI-1 and NIfTI-2, through nibabel."""

import logging
import math
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import nibabel
import numpy as np

from . import raw
from .axes import Spans
from .binary import Quota, Reader, unsupported
from .header import Header
from .image import Image
from .metadata import Metadata, Voxels
from .stored import ReadOptions, Stored

logging.getLogger("nibabel.global").handlers.clear()  # it prints what it mends in a header
warnings.filterwarnings("ignore", module=r"nibabel\.")

_HEADER, _AXES = "NIfTI header", "XYZTCUV"
# By their codes. Lengths without one are taken for millimetres, as everywhere.
_MILLIMETRES, _SECONDS = {1: 1e3, 3: 1e-3}, {8: 1, 16: 1e-3, 24: 1e-6}


def _parsed(block: bytes) -> Any:
    """Without the extensions, which are carried as they are."""
    kind = nibabel.Nifti2Header if block[4:7] == b"n+2" else nibabel.Nifti1Header
    return kind(block[: kind.sizeof_hdr])


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    own = _parsed(reader.head(nibabel.Nifti2Header.sizeof_hdr))
    sizes, dtype = own.get_data_shape()[::-1], own.get_data_dtype()
    start, names = own.get_data_offset() or own.single_vox_offset, _AXES[: len(sizes)][::-1]
    if dtype.names:  # RGB or RGBA
        sizes, names, dtype = (*sizes, dtype.itemsize), names + "S", np.dtype(np.uint8)
    if "Y" not in names or dtype.kind not in "uif" or dtype.itemsize > 8:
        raise unsupported(f"NIfTI of {len(sizes)} axes with {dtype.name} values")
    axes = raw.axes_of(sizes, names, options)
    reader.require(start + math.prod(sizes) * dtype.itemsize)
    Quota().spend(metadata_bytes=start)
    scale, zero = own.get_slope_inter()
    is_scaled = (scale, zero) not in ((None, None), (1, 0)) and "S" not in names
    is_packed = is_scaled and dtype.kind != "f"
    metadata = Metadata(blocks=((_HEADER, reader.head(start)),), is_packed=is_packed)
    physical = raw.scaled_type(dtype, scale, zero) if is_packed else dtype
    voxels = raw.voxels_along(_voxels(own), axes.names[::-1][names.count("S") :])
    header = raw.header_of(axes, physical, metadata.with_voxels(voxels))

    def block(spans: Spans) -> np.ndarray:
        part = raw.read_block(reader, start, dtype, sizes, spans)
        return part * np.float64(scale) + zero if is_scaled else part

    return raw.stored_array(axes, header, block)


def _voxels(own: Any) -> Voxels:
    length, time = int(own["xyzt_units"]) & 0x07, int(own["xyzt_units"]) & 0x38
    x, y, z, step = (float(str(size)) for size in own["pixdim"][1:5])  # 0.9 and not 0.89999998
    unit, affine = _MILLIMETRES.get(length, 1), ()
    if own["sform_code"] or own["qform_code"]:
        affine = tuple((unit * own.get_best_affine()[:3]).ravel().tolist())
    seconds = step * _SECONDS.get(time, 0) if own["dim"][0] > 3 else 0
    return Voxels((unit * x, unit * y, unit * z), affine, seconds)


def _new(image: Image) -> tuple[Any, np.ndarray]:
    """For an image from another format: a header, and the pixels in NIfTI's order."""
    header, voxels = image.header, image.header.metadata.voxels or Voxels((0, 0, 0))
    frames, rows, columns, bands = header.shape
    names = [name for name, _ in header.stack]
    slices = dict(header.stack).get("Z", 1 if "T" in names else frames)
    array = image.pixels.reshape(*(size for _, size in header.stack), rows, columns, bands)
    array = np.moveaxis(array, names.index("Z"), -4) if "Z" in names else array
    array = np.moveaxis(array.reshape(-1, slices, rows, columns, bands), -1, 0)
    array = array if bands > 1 else array[0] if frames > slices else array[0, 0]
    own = nibabel.Nifti2Header() if max(array.shape) >= 2**15 else nibabel.Nifti1Header()
    own.set_data_shape(array.shape[::-1])
    own.set_intent("vector" if bands > 1 else "none")
    size = header.metadata.voxel_size
    own["pixdim"][1:5] = [each or 1 for each in (*size, voxels.seconds)]
    own.set_xyzt_units("mm" if size[0] else None, "sec" if voxels.seconds else None)
    if voxels.affine and np.linalg.det((affine := np.reshape(voxels.affine, (3, 4)))[:, :3]):
        own.set_sform(affine := np.vstack([affine, (0, 0, 0, 1)]), "scanner")
        own.set_qform(affine, "scanner")
        if not np.allclose(own.get_qform(), affine, atol=1e-3):  # sheared, by a tilted gantry
            own["qform_code"] = 0
    return own, array


def _cropped(own: Any, shape: tuple[int, ...], start: tuple[int, ...]) -> Any:
    """Both affines move, each in its own space."""
    own["dim"][1 : len(shape) + 1] = shape
    corner = (*(*start, 0)[:3], 1)
    if own["sform_code"]:
        own["srow_x"][3], own["srow_y"][3], own["srow_z"][3], _ = own.get_sform() @ corner
    if own["qform_code"]:
        with suppress(ValueError):  # a damaged quaternion, beside an sform
            own["qoffset_x"], own["qoffset_y"], own["qoffset_z"], _ = own.get_qform() @ corner
    return own


def _packed(array: np.ndarray, header: Header, own: Any) -> np.ndarray:
    """As scaled integers again. No valid sample is rounded to a nodata value."""
    scale, zero = own.get_slope_inter()
    nearest = {value: float(np.rint((value - zero) / scale)) for value in header.nodata}
    marks = {v: step for v, step in nearest.items() if header.storable(step * scale + zero) == v}
    stored = Header.plain(header.shape, own.get_data_dtype())
    marks = {v: step for v, step in marks.items() if stored.storable(step) is not None}
    steps = (array - np.float64(zero)) / scale
    pixels = Image.of_values(replace(stored, nodata=tuple(marks.values())), steps, None).pixels
    for value, step in marks.items():
        pixels[array == value] = step
    return pixels


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    old, (array, _) = dict(metadata.blocks).get(_HEADER, b""), raw.as_arranged(image, False)
    is_rgb = bool(old and _parsed(old).get_data_dtype().names) and array.dtype == np.uint8
    shape = array.shape[: array.ndim - is_rgb][::-1]
    start = raw.part_start(header)
    if old and start and len(shape) == len(_parsed(old).get_data_shape()):
        own = _cropped(_parsed(old), shape, start[is_rgb:])
    elif old and _parsed(old).get_data_shape() == shape:
        own = _parsed(old)
    else:
        (own, array), old, is_rgb = _new(image), b"", False
    if metadata.is_packed and old:
        array = _packed(array, header, own)
    elif not is_rgb:
        if own["cal_max"] and array.dtype.kind == "u" and own["bitpix"] != 8 * array.itemsize:
            own["cal_min"] = own["cal_max"] = 0  # the values were scaled
        own.set_data_dtype(array.dtype)
        own.set_slope_inter(1, 0)
    text = own["descrip"].item()
    text += b"; " * bool(text)
    if note := metadata.short_note(79 - len(text)):
        own["descrip"] = text + note.encode()
    extensions = old[own.sizeof_hdr :] or bytes(4)
    own.set_data_offset(own.sizeof_hdr + len(extensions))
    return (
        own.binaryblock
        + extensions
        + array.astype(array.dtype.newbyteorder(own.endianness)).tobytes()
    )


NIFTI = raw.array_codec(open_stored, encode, raw.NUMBERS, _HEADER, "resolution")
