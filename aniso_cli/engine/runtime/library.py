"""The built kernels: a shared library for each variant of the processor, of which one is loaded.

A library's name holds the checksum of the C sources, so a stale one is never found.
"""

import ctypes
import logging
import os
import sys
import threading
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from aniso_cli.errors import OptionError

ENGINE = Path(__file__).parents[1]
BUILT = ENGINE / "runtime" / "built"
#: From the narrowest to the widest, with the compiler's flags. On Arm the baseline has NEON.
VARIANTS = {
    "baseline": "",
    "avx2": "-mavx2 -mfma",
    "avx512": "-mfma -mavx512f -mavx512vl -mavx512dq -mavx512bw -mprefer-vector-width=512",
}
UNBUILT = (
    "the kernels' build is missing or out of date, so this runs slowly; "
    "install aniso again with a C compiler, or in a clone run make kernels"
)
_loading = threading.Lock()


@cache
def _checksum() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(ENGINE.glob("*/*.[ch]"))))


def file_name(variant: str, for_windows: bool = sys.platform == "win32") -> str:
    return f"kernels-{variant}-{_checksum():08x}.{'dll' if for_windows else 'so'}"


def usable_variants() -> list[str]:
    """Those that are built, and that this processor can run."""
    try:
        widest = ctypes.CDLL(str(BUILT / file_name("baseline"))).widest_variant()
    except OSError:
        return []
    return [name for name in list(VARIANTS)[: widest + 1] if (BUILT / file_name(name)).exists()]


def variant() -> str | None:
    """The widest that is usable, or the one that ANISO_KERNELS names."""
    if not (usable := usable_variants()):
        return None
    name = os.environ.get("ANISO_KERNELS") or usable[-1]
    if name not in usable:
        raise OptionError(f"ANISO_KERNELS is one of {', '.join(usable)} here, not {name!r}")
    return name


def library() -> ctypes.CDLL | None:
    with _loading:
        return _loaded()


@cache
def _loaded() -> ctypes.CDLL | None:
    if name := variant():
        with suppress(OSError):
            return ctypes.CDLL(str(BUILT / file_name(name)))
    report_unbuilt()
    return None


@cache
def report_unbuilt() -> None:
    """Once for the process."""
    logging.getLogger("aniso_cli").warning(UNBUILT)
