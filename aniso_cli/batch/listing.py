"""From the arguments to the images that they name."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from aniso_cli.batch.job import PIPE
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import IMAGE_SUFFIXES, VIDEO_SUFFIXES
from aniso_cli.files.formats import HEAD_BYTES, format_of

STEM = "{stem}"
# What describes an image or a folder, and so is not missed among the results.
_COMPANIONS = (
    ".aux", ".aux.xml", ".ovr", ".msk", ".prj", ".wld", ".rpb", "_rpc.txt", ".imd", ".xmp",
    "dicomdir", "thumbs.db", "desktop.ini",
    *(world for each in IMAGE_SUFFIXES for world in (f"{each[:2]}{each[-1]}w", f"{each}w")),
)  # fmt: skip
_MOST_SUFFIXES_NAMED = 5


@dataclass(frozen=True)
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
) -> list[Path]:
    """In natural order. Hidden files and the folder `excluded` are passed over in silence."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot list {error.filename}: {error.strerror}; check its permissions")

    found = []
    for root, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [
            name
            for name in folders
            if recursive and not name.startswith(".") and Path(root, name).resolve() != excluded
        ]
        found += [Path(root, name) for name in names if not name.startswith(".")]
    images, skipped = [], Counter[str]()
    for path in sorted(found, key=natural_key):
        if path.suffix.lower() in IMAGE_SUFFIXES:
            images.append(path)
        elif not path.name.lower().endswith(_COMPANIONS):
            if _is_dicom(path):
                images.append(path)
            else:
                skipped[path.suffix.lower() or "without a suffix"] += 1
    if skipped and images and warn:
        warn(f"{folder}: {_told(skipped)}")
    return images


def _is_dicom(path: Path) -> bool:
    """Scanners name their files IM0001 or 1.2.840.5, without a suffix."""
    if (not path.suffix or path.suffix[1:].isdigit()) and path.is_file():
        with suppress(OSError, InputError), path.open("rb") as file:
            return format_of(file.read(HEAD_BYTES)) == "dicom"
    return False


def _told(skipped: Counter[str]) -> str:
    kinds = [f"{count} {suffix}" for suffix, count in skipped.most_common(_MOST_SUFFIXES_NAMED)]
    kinds += ["others"] * (len(skipped) > len(kinds))
    what = "videos" if skipped.keys() & VIDEO_SUFFIXES else "any that are images"
    return f"skipped {skipped.total()} file(s) ({', '.join(kinds)}); name {what} one by one"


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
            items += _folder_items(path, images_in(path, recursive, excluded, warn), sequence)
        except InputError as error:
            items.append(Item(argument, (), Path(path.name), True, fault=str(error)))
    return items


def _folder_items(folder: Path, files: list[Path], sequence: bool) -> list[Item]:
    if not files:
        raise InputError(
            "holds no images; add -r to look into its folders, or name videos one by one"
        )
    if not sequence:
        return [
            Item(str(file), (file,), suffixed(file.relative_to(folder)), True) for file in files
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
                self.by_stem[suffixed(path.relative_to(self.folder)).with_suffix("")].append(path)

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
        matches = self.by_stem.get(relative.with_suffix(""), [])
        if len(matches) != 1:
            count = "several images" if matches else "no image"
            raise InputError(
                f"{self.argument} has {count} named {relative.with_suffix('')}; it needs one"
            )
        return matches[0]


def filled(template: str, relative: Path) -> Path:
    """The template with its stem, and the mirrored folders before the first part that has one."""
    parts = Path(template).parts
    first = next(k for k, part in enumerate(parts) if STEM in part)
    named = (part.replace(STEM, relative.stem) for part in parts[first:])
    return Path(*parts[:first], relative.parent, *named)
