"""Calls to the kernels: those in the shipped library, or else Numba's, which are compiled first.

A kernel's symbol is a checksum of its name, its argument types and its source. So one that was
edited is not found, and the library is never wrong, only incomplete. `scripts.ship` builds it.
"""

import ctypes
import os
import platform
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

ENGINE, FOLDER = "aniso_cli.engine", Path(__file__).parent
LIBRARY = FOLDER / "kernels-x86-64-v3.so"
NEEDED_FLAGS = {"avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe"}
# Numba's own convention: a place for the result, one for an exception, and then our arguments.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_UNREAD = ctypes.create_string_buffer(16)


class Kernel:
    """The loop of that name below the engine, or the one that runs a formula.

    Its types are written as "Cf4:2" for a contiguous array, "Af4:2" for any, "f4" and "( ... )".
    """

    def __init__(self, name: str, formula: Callable[..., Any] | None = None) -> None:
        self.name, self.formula = name, formula
        self._entries: dict[str, Callable[..., Any] | None] = {}

    @classmethod
    @cache
    def of(cls, formula: Callable[..., Any]) -> "Kernel":
        module = formula.__module__.removeprefix("aniso_cli.")
        return cls(f"each:{module}.{formula.__name__}", formula)

    def __call__(self, *arguments: Any) -> None:
        types: list[str] = []
        words: list[bytes] = []
        _flatten(arguments, types, words, self.formula is None)
        signature = " ".join(types)
        if signature not in self._entries:
            self._entries[signature] = self.shipped(signature)
        if entry := self._entries[signature]:
            if entry(_UNREAD, _UNREAD, b"".join(words)):
                raise MemoryError  # nothing else can fail in a kernel
        elif self.formula:
            self.compiled(len(arguments[0]), len(arguments[1]))(*arguments)
        else:
            self.compiled()(*arguments)

    def shipped(self, signature: str) -> Callable[..., Any] | None:
        try:
            return _ENTRY((self.symbol(signature), found)) if (found := library()) else None
        except (AttributeError, OSError):  # not in it, or a bundle without sources
            return None

    def compiled(self, *counts: int) -> Any:
        """For a formula, with so many planes and numbers."""
        if self.formula:
            loops = import_module(f"{ENGINE}.runtime.formulas_kernels")
            return loops.loop_of(self.formula, *counts)
        module, _, name = self.name.rpartition(".")
        return getattr(import_module(f"{ENGINE}.{module}"), name)

    def symbol(self, signature: str) -> str:
        files = [FOLDER / "lanes.py", FOLDER / "compiler.py"]
        if self.formula:
            own = recipe(self.formula) + _text(FOLDER / "formulas_kernels.py")
        else:
            own = _text(FOLDER.parent.joinpath(*self.name.split(".")[:-1]).with_suffix(".py"))
        parts = f"{self.name} {signature}", own + "".join(map(_text, files))
        return "kernel_" + "".join(f"{zlib.crc32(part.encode()):08x}" for part in parts)


@cache
def library() -> ctypes.CDLL | None:
    """None on other machines, and if ANISO_SHIPPED_KERNELS is 0."""
    fits = (sys.platform, platform.machine()) == ("linux", "x86_64")
    if not fits or os.environ.get("ANISO_SHIPPED_KERNELS") == "0":
        return None
    try:
        with Path("/proc/cpuinfo").open() as lines:
            flags = next((line for line in lines if line.startswith("flags")), "")
        return ctypes.CDLL(str(LIBRARY)) if set(flags.split()) >= NEEDED_FLAGS else None
    except OSError:
        return None


def _flatten(values: tuple[Any, ...], types: list[str], words: list[bytes], exact: bool) -> None:
    """Eight bytes for a number; for an array its address, shape and strides."""
    for value in values:
        if isinstance(value, tuple):
            types.append("(")
            _flatten(value, types, words, exact)
            types.append(")")
        elif isinstance(value, np.ndarray):
            layout = "C" if exact and value.flags.c_contiguous else "A"
            types.append(f"{layout}{_code(value.dtype)}:{value.ndim}")
            numbers = value.ctypes.data, *value.shape, *value.strides
            words.append(struct.pack(f"{len(numbers)}q", *numbers))
        else:
            code = _code(value.__class__)
            types.append(code)
            words.append(struct.pack("d" if code[0] == "f" else "q", value))


@cache
def _code(kind: Any) -> str:
    return np.dtype(kind).str.lstrip("<|")


@cache
def _text(path: Path) -> str:
    return path.read_text("utf-8")


def parts_of(formula: Any) -> Iterator[Any]:
    """The formula, and the formulas and constants that it names."""
    yield formula
    for name in sorted(formula.__code__.co_names):
        part = formula.__globals__.get(name)
        if isinstance(part, FunctionType):
            yield from parts_of(part)
        elif isinstance(part, float | int | tuple | np.number):
            yield part


def recipe(formula: Any) -> str:
    """The text of all its parts, which is the same in every version of Python."""

    def text(part: Any) -> str:
        if not isinstance(part, FunctionType):
            return repr(np.asarray(part).tolist())
        code = part.__code__
        lines = _text(Path(code.co_filename)).split("\n", code.co_firstlineno - 1)[-1]
        return lines.partition("\n\n\n")[0].rstrip()

    return "\n".join(map(text, parts_of(formula)))
