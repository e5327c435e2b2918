"""What a file says besides its pixels, and what of that stays true of a derived image."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from .geo import GEO_TAGS
from .ifd import Tag, find, without

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
COLOUR_MAP, GDAL_METADATA = 320, 42112
IMAGEJ_TAGS = (50838, 50839)
_IMAGEJ_RANGE_KEYS = ("min", "max")
_IMAGEJ_GEOMETRY_KEYS = (
    "ImageJ", "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "fps", "loop",
    "xorigin", "yorigin", "zorigin",
)  # fmt: skip


@dataclass(frozen=True)
class Resolution:
    """Pixels per unit."""

    x: Fraction
    y: Fraction
    unit: int

    def per(self, unit: int) -> tuple[Fraction, Fraction]:
        centimetres = {INCH: Fraction(254, 100), CENTIMETRE: Fraction(1)}
        factor = centimetres[unit] / centimetres[self.unit]
        return self.x * factor, self.y * factor


@dataclass(frozen=True)
class Layout:
    """How a TIFF spreads the bands over its pages."""

    channels: int = 1  # pages for each frame
    inner_axes: int = 0  # how many frame axes vary faster than the channel
    planar: bool = False
    colour: str = "grey"  # of a page's first samples, where further bands follow them


@dataclass(frozen=True)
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


@dataclass(frozen=True)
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


@dataclass(frozen=True)
class Film:
    """What only a video has."""

    timing: Timing
    tint: Tint
    orientation: int  # as in EXIF
    sound: tuple[str, ...]  # each track's codec; empty if that is unknown
    dropped: tuple[str, ...]  # what no output gets


@dataclass(frozen=True)
class Metadata:
    icc: bytes = b""
    exif: bytes = b""  # starts at the byte order mark
    xmp: bytes = b""
    comment: bytes = b""
    resolution: Resolution | None = None
    durations: tuple[float, ...] = ()  # of an animation's frames, in milliseconds
    plays: int = 0  # how often an animation is shown; 0 is for ever
    film: Film | None = None
    imagej: tuple[tuple[str, str], ...] = ()
    ome: str = ""
    frame_spacing: float | None = None
    layout: Layout = Layout()
    premultiplied: bool = False
    min_is_white: bool = False  # unsigned pixels are inverted on reading and back on writing TIFF
    has_mask: bool = False
    has_overviews: bool = False
    is_map: bool = False
    multi_picture: bool = False  # the frames came from one JPEG
    pfm_scale: float = 1.0
    fits_cards: tuple[str, ...] = ()
    tiff_tags: tuple[Tag, ...] = ()
    png_chunks: tuple[tuple[bytes, bytes], ...] = ()
    jpeg_segments: bytes = b""

    def retyped(self, rescaled: bool) -> "Metadata":
        """Without what holds only for the old sample type, or for the old units."""
        tags = without(self.tiff_tags, COLOUR_MAP)
        if not rescaled:
            return replace(self, tiff_tags=tags)
        tags = _without_gdal_items(tags, r'STATISTICS_|role="(scale|offset|unittype)"')
        imagej = tuple(item for item in self.imagej if item[0] not in _IMAGEJ_RANGE_KEYS)
        return replace(self, tiff_tags=without(tags, *IMAGEJ_TAGS), imagej=imagej)

    def for_map(self, bands: int) -> "Metadata":
        """Only what places the pixels in space and time."""
        tags = tuple(tag for tag in self.tiff_tags if tag.code in GEO_TAGS | {GDAL_METADATA})
        return Metadata(
            resolution=self.resolution,
            durations=self.durations,
            plays=self.plays,
            imagej=tuple(item for item in self.imagej if item[0] in _IMAGEJ_GEOMETRY_KEYS),
            ome=self.ome,
            frame_spacing=self.frame_spacing,
            layout=Layout(channels=bands if self.imagej or self.ome else 1),
            is_map=True,
            tiff_tags=_without_gdal_items(tags, "STATISTICS_|sample="),
        )

    def unstacked(self) -> "Metadata":
        """Without what describes the old frames."""
        return replace(
            self,
            durations=(),
            film=None,
            imagej=tuple(i for i in self.imagej if i[0] not in ("spacing", "finterval", "fps")),
            ome=re.sub(r'\s(PhysicalSizeZ|TimeIncrement)(Unit)?="[^"]*"', "", self.ome),
            frame_spacing=None,
            layout=replace(self.layout, inner_axes=0),
            multi_picture=False,
            tiff_tags=without(self.tiff_tags, *IMAGEJ_TAGS),
        )


def _without_gdal_items(tags: tuple[Tag, ...], attribute_pattern: str) -> tuple[Tag, ...]:
    tag = find(tags, GDAL_METADATA)
    if tag is None:
        return tags
    text = re.sub(rf"\s*<Item [^>]*({attribute_pattern})[^>]*(/>|>[^<]*</Item>)", "", tag.text)
    rest = without(tags, GDAL_METADATA)
    return (*rest, Tag.of_text(GDAL_METADATA, text)) if "<Item" in text else rest
