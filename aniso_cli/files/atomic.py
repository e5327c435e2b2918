"""Outputs that are always either the old file or the whole new one."""

import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from aniso_cli.errors import InputError


def is_device(path: Path) -> bool:
    """Whether it is written into, like a pipe, and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)  # noqa: PTH110, PTH113 (never raise)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A seekable file whose content reaches `path` only if the block ends without an exception."""
    with writing_to(path):
        try:
            mode = path.stat().st_mode
        except FileNotFoundError:
            mode = None
        if mode is not None and stat.S_ISDIR(mode):
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        regular = mode is None or stat.S_ISREG(mode)
        with _replacing(path.resolve(), mode) if regular else _feeding(path) as file:
            yield file


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turns the system's errors into one line."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has had enough, which is no fault
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror or error}; "
            "check the folder, its permissions and its free space"
        ) from error


@contextmanager
def _replacing(target: Path, mode: int | None) -> Iterator[BinaryIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    # The name is cut so that the longest legal one still leaves room for the rest.
    partial = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.part")
    try:
        with partial.open("xb") as file:
            if mode is not None:
                with suppress(PermissionError):  # some file systems have no modes
                    partial.chmod(stat.S_IMODE(mode))
            yield file
            file.flush()
            _sync(file.fileno())  # or a power cut could leave the new name on an empty file
        partial.replace(target)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise
    with suppress(OSError):  # Windows opens no folders, and the file is whole either way
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a file system that cannot
            raise


@contextmanager
def _feeding(device: Path) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        with device.open("wb") as target:
            shutil.copyfileobj(file, target)
