"""FITS. The cards are carried word for word; only tile compression needs astropy."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from aniso_cli.errors import InputError

from .binary import Quota, Reader, damaged
from .image import Image
from .metadata import Metadata
from .raw import PIECE_BYTES, Arrangement, Spans, as_arranged, read_block
from .stored import ReadOptions, Samples, Stored, Window, stored_whole

_BLOCK_BYTES, _CARD_BYTES = 2880, 80
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# The cards that describe how the samples are stored, or that the run makes untrue.
_RENEWED = re.compile(
    r"(SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|NEXTEND|INHERIT|[PG]COUNT|BZERO|BSCALE|BLANK"
    r"|CHECKSUM|DATASUM|DATAMIN|DATAMAX) *="
)


@dataclass(frozen=True)
class _Unit:
    """A header and where its data lie."""

    cards: tuple[str, ...]
    position: int = 0
    start: int = 0  # of the data

    @cached_property
    def values(self) -> dict[str, str]:
        return {
            card[:8].rstrip(): card[9:].partition("/")[0].strip(" '")
            for card in reversed(self.cards)
            if card[8] == "="
        }

    def number(self, key: str, default: int | None = None) -> float:
        """An integer stays exact, as the BZERO of 64 bits must."""
        text = self.values.get(key) or str(default)
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([DEde][-+]?\d{1,2})?", text):
            raise damaged(f"corrupt FITS (its {key} is no number)")
        return int(text) if text.lstrip("+-").isdigit() else float(re.sub("[Dd]", "e", text))

    def sizes(self, prefix: str = "") -> tuple[int, ...]:
        """Slowest first."""
        count = int(self.number(f"{prefix}NAXIS"))
        sizes = tuple(int(self.number(f"{prefix}NAXIS{k}")) for k in range(count, 0, -1))
        if min(sizes, default=0) < 0:
            raise damaged("corrupt FITS (an axis has a negative length)")
        return sizes

    @property
    def end(self) -> int:
        count = math.prod(self.sizes() or [0]) + max(int(self.number("PCOUNT", 0)), 0)
        return self.start + count * abs(int(self.number("BITPIX"))) // 8

    @property
    def is_compressed(self) -> bool:
        return self.values.get("ZIMAGE") == "T"

    @property
    def is_image(self) -> bool:
        sizes = self.sizes("Z" * self.is_compressed)
        is_array = self.is_compressed or self.values.get("XTENSION", "IMAGE") == "IMAGE"
        return is_array and len(sizes) > 1 and all(sizes)


def _cards(text: str) -> list[str]:
    return [text[at : at + _CARD_BYTES] for at in range(0, len(text), _CARD_BYTES)]


def _units(reader: Reader) -> Iterator[_Unit]:
    position, quota = 0, Quota()
    while position == 0 or (
        position + 8 <= reader.size and reader.read(position, 8) == b"XTENSION"
    ):
        start, cards, ends = position, list[str](), list[int]()
        while not ends:
            quota.spend(_BLOCK_BYTES // _CARD_BYTES)
            block = _cards(reader.read(start, _BLOCK_BYTES).decode("latin-1"))
            ends = [k for k, card in enumerate(block) if card.startswith("END     ")]
            cards += block[: min(ends, default=None)]
            start += _BLOCK_BYTES
        unit = _Unit(tuple(cards), position, start)
        reader.require(unit.end)
        yield unit
        position = unit.end + -unit.end % _BLOCK_BYTES


def open_stored(reader: Reader, options: ReadOptions) -> Stored:
    units = list(_units(reader))
    unit = next((unit for unit in units if unit.is_image), None)
    if unit is None:
        raise InputError("it holds only tables or spectra; give a FITS file with an image")
    others = sum(each.end > each.start for each in units) - 1
    lost = (f"{others} other image(s) or table(s)",) * (others > 0)
    compressed, sizes = unit.is_compressed, unit.sizes("Z" * unit.is_compressed)
    if compressed:
        reader.require_content(math.prod(sizes))
        packed, unit = _unpacking(reader, unit)
    is_colour = sizes[:-2] == (3,) and unit.values.get("CTYPE3", "RGB") == "RGB"
    names = "CYX" if is_colour else "YX".rjust(len(sizes), "I")
    axes = Arrangement.of(sizes, options.axes or names)
    options.check_size(*axes.shape[:3])
    is_guess = is_colour and not options.axes and "CTYPE3" not in unit.values
    notes = ("its three planes are read as RGB; if they are frames, give --axes TYX",) * is_guess
    inherited = [] if unit is units[0] else units[0].cards
    cards = [*(card for card in inherited if card[:8].rstrip() not in unit.values), *unit.cards]
    kept = tuple(card for card in cards if not _RENEWED.match(card))
    scaling = _Scaling.of(unit)
    header = axes.header(scaling.dtype, Metadata(fits_cards=kept, lost=lost))
    if scaling.blank is not None and header.limits:
        header = replace(header, nodata=(float(scaling.blank + scaling.zero),))
    row_axis, step = axes.names.index("Y"), _row_step(kept)

    def block(spans: Spans) -> np.ndarray:
        if step < 0:
            rows = slice(
                *(sizes[row_axis] - at for at in (spans[row_axis].stop, spans[row_axis].start))
            )
            spans = (*spans[:row_axis], rows, *spans[row_axis + 1 :])
        if compressed:
            with warnings.catch_warnings(action="ignore"):
                stored = packed.data[spans].astype(scaling.stored)
        else:
            stored = read_block(reader, unit.start, scaling.stored, sizes, spans)
        return scaling.applied(np.flip(stored, row_axis) if step < 0 else stored)

    def read(window: Window) -> Samples:
        return axes.gather(window, header.dtype, block), None

    if compressed:
        frames, rows, columns = (slice(0, size) for size in header.shape[:3])
        return stored_whole(header, lambda: read((frames, rows, columns))[0], 5, notes)
    return Stored(header, read, PIECE_BYTES, streams=True, warnings=notes)


def _unpacking(reader: Reader, unit: _Unit) -> tuple[Any, _Unit]:
    """astropy's view of a compressed image, and the header that it has once unpacked."""
    try:
        from astropy.io import fits
    except ImportError as error:
        raise InputError(
            "compressed FITS needs astropy; run pip install 'aniso-cli[fits]'"
        ) from error
    empty = _header({"SIMPLE": "T", "BITPIX": 8, "NAXIS": 0}, ())
    file = empty + _padded(reader.read(unit.position, unit.end - unit.position), b"\0")
    with warnings.catch_warnings(action="ignore"):
        packed = fits.open(io.BytesIO(file), do_not_scale_image_data=True)[1]
        return packed, _Unit(tuple(_cards(packed.header.tostring(endcard=False, padding=False))))


