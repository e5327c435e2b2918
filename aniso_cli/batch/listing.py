"""From the arguments to the images that they name."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from aniso_cli.batch.job import PIPE
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import IMAGE_SUFFIXES, VIDEO_SUFFIXES
from aniso_cli.files.formats import (
    FORMAT_OF_SUFFIX,
    FORMATS,
    HEAD_BYTES,
    check_folder,
    format_of,
    suffix_of,
    without_suffix,
)
from aniso_cli.frozen import frozen

STEM = "{stem}"
# What describes an image or a folder, and so is not missed among the results.
_COMPANIONS = (
    ".aux", ".aux.xml", ".ovr", ".msk", ".prj", ".wld", ".rpb", "_rpc.txt", ".imd", ".xmp",
    ".tab", "dicomdir", "thumbs.db", "desktop.ini",
    *(world for each in IMAGE_SUFFIXES for world in (f"{each[:2]}{each[-1]}w", f"{each}w")),
)  # fmt: skip
# Files of many other kinds end like these too.
_COMMON_SUFFIXES = (".map", ".rec", ".st")
_MOST_SUFFIXES_NAMED = 5


@frozen
class Item:
    """One input: a file, a sequence of files, or the pipe."""

    name: str
    paths: tuple[Path, ...]
    #: Its place in the mirrored tree.
    relative: Path
    from_folder: bool = False
    sequence: bool = False
    fault: str | None = None


def natural_key(path: Path) -> tuple[list[list[str | int]], str]:
    """Sorts frame2 before frame10."""
    split = [re.split(r"([0-9]+)", part.casefold()) for part in path.parts]
    return [[int(w) if k % 2 else w for k, w in enumerate(words)] for words in split], str(path)


def images_in(
    folder: Path,
    recursive: bool,
    excluded: Path | None = None,
    warn: Callable[[str], None] | None = None,
    videos: bool = True,
) -> list[Path]:
    """In natural order. Hidden files and the folder `excluded` are passed over in silence."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {error.strerror}; check its permissions")

    found = []
    check_folder(folder)
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [
            name
            for name in folders
            if recursive and not name.startswith(".") and Path(root, name).resolve() != excluded
        ]
        found += [Path(root, name) for name in names if not name.startswith(".")]
    images, skipped = [], Counter[str]()
    for path in sorted(found, key=natural_key):
        if _is_image(path) and (videos or suffix_of(path) not in VIDEO_SUFFIXES):
            images.append(path)
        elif not path.name.lower().endswith(_COMPANIONS):
            skipped[suffix_of(path) or "without a suffix"] += 1
    if skipped and images and warn:
        warn(f"{folder}: {_told(skipped)}")
    return images


def _is_image(path: Path) -> bool:
    """Scanners name their files IM0001 or 1.2.840.5, without a suffix.

    What needs an absent extra is passed over; DICOM is tried, as a folder of it holds nothing else.
    """
    suffix = suffix_of(path)
    if suffix in IMAGE_SUFFIXES | VIDEO_SUFFIXES and suffix not in _COMMON_SUFFIXES:
        name = FORMAT_OF_SUFFIX.get(suffix, "other")
        return name == "dicom" or FORMATS[name].is_installed
    may_be = not suffix or suffix[1:].isdigit() or suffix in _COMMON_SUFFIXES
    if may_be and path.is_file() and not path.name.lower().endswith(_COMPANIONS):
        with suppress(OSError, InputError), path.open("rb") as file:
            return format_of(file.read(HEAD_BYTES)) == FORMAT_OF_SUFFIX.get(suffix, "dicom")
    return False


def _told(skipped: Counter[str]) -> str:
    kinds = [f"{count} {suffix}" for suffix, count in skipped.most_common(_MOST_SUFFIXES_NAMED)]
    kinds += ["others"] if len(skipped) > len(kinds) else []
    return f"skipped {skipped.total()} file(s) ({', '.join(kinds)}); name one to see why"


