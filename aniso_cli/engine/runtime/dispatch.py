"""Calls to the kernels, whose arguments are checked against the struct in their C source.

kernel.h says how such a struct is written.
"""

import ctypes
import re
import struct
from functools import cache, cached_property, lru_cache
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from aniso_cli.engine.runtime.library import ENGINE, library

#: Floats in a cache line.
LINE = 16
_ELEMENTS = {"float": "f4", "double": "f8", "int32_t": "i4", "int64_t": "i8", "uint8_t": "u1"}
_ELEMENTS |= {"_Bool": "?"}
_ARRAY = re.compile(r"(const )?(\w+) \*(\w+) SHAPE\((.*)\)")
_NO_MEMORY = 1


def lined(columns: int) -> int:
    """The length of a row of whole cache lines, with at least one line to spare."""
    return columns + -columns % LINE + LINE


class _Field(NamedTuple):
    name: str
    #: As the `struct` module has it.
    code: str
    #: The rest is for arrays. Each side of the shape is an expression.
    dtype: np.dtype | None = None
    shape: tuple[str, ...] = ()
    is_written: bool = False


class Kernel:
    """The function `name` of a file below the engine. If that only declares it, give its struct."""

    def __init__(self, source: str, name: str, struct_name: str = "") -> None:
        self.source, self.name, self.struct_name = source, name, struct_name

    def __call__(self, *arguments: Any) -> None:
        values, layout = {}, []
        for field, value in zip(self._arguments, arguments, strict=True):
            if field.dtype is not None:
                value = self._checked(field, value)
            values[field.name] = value
            if field.code != "f":
                layout.append(value.shape if field.shape else int(value))
        values |= _sizes(self, tuple(layout))
        words = (values[f.name].ctypes.data if f.shape else values[f.name] for f in self._fields)
        status = self._function(self._packing.pack(*words))
        if status == _NO_MEMORY:
            raise MemoryError
        if status:
            raise ValueError(f"{self.name}: an index is out of range")

    def _checked(self, field: _Field, array: np.ndarray) -> np.ndarray:
        if not isinstance(array, np.ndarray) or array.dtype != field.dtype:
            raise TypeError(f"{self.name}: {field.name} must be an array of {field.dtype}")
        flags = array.flags
        if flags.c_contiguous and flags.aligned and (flags.writeable or not field.is_written):
            return array
        if field.is_written:
            raise ValueError(f"{self.name}: {field.name} must be contiguous and writeable")
        return array.copy()

    @cached_property
    def _fields(self) -> list[_Field]:
        return _declared(self.source, self.name, self.struct_name)

    @cached_property
    def _arguments(self) -> list[_Field]:
        sizes = {side for field in self._fields for side in field.shape}
        return [field for field in self._fields if field.name not in sizes]

    @cached_property
    def _packing(self) -> struct.Struct:
        return struct.Struct("".join(field.code for field in self._fields) + "0P")

    @cached_property
    def _function(self) -> Any:
        return ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p)((self.name, library()))  # type: ignore[arg-type]


def _declared(source: str, name: str, struct_name: str) -> list[_Field]:
    text = re.sub(r"//.*", "", (ENGINE / source).read_text("utf-8"))
    struct_name = struct_name or re.findall(rf"KERNEL {name}\(const (\w+)", text)[0]
    [body] = re.findall(rf"typedef struct {{([^}}]*)}} {struct_name};", text)
    fields = []
    for declaration in filter(None, map(str.strip, body.split(";"))):
        if array := _ARRAY.fullmatch(declaration):
            const, element, field, shape = array.groups()
            sides = tuple(shape.split(", "))
            fields.append(_Field(field, "P", np.dtype(_ELEMENTS[element]), sides, not const))
        else:
            kind, *names = re.split(r",? ", declaration)
            fields += [_Field(each, {"Size": "n", "float": "f"}[kind]) for each in names]
    return fields


@lru_cache(maxsize=1024)
def _sizes(kernel: Kernel, layout: tuple[Any, ...]) -> dict[str, int]:
    """The whole numbers of a call, if its arrays' shapes fit them and each other."""
    given = list(zip((f for f in kernel._arguments if f.code != "f"), layout, strict=True))
    sizes = {field.name: value for field, value in given if not field.shape}
    arrays = [(field, shape) for field, shape in given if field.shape]
    for field, shape in arrays:
        if len(shape) != len(field.shape):
            raise ValueError(f"{kernel.name}: {field.name} must have {len(field.shape)} axes")
        named = zip(field.shape, shape, strict=True)
        sizes = {side: size for side, size in named if side.isidentifier()} | sizes
    for field, shape in arrays:
        wanted = _evaluated(field.shape, {"lined": lined} | sizes)
        if shape != wanted:
            raise ValueError(f"{kernel.name}: {field.name} must have shape {wanted}, not {shape}")
    return sizes


def _evaluated(shape: tuple[str, ...], names: dict[str, Any]) -> tuple[int, ...]:
    return tuple(names[side] if side in names else eval(_code(side), names) for side in shape)


@cache
def _code(expression: str) -> CodeType:
    """C's expressions of whole numbers are Python's, but for the division."""
    return compile(expression.replace("/", "//"), "SHAPE", "eval")
