"""What a file says besides its pixels, and what of that stays true of a derived image."""

import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

from aniso_cli.frozen import frozen

from . import gdal, imagej
from .axes import Axes
from .geo import GEO_TAGS
from .ifd import Tag, find, without
from .imagej import IMAGEJ_TAGS

Tags = tuple[Tag, ...]

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
COLOUR_MAP = 320
IMAGEJ_COLOUR_MAP_BYTES = 3 * 256 * 2  # whatever the type of the samples
_PLACING_TAGS = GEO_TAGS | {gdal.GDAL_METADATA, 282, 283, 296}  # with the resolution
# Says that 0..65535 stand for −32768..32767. PNG takes signed samples that come with this chunk.
PNG_SIGNED = b"pCAL", b"signed\0%s\x000\x0065535" % struct.pack(">iiBB", -(2**15), 2**15 - 1, 0, 2)
_IMAGEJ_FRAME_KEYS = ("spacing", "finterval", "fps", "affine")
_IMAGEJ_GEOMETRY_KEYS = (
    "ImageJ", "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "loop",
    "xorigin", "yorigin", "zorigin", "affine",
)  # fmt: skip


@frozen
class Resolution:
    """Pixels per unit."""

    x: Fraction
    y: Fraction
    unit: int

    def per(self, unit: int) -> tuple[Fraction, Fraction]:
        centimetres = {INCH: Fraction(254, 100), CENTIMETRE: Fraction(1)}
        factor = centimetres[unit] / centimetres[self.unit]
        return self.x * factor, self.y * factor


@frozen
class Voxels:
    #: Along the columns, the rows and the slices, in millimetres; 0 where it is not known.
    size: tuple[float, float, float]
    #: 3 × 4, from (column, row, slice, 1) to millimetres right, forward and up, as in NIfTI.
    affine: tuple[float, ...] = ()
    #: From one time point to the next.
    seconds: float = 0
    #: The series of a DICOM slice, and its number in that.
    instance: tuple[str, int] = ("", 0)


@frozen
class Layout:
    """How a TIFF spreads the bands over its pages, or an array's file over its axes."""

    channels: int = 1  # pages for each frame
    inner_axes: int = 0  # how many frame axes vary faster than the channel
    planar: bool = False
    colour: str = "grey"  # of a page's first samples, where further bands follow them
    axes: Axes | None = None  # of an array, so that an output can have them too
    start: tuple[int, ...] = ()  # of a part of that array: where it begins on each axis


@dataclass(frozen=True, eq=False)
class Extra:
    """A page that goes with the image: an overview, which is made anew, or a slide's label."""

    shape: tuple[int, int]
    tile: tuple[int, int] | None
    tags: Tags
    copied: tuple[bytes, ...] = ()  # its strips or tiles, unless it is an overview


@frozen
class Storage:
    """How an output is cut up and packed."""

    tile: tuple[int, int] | None = None
    extras: tuple[Extra, ...] = ()
    nested: bool = False  # the overviews are SubIFDs
    cloud: bool = False  # it has GDAL's mark of a cloud-optimised file
    noted: bool = False  # one of several arrays, which tifffile tells apart by their notes
    compression: str | None = None  # as asked for, like the quality
    quality: int | None = None


@frozen
class Sidecars:
    """What came from files beside the image, and goes into files beside its outputs."""

    world_file: bool = False
    pam: str = ""  # the .aux.xml, without what the header has taken over
    pam_bands: str = ""  # its part about the bands, which is untrue of a map
    band_nodata: tuple[tuple[str, int], ...] = ()  # its bands, and their place in `Header.nodata`
    copies: tuple[tuple[str, bytes], ...] = ()  # by the ending that follows the stem


