"""The eight orientations of EXIF and TIFF. Images are turned upright once, when they are read."""

from dataclasses import replace

import numpy as np

from aniso_cli.frozen import frozen

from . import exif, geo, xmp
from .header import Header
from .ifd import find, without
from .metadata import Resolution, Tags, Voxels
from .stored import Window


@frozen
class Turn:
    """From stored to displayed: the flips come first, then the transposition."""

    flip_rows: bool
    flip_columns: bool
    transpose: bool

    @classmethod
    def of(cls, orientation: int) -> "Turn":
        return cls(orientation in (3, 4, 6, 7), orientation in (2, 3, 7, 8), orientation >= 5)

    def array(self, stored: np.ndarray) -> np.ndarray:
        flipped = stored[:, :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        return flipped.swapaxes(1, 2) if self.transpose else flipped

    def undone(self, displayed: np.ndarray) -> np.ndarray:
        unswapped = displayed.swapaxes(1, 2) if self.transpose else displayed
        return replace(self, transpose=False).array(unswapped)

    def stored_window(self, displayed: Window, stored: Header) -> Window:
        frames, rows, columns = displayed
        if self.transpose:
            rows, columns = columns, rows
        _, height, width, _ = stored.shape
        if self.flip_rows:
            rows = slice(height - rows.stop, height - rows.start)
        if self.flip_columns:
            columns = slice(width - columns.stop, width - columns.start)
        return frames, rows, columns

    def header(self, stored: Header) -> Header:
        if self == Turn.of(1):
            return stored
        frames, rows, columns, bands = stored.shape
        metadata, resolution = stored.metadata, stored.metadata.resolution
        to_stored = np.eye(3)
        if self.flip_columns:
            to_stored[0] = -1, 0, columns
        if self.flip_rows:
            to_stored[1] = 0, -1, rows
        if self.transpose:
            to_stored = to_stored[:, [1, 0, 2]]
            rows, columns = columns, rows
            resolution = resolution and Resolution(resolution.y, resolution.x, resolution.unit)
            width, height, depth = metadata.voxel_size
            metadata = replace(metadata, voxels=metadata.voxels and Voxels((height, width, depth)))

        def turned(tags: Tags) -> Tags:
            swapped = {282: 283, 283: 282} if self.transpose else {}  # a later page's resolution
            tags = tuple(replace(tag, code=swapped.get(tag.code, tag.code)) for tag in tags)
            return geo.moved(without(tags, geo.CAMERA_MODEL), to_stored)

        if find(metadata.tiff_tags, geo.CAMERA_MODEL):
            metadata = metadata.losing("camera model (RPC), as the image is turned upright")
        metadata = metadata.retagged(turned)
        extras = [
            replace(extra, shape=extra.shape[::-1])
            if self.transpose and not extra.copied
            else extra
            for extra in metadata.storage.extras
        ]
        metadata = replace(
            metadata,
            exif=exif.upright(metadata.exif, self.transpose),
            xmp=xmp.upright(metadata.xmp),
            resolution=resolution,
            storage=replace(metadata.storage, extras=tuple(extras)),
        )
        return replace(stored, shape=(frames, rows, columns, bands), metadata=metadata)
