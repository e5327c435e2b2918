"""From inputs and output options to jobs, refusing whatever would lose a file."""

import os
import stat
import tempfile
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from aniso_cli.batch.job import PIPE, Job
from aniso_cli.batch.listing import STEM, Item, Partners, filled, suffixed
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import IMAGE_SUFFIXES, VIDEO_SUFFIXES, output_format
from aniso_cli.files.formats import READ_ONLY_SUFFIXES, suffix_of, without_suffix
from aniso_cli.methods.declaration import Output
from aniso_cli.options import EXTRA_OUTPUTS, TIFF, flag
from aniso_cli.reports.outlines import SUFFIXES as OUTLINE_SUFFIXES

# The suffixes that an output may have, the first being its default in a folder.
# Without any it is an image like its input.
ROLE_SUFFIXES = {"plot": (".png",)} | {role: each for role, (_, each) in EXTRA_OUTPUTS.items()}
OUTPUT_SUFFIXES = {Output.MAP: (*TIFF, ".png"), Output.OUTLINES: OUTLINE_SUFFIXES}


def make_jobs(
    output: Output, items: Sequence[Item], targets: Mapping[str, str], partners: Mapping[str, str]
) -> list[Job]:
    """`targets` and `partners` hold the options' arguments, by role."""
    several = len(items) > 1
    if targets.get("output") == PIPE and (
        several or (items[0].from_folder and not items[0].sequence)
    ):
        raise OptionError("-o - takes one input; give a folder for several")
    finders = {role: Partners(argument) for role, argument in partners.items()}
    suffixes = ROLE_SUFFIXES | {"output": OUTPUT_SUFFIXES.get(output, ())}
    jobs = []
    for item in items:
        if item.fault:
            jobs.append(Job(item.name, (), fault=item.fault))
            continue
        pipes_out = targets.get("output") == PIPE
        outputs = {
            role: _outputs(role, target, item, several, suffixes.get(role, ()))
            for role, target in targets.items()
            if not (pipes_out and role == "output")
        }
        job = Job(item.name, item.paths, outputs, pipes_out=pipes_out, index=len(jobs))
        try:
            jobs.append(replace(job, partners={role: f.of(item) for role, f in finders.items()}))
        except InputError as error:
            jobs.append(replace(job, fault=str(error)))
    return jobs


def _outputs(
    role: str, target: str, item: Item, several: bool, suffixes: Sequence[str]
) -> tuple[Path, ...]:
    option, path = "-o" if role == "output" else flag(role), Path(target)
    names_file = suffix_of(path) in {*IMAGE_SUFFIXES, *VIDEO_SUFFIXES, *OUTLINE_SUFFIXES}
    batch = several or item.from_folder or item.sequence
    is_folder = path.is_dir() or target.endswith(("/", os.sep)) or (batch and not names_file)
    if not target or target == PIPE:
        raise OptionError(f"{option} needs the name of a file or folder")
    if STEM not in target and not is_folder:
        if several or (item.from_folder and not item.sequence):
            raise OptionError(
                f"{option} {target} is one file for many inputs; "
                f"give a folder, use {STEM}, or add --sequence"
            )
        paths = [path]
    else:
        names = [item.relative]
        if item.sequence and not suffixes:
            folder = item.relative if several else Path()
            names = [suffixed(folder / frame.name) for frame in item.paths]
        paths = [
            filled(target, name) if STEM in target else path / _suffixed(name, suffixes)
            for name in names
        ]
    for output in paths:
        if not suffixes:
            output_format(output)
        elif output.suffix.lower() not in suffixes:
            raise OptionError(f"{option} {output} must end in {' or '.join(suffixes)}")
    return tuple(paths)


def _suffixed(name: Path, suffixes: Sequence[str]) -> Path:
    if not suffixes and (written := READ_ONLY_SUFFIXES.get(name.suffix.lower())):
        return name.with_name(name.stem.removesuffix(written) + written)
    if not suffixes and suffix_of(name) in IMAGE_SUFFIXES | VIDEO_SUFFIXES:
        return name
    return Path(f"{without_suffix(name)}{suffixes[0] if suffixes else '.tif'}")


def output_folder(target: str | None) -> Path | None:
    """The folder that a recursive run fills, and so must not read on the next run."""
    if not target or target == PIPE:
        return None
    return Path(
        os.path.realpath(Path(target.partition(STEM)[0] + "x").parent if STEM in target else target)
    )


def _identity(path: Path | int) -> object:
    """The same for every link to, and spelling of, one file."""
    # Resolved first: a spelling through a folder that does not exist yet still reaches the file.
    resolved = path if isinstance(path, int) else os.path.realpath(path)
    with suppress(OSError):
        status = os.stat(resolved)  # noqa: PTH116 (also takes a descriptor)
        # Devices, such as /dev/null, are written into and not replaced.
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else object()
    return resolved


def _read(job: Job) -> list[Path]:
    return [*job.inputs, *(path for paths in job.partners.values() for path in paths)]


def _written(job: Job) -> list[Path]:
    return [path for paths in job.outputs.values() for path in paths]


def check_nothing_is_lost(jobs: Sequence[Job], shared_outputs: Iterable[Path] = ()) -> None:
    read = {_identity(path): str(path) for job in jobs for path in _read(job)}
    if jobs[0].name == PIPE:
        read[_identity(0)] = "on the pipe"
    writers: dict[object, str] = {}
    spellings: dict[str, list[str]] = defaultdict(list)
    planned = [(job.name, path) for job in jobs for path in _written(job)]
    for writer, path in [*planned, *(("the report", path) for path in shared_outputs)]:
        identity = _identity(path)
        if identity in read:
            raise OptionError(
                f"{path} would overwrite the input {read[identity]}; choose another output"
            )
        if identity in writers:
            raise OptionError(
                f"{path} would be written twice, for {writers[identity]} and for {writer}; "
                "give each its own name"
            )
        writers[identity] = writer
        if isinstance(identity, str):  # it does not exist yet
            _check_spelling(identity, spellings[_folded(identity)])


def _folded(path: str) -> str:
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", path).casefold())


def _check_spelling(path: str, alike: list[str]) -> None:
    """Refuse a new file that its folder would take for one of the `alike`, or add it to them."""
    for other in alike:
        if _are_confused(Path(path), Path(other)):
            raise OptionError(
                f"{other} and {path} would be one file, since their folder ignores case or how "
                "accents are coded; rename an input, or write elsewhere"
            )
    alike.append(path)


def _are_confused(one: Path, other: Path) -> bool:
    """Only the file system knows its rules, so the names are tried in a hidden folder."""
    first, second = (next(up for up in path.parents if up.exists()) for path in (one, other))
    with suppress(OSError):  # then nothing can be written there, which is reported later
        if first.samefile(second):
            with tempfile.TemporaryDirectory(dir=first, prefix=".") as trial:
                Path(trial, one.relative_to(first)).mkdir(parents=True)
                return Path(trial, other.relative_to(second)).exists()
    return False


def is_up_to_date(job: Job) -> bool:
    if job.fault or job.pipes_out or not job.inputs or not job.outputs:
        return False
    try:
        newest_input = max(path.stat().st_mtime_ns for path in _read(job))
        return min(path.stat().st_mtime_ns for path in _written(job)) >= newest_input
    except OSError:
        return False