def _row_step(cards: tuple[str, ...]) -> int:
    """FITS is displayed with its first row at the bottom, unless it says otherwise."""
    return 1 if _Unit(cards).values.get("ROWORDER") == "TOP-DOWN" else -1


def _sign_offset(dtype: np.dtype) -> int:
    """The BZERO by which FITS holds integers of the other signedness."""
    return -128 if dtype.itemsize == 1 else 2 ** (8 * dtype.itemsize - 1)


def _other_sign(values: np.ndarray) -> np.ndarray:
    size = values.dtype.itemsize
    bits = values.astype(values.dtype.newbyteorder("=")).view(f"u{size}")
    bits ^= 1 << (8 * size - 1)
    return bits.view(f"i{size}") if values.dtype.kind == "u" else bits


@dataclass(frozen=True)
class _Scaling:
    stored: np.dtype
    zero: float
    scale: float
    blank: int | None

    @classmethod
    def of(cls, unit: _Unit) -> "_Scaling":
        if (bits := int(unit.number("BITPIX"))) not in _TYPES:
            raise damaged(f"corrupt FITS (its BITPIX is {bits})")
        stored = np.dtype(_TYPES[bits])
        blank = int(unit.number("BLANK")) if bits > 0 and unit.values.get("BLANK") else None
        if blank is not None and not np.iinfo(stored).min <= blank <= np.iinfo(stored).max:
            blank = None
        return cls(stored, unit.number("BZERO", 0), unit.number("BSCALE", 1), blank)

    @property
    def dtype(self) -> np.dtype:
        kind, size = self.stored.kind, self.stored.itemsize
        if (self.scale, self.zero) == (1, 0):
            return self.stored.newbyteorder("=")
        if (self.scale, self.zero) == (1, _sign_offset(self.stored)) and kind != "f":
            return np.dtype(f"{'i' if kind == 'u' else 'u'}{size}")
        # float32 tells 2²⁴ steps apart; an eighth of a step is kept.
        fits_single = size <= 2 and abs(self.zero) < 2**20 * abs(self.scale) < 1e30
        return np.dtype(np.float32 if fits_single else np.float64)

    def applied(self, stored: np.ndarray) -> np.ndarray:
        if (self.scale, self.zero) == (1, 0):
            return stored
        if self.dtype.kind != "f":
            return _other_sign(stored)
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored * np.float64(self.scale) + float(self.zero)
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values


def _padded(data: bytes, filler: bytes) -> bytes:
    return data + filler * (-len(data) % _BLOCK_BYTES)


def _header(values: dict[str, object], cards: tuple[str, ...]) -> bytes:
    lines = [*(f"{key:8}= {value:>20}" for key, value in values.items()), *cards, "END"]
    return _padded("".join(line.ljust(_CARD_BYTES) for line in lines).encode("latin-1"), b" ")


def encode(image: Image) -> bytes:
    header, cards = image.header, image.header.metadata.fits_cards
    array, names = as_arranged(image, bands_first=True)
    if _row_step(cards) < 0:
        array = np.flip(array, names.index("Y"))
    bits = 8 * array.itemsize * (1 if header.limits else -1)
    values: dict[str, object] = {"SIMPLE": "T", "BITPIX": bits, "NAXIS": array.ndim}
    values |= {f"NAXIS{k}": size for k, size in enumerate(reversed(array.shape), 1)}
    stored, zero = np.dtype(_TYPES[bits]), 0
    if stored.kind != array.dtype.kind:
        array, zero = _other_sign(array), _sign_offset(stored)
        values |= {"BSCALE": 1, "BZERO": zero}
    if header.nodata and header.limits:
        values["BLANK"] = int(header.nodata[0]) - zero
    elif header.nodata:
        array = np.where(np.isin(array, header.nodata), np.nan, array)
    return _header(values, cards) + _padded(array.astype(stored).tobytes(), b"\0")
