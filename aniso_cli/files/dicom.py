"""DICOM, which is only read, through pydicom."""

import math
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.encaps import generate_frames

from aniso_cli.errors import InputError

from . import j2k
from .binary import MOST_METADATA_BYTES, Quota, Reader, damaged, unsupported
from .codec import Codec
from .header import Header, plain_stack
from .metadata import CENTIMETRE, PNG_SIGNED, Metadata, Resolution, Voxels
from .series import as_volume
from .stored import ReadOptions, Stored, stored_whole

warnings.filterwarnings("ignore", category=UserWarning, module=r"pydicom\.")

_ITEM, _PIXEL_DATA = b"\xfe\xff\0\xe0", rb"\xe0\x7f[\x08\x09\x10]\0|\x7f\xe0\0\x10"
_MOST_INSPECTED_SAMPLES = 2**22
_LOST = "DICOM header, with the patient, but for rescale, padding and geometry"


class _Guarded:
    """The file for pydicom, which believes any length and inflates without a bound."""

    def __init__(self, reader: Reader) -> None:
        self._file, self._size = reader.file, reader.size
        self.seek, self.tell = reader.file.seek, reader.file.tell
        self.seek(0)

    def read(self, count: int = -1) -> bytes:
        data = self._file.read(min(count, self._size))
        if count < 0:  # the whole rest, which is deflated
            inflated = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, MOST_METADATA_BYTES + 1)
            Quota().spend(inflated.count(_ITEM))
            if len(inflated) > MOST_METADATA_BYTES:
                raise unsupported(f"deflated DICOM above {MOST_METADATA_BYTES >> 20} MiB")
        return data


def _check_header(reader: Reader) -> None:
    """pydicom takes seconds to reach the limits, so they are tried on the bare bytes."""
    quota, has_pixels, step = Quota(), False, 2**20
    for start in range(0, min(reader.size, MOST_METADATA_BYTES + 1), step):
        data = reader.read(start, min(step + 3, reader.size - start))
        has_pixels = has_pixels or bool(re.search(_PIXEL_DATA, data))
        quota.spend(data.count(_ITEM), 0 if has_pixels else len(data))


def _groups(dataset: Any, sequence: str, frame: int) -> Any:
    """Where a frame's attributes are: in its own group, in the shared one, or at the top."""
    for key, index in (("PerFrame", frame), ("Shared", 0)):
        groups = dataset.get(f"{key}FunctionalGroupsSequence") or ()
        if index < len(groups) and groups[index].get(sequence):
            return groups[index].get(sequence)[0]
    return dataset


