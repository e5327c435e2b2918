"""The files in which GIS programs keep an image's place, holes and overviews beside it."""

import io
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from aniso_cli.errors import InputError

from . import gdal, geo, pam
from .atomic import atomic_write, is_device
from .binary import Reader
from .formats import IMAGE_SUFFIXES, codec_of, output_format
from .header import Header
from .ifd import MOST_TAG_BYTES, Directories
from .image import Image
from .metadata import Extra, Metadata, Sidecars
from .stored import ReadOptions, Samples, Stored, Window
from .tiff.codec import TIFF, write_whole

# These follow the whole name of the image.
_PAM, _MASK, _OVERVIEWS = ".aux.xml", ".msk", ".ovr"
_OWN = (_PAM, _MASK, _OVERVIEWS, _MASK + _OVERVIEWS, _OVERVIEWS + _PAM, _MASK + _PAM, ".aux")
# These follow its stem, and are copied: the coordinate system, camera models, the scene's notes.
_CAMERA_MODELS = (".RPB", "_RPC.TXT")
_COPIED = (".prj", *_CAMERA_MODELS, ".IMD")
# GDAL finds an image's place in these too: those of Erdas, MapInfo and OziExplorer.
_UNREAD = {".aux": b"ehfa_header", ".tab": b"!table", ".map": b"oziexplorer"}