@frozen
class Timing:
    rate: Fraction  # frames a second, as the file states it
    tick: Fraction  # in seconds
    times: Sequence[int]  # the tick at which each frame starts, and that at which the last ends

    @property
    def is_steady(self) -> bool:
        return isinstance(self.times, range)

    @property
    def mean_rate(self) -> Fraction:
        seconds = (self.times[-1] - self.times[0]) * self.tick
        return ((len(self.times) - 1) / seconds).limit_denominator(1001) or self.rate


@frozen
class Tint:
    """How a video codes its colours, in FFmpeg's numbers."""

    matrix: int  # 0 for RGB and plain grey
    range: int
    primaries: int
    transfer: int

    @property
    def is_wide(self) -> bool:
        """Whether it looks wrong without its tags: BT.2020 and P3, or PQ and HLG."""
        return self.primaries in (9, 11, 12) or self.transfer in (16, 18)


@frozen
class Film:
    """What only a video has."""

    timing: Timing
    tint: Tint
    orientation: int  # as in EXIF
    sound: tuple[str, ...]  # each track's codec; empty if that is unknown
    dropped: tuple[str, ...]  # what no output gets
    tags: tuple[tuple[str, str], ...]  # of the container


@frozen
class Metadata:
    icc: bytes = b""
    exif: bytes = b""  # starts at the byte order mark
    xmp: bytes = b""
    comment: bytes = b""
    photoshop: bytes = b""  # a JPEG's image resources
    software: str = ""  # what has worked on it before
    note: str = ""  # what this run does
    resolution: Resolution | None = None
    voxels: Voxels | None = None
    durations: tuple[float, ...] = ()  # of an animation's frames, in milliseconds
    plays: int = 0  # how often an animation is shown; 0 is for ever
    film: Film | None = None
    imagej: tuple[tuple[str, str], ...] = ()
    ome: str = ""
    frame_spacing: float | None = None
    layout: Layout = Layout()
    premultiplied: bool = False
    by_last_band: bool = False  # premultiplied, by an alpha that is read as a band
    min_is_white: bool = False  # unsigned pixels are inverted on reading and back on writing TIFF
    has_mask: bool = False
    is_map: bool = False
    is_mosaic: bool = False  # each 2 × 2 pixels lie under a camera's colour filters
    is_packed: bool = False  # the floats were stored as scaled integers, and may be so again
    multi_picture: bool = False  # the frames came from one JPEG
    pfm_scale: float = 1.0
    fits_cards: tuple[str, ...] = ()
    tiff_tags: Tags = ()  # of the first page
    later_tags: tuple[Tags, ...] = ()  # of each further page
    storage: Storage = Storage()
    sidecars: Sidecars | None = None
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    blocks: tuple[tuple[str, bytes], ...] = ()  # by name: what only the input's own format holds
    lost: tuple[str, ...] = ()  # what no output gets

    @property
    def has_overviews(self) -> bool:
        return any(not extra.copied for extra in self.storage.extras)

    @property
    def is_top_down(self) -> bool:
        """FITS is displayed with its first row at the bottom, unless it says otherwise."""
        return any(re.match("ROWORDER= *'?TOP-DOWN", card) for card in self.fits_cards)

    @property
    def history(self) -> str:
        return "; ".join(filter(None, (self.software, self.note)))

    def short_note(self, room: int) -> str:
        """With as many whole words and options as fit."""
        cuts = [
            match.start() for match in re.finditer(r" --| (?=[a-z][a-z-]*( --|$))|$", self.note)
        ]
        return self.note[: max((cut for cut in cuts if cut <= room), default=0)]

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        if self.voxels or not self.resolution or self.resolution.unit == NO_UNIT:
            return self.voxels.size if self.voxels else (0, 0, 0)
        x, y = self.resolution.per(CENTIMETRE)
        return float(10 / x), float(10 / y), 0

    def with_voxels(self, voxels: Voxels) -> "Metadata":
        """Unless their size is no usable one."""
        width, height, depth = (size if 1e-12 < size < 1e12 else 0 for size in voxels.size)
        if not (width and height):
            return self
        voxels = replace(voxels, size=(width, height, depth))
        return replace(self, voxels=voxels, frame_spacing=depth / width or None)

    def retagged(self, change: Callable[[Tags], Tags]) -> "Metadata":
        """With the change made to the tags of every page."""
        change = cache(change)
        extras = [e if e.copied else replace(e, tags=change(e.tags)) for e in self.storage.extras]
        return replace(
            self,
            tiff_tags=change(self.tiff_tags),
            later_tags=tuple(map(change, self.later_tags)),
            storage=replace(self.storage, extras=tuple(extras)),
        )

    def losing(self, *names: str) -> "Metadata":
        return replace(self, lost=tuple(dict.fromkeys((*self.lost, *names))))

    def retyped(self, gain: float) -> "Metadata":
        """For samples of another type, multiplied by `gain`. They stand for the same quantity."""
        result, table = self, find(self.tiff_tags, COLOUR_MAP)
        if table and not (self.imagej and len(table.data) == IMAGEJ_COLOUR_MAP_BYTES):
            result = self.retagged(lambda tags: without(tags, COLOUR_MAP)).losing("look-up table")
        if gain == 1:
            return result
        result = replace(
            result.retagged(lambda t: imagej.with_rescaled_ranges(gdal.rescaled(t, gain), gain)),
            imagej=imagej.rescaled(self.imagej, gain),
        )
        cards = tuple(card for card in self.fits_cards if not card.startswith("BUNIT "))
        result = replace(result, fits_cards=cards).losing(
            *(["FITS unit"] if cards != self.fits_cards else [])
        )
        uncalibrated = "cf" in dict(self.imagej) and "cf" not in dict(result.imagej)
        return result.losing(*["ImageJ calibration"] * uncalibrated)

    def for_map(self, bands: int) -> "Metadata":
        """Only what places the pixels in space and time."""

        def placing(tags: Tags) -> Tags:
            tags = tuple(tag for tag in tags if tag.code in _PLACING_TAGS)
            return gdal.keeping(tags, lambda i: not i.sample and i.name != gdal.NODATA_VALUES)

        layout = Layout(channels=bands if self.imagej or self.ome or self.frame_spacing else 1)
        overviews = tuple(extra for extra in self.storage.extras if not extra.copied)
        return Metadata(
            resolution=self.resolution,
            voxels=self.voxels,
            durations=self.durations,
            plays=self.plays,
            imagej=tuple(item for item in self.imagej if item[0] in _IMAGEJ_GEOMETRY_KEYS),
            ome=self.ome,
            frame_spacing=self.frame_spacing,
            layout=layout,
            is_map=True,
            tiff_tags=self.tiff_tags,
            later_tags=self.later_tags if layout.channels == self.layout.channels == 1 else (),
            storage=replace(self.storage, extras=overviews),
            sidecars=self.sidecars and replace(self.sidecars, pam_bands="", band_nodata=()),
        ).retagged(placing)

    def unstacked(self) -> "Metadata":
        """Without what describes the old frames."""
        return replace(
            self,
            durations=(),
            film=None,
            imagej=tuple(i for i in self.imagej if i[0] not in _IMAGEJ_FRAME_KEYS),
            ome=re.sub(r'\s(PhysicalSizeZ|TimeIncrement)(Unit)?="[^"]*"', "", self.ome),
            frame_spacing=None,
            voxels=self.voxels and Voxels((*self.voxels.size[:2], 0)),
            layout=replace(self.layout, inner_axes=0),
            multi_picture=False,
            tiff_tags=without(self.tiff_tags, *IMAGEJ_TAGS),
            later_tags=(),
        )


def colour_tags(primaries: int | None, transfer: int | None) -> tuple[tuple[bytes, bytes], ...]:
    """As PNG has the numbers of ITU-T H.273; none for those of sRGB, or where none are stated."""
    if primaries in (None, 1, 2) and transfer in (None, 2, 13):
        return ()
    return ((b"cICP", bytes([primaries or 2, transfer or 2, 0, 1])),)
