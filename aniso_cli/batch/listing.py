"""From the arguments to the images that they name."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from aniso_cli.batch.job import PIPE
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import IMAGE_SUFFIXES

STEM = "{stem}"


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


def images_in(folder: Path, recursive: bool, excluded: Path | None = None) -> list[Path]:
    """By suffix, in natural order. Hidden files and the folder `excluded` are passed over."""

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
    return sorted(
        (path for path in found if path.suffix.lower() in IMAGE_SUFFIXES), key=natural_key
    )


def list_inputs(
    arguments: Sequence[str],
    recursive: bool = False,
    sequence: bool = False,
    excluded: Path | None = None,
) -> list[Item]:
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
            items.append(Item(argument, (path,), Path(path.name)))
            continue
        try:
            items += _folder_items(path, images_in(path, recursive, excluded), sequence)
        except InputError as error:
            items.append(Item(argument, (), Path(path.name), True, fault=str(error)))
    return items


def _folder_items(folder: Path, files: list[Path], sequence: bool) -> list[Item]:
    if not files:
        raise InputError(
            "holds no images; add -r to look into its folders, or name videos one by one"
        )
    if not sequence:
        return [Item(str(file), (file,), file.relative_to(folder), True) for file in files]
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
                self.by_stem[path.relative_to(self.folder).with_suffix("")].append(path)

    def of(self, item: Item) -> tuple[Path, ...]:
        if self.folder is None and STEM not in self.argument:
            return (Path(self.argument),)
        by_frame = item.sequence and item.relative not in self.by_stem
        names = [Path(path.name) for path in item.paths] if by_frame else [item.relative]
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
