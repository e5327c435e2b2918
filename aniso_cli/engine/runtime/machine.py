"""The cores and the memory that this process may use, container limits included."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path

CGROUP, MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
# Libraries, stacks and buffers take this much address space beyond the memory that they use.
MAPPED_BYTES = 400 * 2**20
#: Set by the command line. In a user's process, other libraries must stay as they are.
process_is_ours = threading.Event()


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _number(path: Path) -> int | None:
    """The number that a cgroup file starts with; None for "max", -1 or no such file."""
    words = _words(path)
    return int(words[0]) if words and words[0].isdigit() else None


def keep_freed_memory() -> None:
    """Have glibc reuse mid-sized arrays; fetching their pages anew takes a fifth of a run."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(M_MMAP_THRESHOLD, 5 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 32 * 2**20)
        if _address_space() < sys.maxsize:
            mallopt(M_ARENA_MAX, 1)  # each thread's own arena would reserve 64 MiB of it


@cache
def expect_large_arrays() -> None:
    """The same in a user's process, whose settings stay: glibc adapts to a block that is freed.

    This one is never touched, and just under the 32 MiB that it adapts to.
    """
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(31 * 2**20)))


def _groups(root: Path, membership: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, in both versions."""
    paths = {"": "/", controller: "/"}
    for entry in _words(membership):
        if len(fields := entry.split(":", 2)) == 3:
            paths |= {name: fields[2] for name in fields[1].split(",") if name in paths}
    for name, path in paths.items():
        own = Path(path.lstrip("/"))
        yield from (root / name / each for each in (own, *own.parents))


def usable_cores(cgroup: Path = CGROUP, membership: Path = MEMBERSHIP) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for folder in _groups(cgroup, membership, "cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        quota = [word for name in names for word in _words(folder / name)]
        if len(quota) == 2 and quota[0].isdigit():
            cores = min(cores or 1, math.ceil(int(quota[0]) / int(quota[1])))
    return cores or 1


def free_memory(cgroup: Path = CGROUP, membership: Path = MEMBERSHIP) -> int:
    """Bytes that can be taken without swapping or meeting a container's or a job's limit."""
    free = min(_available(), _address_space() - MAPPED_BYTES)
    for folder in _groups(cgroup, membership, "memory"):
        # Above memory.high a job is slowed to a crawl.
        limits = [_number(folder / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        if stated := [limit for limit in limits if limit is not None]:
            # The usage files count the page cache, which the kernel gives back on demand.
            words = _words(folder / "memory.stat")
            stat = dict(zip(words[::2], words[1::2], strict=False))
            held = ("anon", "shmem") if "anon" in stat else ("total_rss", "total_shmem")
            free = min(free, min(stated) - sum(int(stat.get(name, 0)) for name in held))
    return max(free, 0)


def _available() -> int:
    if "MemAvailable:" in (words := _words(Path("/proc/meminfo"))):
        return 1024 * int(words[words.index("MemAvailable:") + 1])
    import psutil  # which takes a fortieth of a small run

    return psutil.virtual_memory().available


def _address_space() -> int:
    """What `ulimit -v` and `ulimit -d` allow."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min(sys.maxsize if each == resource.RLIM_INFINITY else each for each in limits)
