"""The cores and the memory that this process may use, container limits included."""

import ctypes
import gc
import math
import os
import sys
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3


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


def return_freed_memory() -> None:
    """Collect recent garbage, and have glibc hand the pages back that it leaves."""
    gc.collect(1)
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    if trim:
        trim(0)


def usable_cores(cgroup: Path = CGROUP) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = _words(cgroup / "cpu.max") or [
        *_words(cgroup / "cpu/cpu.cfs_quota_us"),
        *_words(cgroup / "cpu/cpu.cfs_period_us"),
    ]
    if len(quota) == 2 and quota[0].isdigit():
        return min(cores or 1, math.ceil(int(quota[0]) / int(quota[1])))
    return cores or 1


def free_memory(cgroup: Path = CGROUP, meminfo: Path = Path("/proc/meminfo")) -> int:
    """Bytes that can be taken without swapping or meeting a container's limit."""
    words = _words(meminfo)
    if "MemAvailable:" in words:
        free = int(words[words.index("MemAvailable:") + 1]) * 1024
    elif hasattr(os, "sysconf"):
        free = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    else:
        free = 4 * 2**30
    for folder, limit_file, anonymous in (
        (cgroup, "memory.max", "anon"),
        (cgroup / "memory", "memory.limit_in_bytes", "total_rss"),
    ):
        if (limit := _number(folder / limit_file)) is not None:
            # The usage files count the page cache, which the kernel gives back on demand.
            stat = _words(folder / "memory.stat")
            used = int(stat[stat.index(anonymous) + 1]) if anonymous in stat else 0
            free = min(free, limit - used)
    return max(free, 0)
