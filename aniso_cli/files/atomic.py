"""Outputs that are always either the old file or the whole new one."""

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from aniso_cli.errors import InputError


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A seekable file whose content reaches `path` only if the block ends without an exception."""
    try:
        try:
            mode = path.stat().st_mode
        except FileNotFoundError:
            mode = None
        if mode is not None and stat.S_ISDIR(mode):
            raise InputError(f"cannot write {path}: it is a folder; name a file")
        regular = mode is None or stat.S_ISREG(mode)
        with _replacing(path.resolve(), mode) if regular else _feeding(path) as file:
            yield file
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
        partial.replace(target)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


@contextmanager
def _feeding(device: Path) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        with device.open("wb") as target:
            shutil.copyfileobj(file, target)