def suffixed(name: Path) -> Path:
    """With a suffix to replace, where the last number of a name would be taken for one."""
    return name.with_name(f"{name.name}.dcm") if name.suffix[1:].isdigit() else name


def list_inputs(
    arguments: Sequence[str],
    recursive: bool = False,
    sequence: bool = False,
    excluded: Path | None = None,
    warn: Callable[[str], None] | None = None,
) -> list[Item]:
    """`warn` is told what a folder holds besides images."""
    if PIPE in arguments:
        if len(arguments) > 1 or sequence:
            raise OptionError("the pipe - must be the only input, and holds one file")
        return [Item(PIPE, (), Path("stdin"))]
    paths = [Path(argument) for argument in arguments]
    if sequence and not any(path.is_dir() for path in paths):
        return [Item(arguments[0], tuple(paths), Path(paths[0].stem), sequence=True)]
    items = []
    for argument, path in zip(arguments, paths, strict=True):
        if not path.is_dir():
            items.append(Item(argument, (path,), suffixed(Path(path.name))))
            continue
        try:
            files = images_in(path, recursive, excluded, warn, videos=not sequence)
            items += _folder_items(path, files, sequence)
        except InputError as error:
            items.append(Item(argument, (), Path(path.name), True, fault=str(error)))
    return items


def _distinct(names: list[Path]) -> list[Path]:
    """A camera saves a.jpg beside a.dng or a.heic. The outputs of the latter keep their suffix."""
    stems = Counter(map(without_suffix, names))
    return [
        Path(f"{name}{name.suffix}")
        if stems[without_suffix(name)] > 1
        and FORMATS[FORMAT_OF_SUFFIX.get(suffix_of(name), "other")].extra in ("raw", "heic")
        else name
        for name in names
    ]


def _folder_items(folder: Path, files: list[Path], sequence: bool) -> list[Item]:
    if not files:
        raise InputError("holds no images; add -r to look into its folders, or name a file")
    if not sequence:
        names = _distinct([suffixed(file.relative_to(folder)) for file in files])
        return [
            Item(str(file), (file,), name, True) for file, name in zip(files, names, strict=True)
        ]
    frames = defaultdict(list)
    for file in files:
        frames[file.parent].append(file)
    top = Path(folder.resolve().name)
    return [
        Item(str(parent), tuple(paths), top / parent.relative_to(folder), True, True)
        for parent, paths in frames.items()
    ]


class Partners:
    """Finds each input's reference or map: one file for all, a template, or a folder by name."""

    def __init__(self, argument: str) -> None:
        self.argument = argument
        self.folder = Path(argument) if Path(argument).is_dir() else None
        self.by_stem: dict[Path, list[Path]] = defaultdict(list)
        if self.folder:
            for path in images_in(self.folder, recursive=True):
                self.by_stem[without_suffix(suffixed(path.relative_to(self.folder)))].append(path)

    def of(self, item: Item) -> tuple[Path, ...]:
        if self.folder is None and STEM not in self.argument:
            return (Path(self.argument),)
        by_frame = item.sequence and item.relative not in self.by_stem
        names = [suffixed(Path(path.name)) for path in item.paths] if by_frame else [item.relative]
        return tuple(self._named(name) for name in names)

    def _named(self, relative: Path) -> Path:
        if self.folder is None:
            return filled(self.argument, relative)
        if (self.folder / relative).is_file():
            return self.folder / relative
        matches = self.by_stem.get(without_suffix(relative), [])
        if len(matches) != 1:
            count = "several images" if matches else "no image"
            raise InputError(
                f"{self.argument} has {count} named {without_suffix(relative)}; it needs one"
            )
        return matches[0]


def filled(template: str, relative: Path) -> Path:
    """The template with its stem, and the mirrored folders before the first part that has one."""
    parts = Path(template).parts
    first = next(k for k, part in enumerate(parts) if STEM in part)
    named = (part.replace(STEM, without_suffix(relative).name) for part in parts[first:])
    return Path(*parts[:first], relative.parent, *named)
