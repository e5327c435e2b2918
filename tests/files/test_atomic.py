import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import pytest

from aniso_cli.errors import InputError
from aniso_cli.files import IMAGE_SUFFIXES, atomic_write


def write(path, data=b"new"):
    with atomic_write(path) as file:
        file.write(data)


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "a.png"
    path.write_bytes(b"old")
    return path


def test_the_old_file_stands_until_the_new_one_is_whole(old):
    old.chmod(0o640)
    with atomic_write(old) as file:
        file.write(b"new")
        (partial,) = set(old.parent.iterdir()) - {old}
        assert partial.name.startswith(".") and partial.suffix not in IMAGE_SUFFIXES
        assert old.read_bytes() == b"old"
    assert (old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (b"new", 0o640)
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_fault_leaves_only_the_old_file(old, fault, raised):
    with pytest.raises(raised), atomic_write(old) as file:
        file.write(b"half")
        raise fault
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"old"]


def test_the_content_is_on_the_disk_before_its_name_and_the_name_after(old, monkeypatch):
    seen = []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        seen.append(
            ("folder" if stat.S_ISDIR(status.st_mode) else status.st_size, old.read_bytes())
        )

    monkeypatch.setattr(os, "fsync", fsync)
    write(old)
    assert seen == [(3, b"old"), ("folder", b"new")]


@pytest.mark.parametrize(("code", "content"), [(errno.EINVAL, b"new"), (errno.EIO, b"old")])
def test_only_a_failing_disk_fails_the_sync(old, monkeypatch, code, content):
    def fsync(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    with nullcontext() if content == b"new" else pytest.raises(InputError, match="cannot write"):
        write(old)
    assert [path.read_bytes() for path in old.parent.iterdir()] == [content]


def test_a_new_file_gets_its_folders_and_the_usual_mode(old):
    path = old.parent / "x" / "y" / ("é" * 125 + ".png")
    write(path)
    assert path.stat().st_mode == old.stat().st_mode


def test_a_link_is_written_through(old):
    link = old.with_name("link.png")
    link.symlink_to(old.name)
    write(link)
    assert link.is_symlink() and old.read_bytes() == b"new"


def test_a_fifo_is_fed_and_not_replaced(tmp_path):
    fifo = tmp_path / "pipe"
    os.mkfifo(fifo)
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit(fifo.read_bytes)
        write(fifo)
        assert received.result() == b"new"
    assert fifo.is_fifo()


def test_impossible_places_get_one_line(old):
    with pytest.raises(InputError, match="is a folder"):
        write(old.parent)
    with pytest.raises(InputError, match="Not a directory"):
        write(old / "b.png")