def _rescale(dataset: Any, frame: int) -> tuple[float, float]:
    found = _groups(dataset, "PixelValueTransformationSequence", frame)
    slope = float(found.get("RescaleSlope") or dataset.get("DoseGridScaling") or 1)
    intercept = float(found.get("RescaleIntercept") or 0)
    if not abs(slope) + abs(intercept) < 1e20:
        raise damaged("corrupt DICOM (its rescale is no usable number)")
    return slope, intercept


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    _check_header(reader)
    file: Any = _Guarded(reader)
    dataset = pydicom.dcmread(file, stop_before_pixels=True)
    if not dataset.get("Rows") or not dataset.get("Columns"):
        raise InputError("it is DICOM without an image, or truncated; give a file with an image")
    frames, syntax = int(dataset.get("NumberOfFrames") or 1), dataset.file_meta.TransferSyntaxUID
    colours = dataset.PhotometricInterpretation
    bands = 3 if colours == "PALETTE COLOR" else dataset.get("SamplesPerPixel", 1)
    shape = frames, dataset.Rows, dataset.Columns, bands
    options.check_size(*shape[:3])
    Quota().spend(metadata_bytes=file.tell() * (not syntax.is_deflated), frames=frames)
    reader.require_content(math.prod(shape))
    if not (syntax.is_compressed or syntax.is_deflated):  # YBR_FULL_422 has two samples a pixel
        reader.require(file.tell() + math.prod(shape[:3]) * dataset.BitsAllocated // 8)
    rescales = [_rescale(dataset, frame) if bands == 1 else (1, 0) for frame in range(frames)]
    prefix = "" if "BitsStored" in dataset else "Double" * (dataset.BitsAllocated > 32) + "Float"
    padding = dataset.get(f"{prefix}PixelPaddingValue") if bands == 1 else None

    def converted(stored: np.ndarray, frame: int) -> np.ndarray:
        if colours == "PALETTE COLOR":
            return pixels.apply_color_lut(stored, dataset)[..., :3]
        if dataset.get("ModalityLUTSequence"):
            return pixels.apply_modality_lut(stored, dataset).astype(float)
        return stored * np.float64(rescales[frame][0]) + rescales[frame][1]

    def values() -> Iterator[np.ndarray]:
        """Each frame, with NaN for padding."""
        whole: Any = _Guarded(reader)
        stored_frames = _frames(pydicom.dcmread(whole), frames, options)
        for frame in range(frames):
            if (stored := next(stored_frames, None)) is None:
                raise damaged(f"truncated DICOM (it has {frame} of {frames} frames)")
            result = converted(stored, frame)
            if padding is not None:
                low, high = sorted(
                    [padding, dataset.get(f"{prefix}PixelPaddingRangeLimit", padding)]
                )
                result[(low <= stored) & (stored <= high)] = np.nan
            yield result

    header, notes = _with_spacing(_header(dataset, shape, set(rescales), values()), dataset)
    if padding is not None and header.limits:
        fill = float(np.clip(converted(np.array([padding]), 0)[0], *header.limits))
        header = replace(header, nodata=(header.toggled(fill),))

    def decode() -> np.ndarray:
        samples = np.empty(shape, header.dtype)
        for target, frame in zip(samples, values(), strict=True):
            shown = header.toggled(frame)
            if header.nodata:
                shown[np.isnan(shown)] = header.nodata[0]
            target[...] = shown.reshape(target.shape)
        return samples

    copies = 2 + 24 // (frames * header.dtype.itemsize)  # one frame passes through float64
    return stored_whole(header, decode, copies, warnings=tuple(notes))


def _header(
    dataset: Any,
    shape: tuple[int, ...],
    rescales: set[tuple[float, float]],
    frames: Iterator[np.ndarray],
) -> Header:
    """Integers stay integers where the rescale is one whole offset, as in CT."""
    size, signed = max(dataset.BitsAllocated // 8, 1), dataset.get("PixelRepresentation")
    bits, (slope, intercept) = min(dataset.get("BitsStored", 0), 8 * size), min(rescales)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return Header.plain(shape, pixels.apply_color_lut(np.zeros((1, 1), "u1"), dataset).dtype)
    if dataset.get("ModalityLUTSequence"):
        return Header.plain(shape, np.uint16)
    if not bits:
        return Header.plain(shape, f"f{size}")
    if rescales == {(1, 0)}:
        header = Header.plain(
            shape, f"i{size}" if signed else f"u{size if bits > 16 else 1 + (bits > 8)}"
        )
        return header if signed else replace(header, peak=float(2**bits - 1))
    if len(rescales) > 1 or slope != 1 or intercept % 1 or abs(intercept) > 2**30 or size > 2:
        return Header.plain(shape, np.float32 if size <= 2 else np.float64)

    def overflows(values: np.ndarray) -> bool:
        return bool(((values < -(2**15)) | (values >= 2**15)).any())

    # Most scanners declare 16 bits and use 12, so the values decide where that is cheap.
    possible = intercept + np.array([0, 2**bits - 1]) - (2 ** (bits - 1) if signed else 0)
    is_large = math.prod(shape) > _MOST_INSPECTED_SAMPLES
    wide = overflows(possible) and (is_large or any(map(overflows, frames)))
    return Header.plain(shape, np.int32 if wide else np.int16)


def _voxels(dataset: Any, frame: int) -> Voxels:
    measures = _groups(dataset, "PixelMeasuresSequence", frame)
    spacing = measures.get("PixelSpacing") or dataset.get("ImagerPixelSpacing") or (0, 0)
    height, width = map(float, spacing)
    depth = abs(float(measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 0))
    cosines = _groups(dataset, "PlaneOrientationSequence", frame).get("ImageOrientationPatient")
    corner = _groups(dataset, "PlanePositionSequence", frame).get("ImagePositionPatient")
    voxels = Voxels((width, height, depth))
    with suppress(TypeError, ValueError):  # where they are absent or damaged
        number = int(dataset.get("InstanceNumber") or 0)
        voxels = replace(voxels, instance=(str(dataset.get("SeriesInstanceUID")), number))
        across, down = np.array(cosines, float).reshape(2, 3)
        axes = [width * across, height * down, (depth or 1) * np.cross(across, down)]
        # DICOM counts to the patient's left and back.
        affine = np.column_stack([*axes, np.array(corner, float)]) * [[-1], [-1], [1]]
        voxels = replace(
            voxels, affine=tuple(affine.ravel().tolist()) * bool(abs(affine).max() < 1e9)
        )
    return voxels


def _with_spacing(header: Header, dataset: Any) -> tuple[Header, list[str]]:
    frames, voxels = header.shape[0], _voxels(dataset, 0)
    frame_time = float(dataset.get("FrameTime") or 0) if frames > 1 else 0
    metadata = Metadata(
        lost=(_LOST,),
        icc=dataset.get("ICCProfile") or b"",
        durations=(frame_time,) * frames if 0 < frame_time < math.inf else (),
        min_is_white=dataset.PhotometricInterpretation == "MONOCHROME1",
        png_chunks=(PNG_SIGNED,) if header.dtype == np.int16 else (),
    ).with_voxels(voxels)
    width, height = (Fraction(step).limit_denominator(10**6) for step in metadata.voxel_size[:2])
    if width and height:
        metadata = replace(metadata, resolution=Resolution(10 / width, 10 / height, CENTIMETRE))
    is_placed = (
        voxels.affine
        and frames > 1
        and not metadata.durations
        and "PerFrameFunctionalGroupsSequence" in dataset
    )
    axis = "T" if metadata.durations else "Z" if metadata.frame_spacing and not is_placed else "I"
    header = replace(header, stack=plain_stack(frames, axis), metadata=metadata)
    if not is_placed:
        return header, []
    return as_volume(
        header.with_frames(frames), [_voxels(dataset, frame) for frame in range(frames)]
    )


def _frames(dataset: Any, count: int, options: ReadOptions) -> Iterator[np.ndarray]:
    """The stored values. pydicom would need further packages for most kinds of JPEG."""
    syntax, colours = dataset.file_meta.TransferSyntaxUID, dataset.PhotometricInterpretation
    if not syntax.is_compressed or syntax == uid.RLELossless:
        yield from pixels.iter_pixels(dataset)
        return
    shape = dataset.Rows, dataset.Columns, dataset.SamplesPerPixel
    is_lossy_jpeg = syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
    for data in generate_frames(dataset.PixelData, number_of_frames=count):
        if syntax in uid.JPEG2000TransferSyntaxes:
            start = max(data.find(b"\xff\x4f\xff\x51"), 0)
            if j2k.header_at(Reader(data), start, options).shape[1:] != shape:
                raise damaged("corrupt DICOM (a frame has another size than its header says)")
            frame = j2k.decoded(data[start:]).reshape(shape)
        elif syntax in uid.JPEGLSTransferSyntaxes:
            frame = _decoded(partial(imagecodecs.jpegls_decode, data), shape)
        elif syntax in uid.JPEGTransferSyntaxes:
            # Two equal spaces leave the samples as they are stored.
            space = "RGB" if shape[2] == 3 and (colours == "RGB" or not is_lossy_jpeg) else None
            decode = partial(imagecodecs.jpeg8_decode, data, colorspace=space, outcolorspace=space)
            frame = _decoded(decode, shape)
        else:
            raise unsupported(f"DICOM in {syntax.name}")
        if colours.startswith("YBR_FULL") and not is_lossy_jpeg:
            frame = pixels.convert_color_space(frame, "YBR_FULL", "RGB")
        if dataset.PixelRepresentation:
            spare = max(8 * frame.itemsize - dataset.BitsStored, 0)
            frame = (frame << spare).view(f"i{frame.itemsize}") >> spare
        yield frame[..., 0] if shape[2] == 1 else frame


def _decoded(decode: Callable[..., np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The codec is told the size, so that a frame cannot claim another. Its depth is its own."""
    with suppress(ValueError):
        return decode(out=np.empty(shape, np.uint8)).reshape(shape)
    return decode(out=np.empty(shape, np.uint16)).reshape(shape)


DICOM = Codec(open_stored)
