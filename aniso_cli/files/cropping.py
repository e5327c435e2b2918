"""The header of a part of an image, which keeps its place on the ground, in space or in the sky."""

import re
from dataclasses import replace

import numpy as np

from aniso_cli.errors import OptionError

from . import exif, geo
from .header import Header
from .ifd import find, without
from .metadata import Layout, Metadata, Sidecars

_CONTROL = re.compile(r'<GCPList.*?</GCPList>|<Metadata domain="RPC">.*?</Metadata>', re.DOTALL)


def cropped(header: Header, rows: slice, columns: slice) -> Header:
    frames, height, width, bands = header.shape
    if rows.stop > height or columns.stop > width:
        raise OptionError(f"--region reaches beyond the image, which is {width} × {height}")
    metadata = header.metadata
    # FITS counts its filters from the bottom row.
    is_odd = bool(metadata.fits_cards) and not metadata.is_top_down and height % 2 == 1
    edges = rows.start, rows.stop + is_odd, columns.start, columns.stop
    if metadata.is_mosaic and any(edge % 2 for edge in edges):
        numbers = "even numbers, but an odd height" if is_odd else "even numbers"
        raise OptionError(f"--region would cut through the colour filters; give {numbers}")
    shift = np.array([[1, 0, columns.start], [0, 1, rows.start], [0, 0, 1]])
    sidecars = metadata.sidecars and _without_models(metadata.sidecars)
    if find(metadata.tiff_tags, geo.CAMERA_MODEL) or sidecars != metadata.sidecars:
        metadata = metadata.losing("camera model, which is that of the whole image")
    metadata = metadata.retagged(lambda tags: geo.moved(without(tags, geo.CAMERA_MODEL), shift))
    if (voxels := metadata.voxels) and voxels.affine:
        affine = np.reshape(voxels.affine, (3, 4))
        affine[:, 3] += affine[:, :2] @ shift[:2, 2]
        voxels = replace(voxels, affine=tuple(affine.ravel().tolist()))
    origins = {"xorigin": columns.start, "yorigin": rows.start}
    size = rows.stop - rows.start, columns.stop - columns.start
    metadata = replace(
        metadata,
        exif=exif.resized(metadata.exif, *size),
        voxels=voxels,
        sidecars=sidecars,
        layout=_part(metadata.layout, rows, columns),
        storage=replace(metadata.storage, extras=()),
        imagej=tuple((key, _less(text, origins.get(key, 0))) for key, text in metadata.imagej),
        fits_cards=_cards(metadata, rows.start, height - rows.stop, columns.start),
    )
    return replace(header, shape=(frames, *size, bands), metadata=metadata)


def _part(layout: Layout, rows: slice, columns: slice) -> Layout:
    if not (axes := layout.axes):
        return layout
    spans = [
        {"Y": rows, "X": columns}.get(name, slice(0, size))
        for name, size in zip(axes.names, axes.sizes, strict=True)
    ]
    axes = replace(axes, sizes=tuple(span.stop - span.start for span in spans))
    return replace(layout, axes=axes, start=tuple(span.start for span in spans))


def _without_models(sidecars: Sidecars) -> Sidecars:
    copies = tuple(copy for copy in sidecars.copies if copy[0].lower() == ".prj")
    return replace(sidecars, copies=copies, pam=_CONTROL.sub("", sidecars.pam))


def _less(text: str, amount: int) -> str:
    try:
        return repr(float(text.replace("D", "E")) - amount) if amount else text
    except ValueError:
        return text


def _cards(metadata: Metadata, above: int, below: int, left: int) -> tuple[str, ...]:
    """With the reference pixel of each system of world coordinates moved."""

    def moved(card: str) -> str:
        if not (found := re.fullmatch(r"(CRPIX([12])[A-Z ] *=)([^/]*)(.*)", card)):
            return card
        amount = left if found[2] == "1" else above if metadata.is_top_down else below
        return f"{found[1]} {_less(found[3].strip(), amount).upper():>20} {found[4]}"[:80].ljust(80)

    return tuple(map(moved, metadata.fits_cards))
