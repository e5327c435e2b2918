"""FITS, through astropy. The cards are carried word for word, which it would mend."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from aniso_cli.errors import InputError

from . import raw
from .axes import Spans
from .binary import Quota, Reader, damaged
from .image import Image
from .metadata import Metadata
from .stored import ReadOptions, Stored, sample_bytes

warnings.filterwarnings("ignore", category=AstropyWarning, module=r"astropy\.io\.fits\.")

_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# The cards that describe how the samples are stored, or that the run makes untrue.
_RENEWED = re.compile(
    r"(SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|INHERIT|[PG]COUNT|BZERO|BSCALE|BLANK"
    r"|CHECKSUM|DATASUM|DATAMIN|DATAMAX) *="
)
_TABLES, _DISTORTIONS = "WCS tables", ("WCSDVARR", "D2IMARR")


class _Unit(NamedTuple):
    header: Any
    text: str
    #: Where its header begins, and its data; and where those end.
    position: int
    start: int
    end: int

    @property
    def is_image(self) -> bool:
        tiled = self.header.get("ZIMAGE") is True
        sizes = _sizes(self.header, "Z" * tiled)
        is_array = tiled or self.header.get("XTENSION", "IMAGE") == "IMAGE"
        return is_array and len(sizes) > 1 and all(sizes)

    def whole(self, reader: Reader) -> bytes:
        return _padded(reader.read(self.position, self.end - self.position), b"\0")


def _sizes(header: Any, prefix: str = "") -> tuple[int, ...]:
    return tuple(int(header[f"{prefix}NAXIS{k}"]) for k in range(header[f"{prefix}NAXIS"], 0, -1))


def _padded(data: bytes, filler: bytes) -> bytes:
    return data + filler * (-len(data) % _BLOCK_BYTES)


def _units(reader: Reader) -> Iterator[_Unit]:
    """astropy would look for the end of a header without any limit."""
    at, quota = 0, Quota()
    while at == 0 or (at + 8 <= reader.size and reader.read(at, 8) == b"XTENSION"):
        start, end = at, None
        while not end:
            quota.spend(_BLOCK_BYTES // _CARD_BYTES)
            end = re.match(rb"(.{80})*?(?=END {5})", reader.read(start, _BLOCK_BYTES), re.DOTALL)
            start += _BLOCK_BYTES
        text = reader.read(at, start - _BLOCK_BYTES + end.end() - at).decode("latin-1")
        header = fits.Header.fromstring("".join(card for card in _cards(text) if card[8] == "="))
        if min(sizes := _sizes(header), default=0) < 0 or header["BITPIX"] not in _TYPES:
            raise damaged("corrupt FITS (it has a negative length or an unknown BITPIX)")
        count = math.prod(sizes or [0]) + max(int(header.get("PCOUNT", 0)), 0)
        reader.require(stop := start + count * abs(int(header["BITPIX"])) // 8)
        yield _Unit(header, text, at, start, stop)
        at = stop + -stop % _BLOCK_BYTES


def _cards(text: str) -> list[str]:
    return re.findall(r".{80}(?:CONTINUE.{72})*", text, re.DOTALL)


def _key(card: str) -> str:
    """Empty for a comment."""
    return " ".join(card.partition("=")[0].split()) if re.match(".{8}=|HIERARCH ", card) else ""


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    units = list(_units(reader))
    unit = next((unit for unit in units if unit.is_image), None)
    if unit is None:
        raise InputError("it holds only tables or spectra; give a FITS file with an image")
    values, cards, tiled = unit.header, _cards(unit.text), None
    if values.get("ZIMAGE") is True:
        reader.require_content(math.prod(_sizes(values, "Z")))
        file = io.BytesIO(fits.PrimaryHDU().header.tostring().encode() + unit.whole(reader))
        tiled = fits.open(file, do_not_scale_image_data=True)[1]
        values, cards = tiled.header, _cards(tiled.header.tostring(endcard=False, padding=False))
    if unit is not units[0] and values.get("INHERIT") is not False:
        own = set(map(_key, cards)) - {""}
        cards = [card for card in _cards(units[0].text) if _key(card) not in own] + cards
    kept, sizes = tuple(card for card in cards if not _RENEWED.match(card)), _sizes(values)
    is_colour = sizes[:-2] == (3,) and values.get("CTYPE3", "RGB") == "RGB"
    axes = raw.axes_of(sizes, "CYX" if is_colour else "YX".rjust(len(sizes), "I"), options)
    is_guess = is_colour and not options.axes and "CTYPE3" not in values
    notes = (
        ("its three planes are read as RGB; if they are frames, give --axes TYX",)
        if is_guess
        else ()
    )
    mosaic = any(re.match("(BAYERPAT|COLORTYP)= *'[RGBCMY]{4} *'", card.upper()) for card in kept)
    metadata = _with_tables(Metadata(fits_cards=kept, is_mosaic=mosaic), reader, units, unit)

    stored = np.dtype(_TYPES[values["BITPIX"]])
    scale, zero = float(values.get("BSCALE", 1)), values.get("BZERO", 0)
    blank = values.get("BLANK") if stored.kind != "f" else None
    if not (type(blank) is int and np.iinfo(stored).min <= blank <= np.iinfo(stored).max):
        blank = None
    header = raw.header_of(axes, _physical_type(stored, scale, float(zero)), metadata)
    if blank is not None and header.limits:
        header = replace(header, nodata=(float(blank + zero),))
    y, upright = axes.names.index("Y"), metadata.is_top_down

    def block(spans: Spans) -> np.ndarray:
        rows = spans[y] if upright else slice(sizes[y] - spans[y].stop, sizes[y] - spans[y].start)
        spans = (*spans[:y], rows, *spans[y + 1 :])
        part = (
            tiled.data[spans] if tiled else raw.read_block(reader, unit.start, stored, sizes, spans)
        )
        part = part if upright else np.flip(part, y)
        if header.limits:  # the sum wraps around, to the other signedness
            return part.astype(header.dtype) + header.dtype.type(zero)
        with np.errstate(over="ignore", invalid="ignore"):
            physical = part * np.float64(scale) + zero if (scale, zero) != (1, 0) else part
        return physical if blank is None else np.where(part == blank, np.nan, physical)

    opened = raw.stored_array(axes, header, block, notes)
    return replace(opened, streams=False, read_bytes=5 * sample_bytes(header)) if tiled else opened


def _physical_type(stored: np.dtype, scale: float, zero: float) -> np.dtype:
    kind, size = stored.kind, stored.itemsize
    if (scale, zero) == (1, 0):
        return stored
    if (scale, zero) == (1, -128 if size == 1 else 2 ** (8 * size - 1)) and kind != "f":
        return np.dtype(f"{'i' if kind == 'u' else 'u'}{size}")
    return raw.scaled_type(stored, scale, zero)


def _with_tables(metadata: Metadata, reader: Reader, units: list[_Unit], image: _Unit) -> Metadata:
    """The extensions that the world coordinates point to go along, and the others are counted."""
    pointers = (re.match(r"PS\d+_0[A-Z]? *= *'([^']*?) *'", card) for card in metadata.fits_cards)
    names = {*_DISTORTIONS, *(found[1] for found in pointers if found)}
    others = [unit for unit in units if unit.end > unit.start and unit is not image]
    tables = [unit for unit in others if unit.position and unit.header.get("EXTNAME") in names]
    Quota().spend(metadata_bytes=sum(unit.end - unit.position for unit in tables))
    content, count = b"".join(unit.whole(reader) for unit in tables), len(others) - len(tables)
    lost = (f"{count} other image(s) or table(s)",) if count > 0 else ()
    return replace(metadata, blocks=((_TABLES, content),) if content else (), lost=lost)


def encode(image: Image) -> bytes:
    header, metadata = image.header, image.header.metadata
    array, names = raw.as_arranged(image, bands_first=True)
    if not metadata.is_top_down:
        array = np.flip(array, names.index("Y"))
    if header.nodata and not header.limits:
        array = np.where(np.isin(array, header.nodata), np.nan, array)
    unit = fits.PrimaryHDU(np.ascontiguousarray(array))
    if header.nodata and header.limits:
        unit.header["BLANK"] = int(header.nodata[0]) - unit.header.get("BZERO", 0)
    unit.writeto(file := io.BytesIO())
    history = [
        f"HISTORY {line:72}" for line in textwrap.wrap(metadata.note, 72, break_on_hyphens=False)
    ]
    # As written: older releases of astropy drop BZERO from the unit's header afterwards.
    written = next(_units(Reader(file)))
    data = file.getbuffer()[written.start :]
    text = "".join([written.text, *metadata.fits_cards, *history, "END"])
    tables = dict(metadata.blocks).get(_TABLES, b"")
    return b"".join([_padded(text.encode("latin-1"), b" "), data, tables])


FITS = raw.array_codec(open_stored, encode, raw.NUMBERS, "FITS header", _TABLES, "nodata value")