def _world_endings(path: Path) -> tuple[str, ...]:
    suffix = path.suffix.lower()
    return (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld") if suffix else (".wld",)


def _existing(start: Path, endings: tuple[str, ...]) -> Iterator[Path]:
    for ending in endings:
        for spelling in dict.fromkeys((ending, ending.lower(), ending.upper())):
            if os.path.isfile(name := f"{start}{spelling}"):  # noqa: PTH113 (may be too long)
                yield Path(name)


def _shared_by_stem(path: Path) -> list[Path]:
    return list(_existing(path.with_suffix(""), (*_world_endings(path), *_COPIED)))


def beside(path: Path) -> list[Path]:
    """The sidecars that exist."""
    return [*_existing(path, _OWN), *_shared_by_stem(path)]


def check_spared(source: Path, output: Path) -> None:
    if any(sidecar.samefile(source) for sidecar in _existing(output, _OWN)):
        raise InputError(f"is a sidecar of {output}, and would go with it; choose another output")


def attached(stored: Stored, path: Path) -> Stored:
    """With what the sidecars say. One that cannot be used is named in a warning."""
    stem = path.with_suffix("")
    readers: list[tuple[Path, tuple[str, ...], Callable[[Stored, Path], Stored]]] = [
        (stem, _world_endings(path), _with_world_file),
        (path, (_PAM,), _with_pam),
        (path, (_OVERVIEWS,), _with_overviews),
        *((stem, (ending,), _with_copy) for ending in _COPIED),
        (path, (_MASK,), _with_mask),
        *((start, (ending,), _unread) for ending in _UNREAD for start in (stem, path)),
    ]
    for start, endings, reader in readers:
        if sidecar := next(_existing(start, endings), None):
            try:
                stored = reader(stored, sidecar)
            except Exception as error:  # a decoder raises nearly anything
                cause = getattr(error, "strerror", None) or " ".join(str(error).split())
                warning = f"{sidecar.name} is not used: {cause.partition(';')[0][:120]}"
                stored = replace(stored, warnings=(*stored.warnings, warning))
    return stored


def _content(sidecar: Path) -> bytes:
    if sidecar.stat().st_size > MOST_TAG_BYTES:
        raise ValueError(f"it has more than {MOST_TAG_BYTES:,} bytes")
    return sidecar.read_bytes()


def _unread(stored: Stored, sidecar: Path) -> Stored:
    with sidecar.open("rb") as file:
        if file.read(16).lower().startswith(_UNREAD[sidecar.suffix.lower()]):
            raise ValueError("to keep what it says, make a GeoTIFF with gdal_translate first")
    return stored


def _changed(stored: Stored, metadata: Metadata) -> Stored:
    return replace(stored, header=replace(stored.header, metadata=metadata))


def _with_world_file(stored: Stored, sidecar: Path) -> Stored:
    """It places the centre of the first pixel, and yields to the image's own georeference."""
    metadata = stored.header.metadata
    tags = metadata.tiff_tags
    if not stored.header.geo:
        words = _content(sidecar).replace(b",", b".").split(maxsplit=6)[:6]
        try:
            a, d, b, e, x, y = map(float, words)
        except ValueError:
            raise ValueError("it does not hold six numbers") from None
        tags = geo.placed(tags, (x - (a + b) / 2, a, b, y - (d + e) / 2, d, e))
    return _changed(stored, replace(metadata, tiff_tags=tags, sidecars=Sidecars(world_file=True)))


def _with_pam(stored: Stored, sidecar: Path) -> Stored:
    header = pam.absorbed(stored.header, _content(sidecar), turned=stored.orientation != 1)
    return replace(stored, header=header)


def _with_copy(stored: Stored, sidecar: Path) -> Stored:
    metadata = stored.header.metadata
    ending = next(one for one in _COPIED if sidecar.name.lower().endswith(one.lower()))
    if ending in _CAMERA_MODELS and stored.orientation != 1:
        return _changed(stored, metadata.losing("camera model, as the image is turned upright"))
    old = metadata.sidecars or Sidecars()
    copies = (*old.copies, (sidecar.name[-len(ending) :], _content(sidecar)))
    return _changed(stored, replace(metadata, sidecars=replace(old, copies=copies)))


def _with_overviews(stored: Stored, sidecar: Path) -> Stored:
    """Only their sizes count. A TIFF output has them inside."""
    from .tiff.extras import MOST_EXTRAS

    metadata, (rows, columns) = stored.header.metadata, stored.header.shape[1:3]
    if metadata.has_overviews:
        return stored
    with sidecar.open("rb") as file:
        directories = Directories(Reader(file))
        pages = [directories.tags(offset) for offset in directories.chain()[:MOST_EXTRAS]]
    numbers = [{tag.code: tag.integer for tag in page} for page in pages]
    shapes = sorted({(page.get(257, 0), page.get(256, 0)) for page in numbers} - {(rows, columns)})
    if not all(0 < height <= rows and 0 < width <= columns for height, width in shapes):
        raise ValueError("its pages are no overviews of this image")
    tile = metadata.storage.tile or (256, 256)
    extras = (*(Extra(shape, tile, ()) for shape in reversed(shapes)), *metadata.storage.extras)
    return _changed(stored, replace(metadata, storage=replace(metadata.storage, extras=extras)))


def _with_mask(stored: Stored, sidecar: Path) -> Stored:
    with ExitStack() as closing:
        mask = TIFF.open(Reader(closing.enter_context(sidecar.open("rb"))), ReadOptions())
        if mask.header.shape[:3] != stored.header.shape[:3]:
            raise ValueError("it has another size than the image")
        closing.callback(stored.close or (lambda: None))
        close = closing.pop_all().close

    def read(window: Window) -> Samples:
        samples, missing = stored.read(window)
        marked = np.asarray((mask.read(window)[0] == 0).any(axis=-1))
        return samples, marked if missing is None else marked | missing

    metadata, warnings = stored.header.metadata, stored.warnings
    metadata = replace(metadata, has_mask=True, sidecars=metadata.sidecars or Sidecars())
    if mask.header.shape[3] > 1:
        warnings += (f"a pixel that {sidecar.name} masks in one band is missing in all",)
    held = (
        stored.read_bytes
        + mask.read_bytes
        + (not stored.streams) * 3 * math.prod(mask.header.shape)
    )
    changed = _changed(stored, metadata)
    return replace(changed, read=read, read_bytes=held, warnings=warnings, close=close)


def contents(path: Path, header: Header, mask: np.ndarray | None) -> dict[str, bytes]:
    """The sidecars of an output, by name. It has some only if the input had."""
    if (sidecars := header.metadata.sidecars) is None:
        return {}
    # Other formats get a .wld, and their place in the .aux.xml too: GDAL reads one or the other.
    holds = codec_of(output_format(path)).holds
    placed = sidecars.world_file and "world file" in holds
    found = {path.stem + ending: content for ending, content in sidecars.copies}
    if sidecars.world_file and header.geo:
        x, a, b, y, d, e = header.geo.transform
        numbers = a, d, b, e, x + (a + b) / 2, y + (d + e) / 2
        ending = _world_endings(path)[0 if placed else -1]
        found[path.stem + ending] = "".join(f"{number!r}\n" for number in numbers).encode()
    if content := pam.content(header, sidecars, "tags" in holds, placed):
        found[path.name + _PAM] = content
    if mask is not None:
        found[path.name + _MASK] = _mask_file(mask, header.shape[3])
    return found


def _mask_file(mask: np.ndarray, bands: int) -> bytes:
    flags = [gdal.Item(f"INTERNAL_MASK_FLAGS_{band + 1}", "2") for band in range(bands)]
    header = Header.plain((*mask.shape, 1), np.uint8).having(tiff_tags=gdal.with_items((), flags))
    write_whole(file := io.BytesIO(), Image(header, ~mask[..., None] * np.uint8(255)))
    return file.getvalue()


def renew(path: Path, new: Mapping[str, bytes], replaces: bool) -> list[str]:
    """Puts the sidecars of a file that was just written in place of the old. Returns warnings.

    What goes by the stem alone is left alone if it may be another file's.
    """
    if is_device(path):
        return []
    shared, stem = _shared_by_stem(path), path.with_suffix("")
    others = _existing(stem, (*IMAGE_SUFFIXES, ".shp")) if shared else iter(())
    owners = [other for other in others if not other.samefile(path)]
    kept = {one for one in shared if any(one in _shared_by_stem(other) for other in owners)}
    old = [*_existing(path, _OWN), *_existing(path.resolve(), _OWN)]
    try:
        for sidecar in old + [one for one in shared if replaces and one not in kept]:
            sidecar.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot remove the old {sidecar}: {error.strerror}; delete it") from error
    warnings = []
    for name, content in new.items():
        if (sidecar := path.with_name(name)) not in kept:
            with atomic_write(sidecar) as file:
                file.write(content)
        elif sidecar.read_bytes() != content:
            warnings.append(f"{name} is another file's, and is not replaced; use another name")
    return warnings
