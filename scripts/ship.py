"""Compiles the kernels of kernels.txt into the library that is shipped. Needs Linux and `ld`.

Numba's code for each is given one entry, which takes all arguments as a row of 8-byte words, and
a few lines in place of Numba's runtime. So calling it needs neither Numba nor Python's interface.
"""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from aniso_cli.engine.runtime import dispatch

CPU = "x86-64-v3"
LIST = Path(__file__).with_name("kernels.txt")
# Numba's record of an allocation has 48 bytes: the count first, the data at 24, its size at 32.
# Kernels reshape only to flatten a contiguous array.
RUNTIME = """
declare ptr @malloc(i64)
declare void @free(ptr)
define hidden ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %padded = add i64 %size, 128
  %record = call ptr @malloc(i64 %padded)
  %failed = icmp eq ptr %record, null
  br i1 %failed, label %done, label %fill
fill:
  %address = ptrtoint ptr %record to i64
  %beyond = add i64 %address, 127
  %aligned = and i64 %beyond, -64
  %data = getelementptr i8, ptr %record, i64 24
  %length = getelementptr i8, ptr %record, i64 32
  store i64 1, ptr %record
  store i64 %aligned, ptr %data
  store i64 %size, ptr %length
  br label %done
done:
  ret ptr %record
}
define hidden void @NRT_MemInfo_call_dtor(ptr %record) {
  call void @free(ptr %record)
  ret void
}
define hidden i32 @numba_attempt_nocopy_reshape(
    i64 %rank, ptr %shape, ptr %strides, i64 %new_rank, ptr %new_shape, ptr %new_strides,
    i64 %item, i32 %fortran) {
  store i64 %item, ptr %new_strides
  %flat = icmp eq i64 %new_rank, 1
  %done = zext i1 %flat to i32
  ret i32 %done
}
"""


def listed() -> Iterator[tuple[dispatch.Kernel, str]]:
    """Each kernel, with its signature."""
    for line in LIST.read_text().splitlines():
        name, signature = line.split(" ", 1)
        if name.startswith("each:"):
            module, _, function = name.removeprefix("each:").rpartition(".")
            formula = getattr(import_module(f"aniso_cli.{module}"), function)
            yield dispatch.Kernel.of(formula), signature
        else:
            yield dispatch.Kernel(name), signature


def _types(codes: Iterator[str]) -> Any:
    from numba import from_dtype, types

    found = []
    for code in takewhile(")".__ne__, codes):
        if code == "(":
            found.append(_types(codes))
        elif ":" in code:
            dtype, dimensions = code[1:].split(":")
            found.append(types.Array(from_dtype(np.dtype(dtype)), int(dimensions), code[0]))
        else:
            found.append(from_dtype(np.dtype(code)))
    return types.Tuple(found)


def _unpacked(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """The inverse of `dispatch._flatten`."""
    from llvmlite import ir
    from numba import types

    if isinstance(kind, types.BaseTuple):
        parts = [_unpacked(context, builder, part, words) for part in kind]
        return context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Float):
        return context.cast(builder, builder.bitcast(next(words), ir.DoubleType()), types.f8, kind)
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.i8, kind)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape, strides = ([next(words) for _ in range(kind.ndim)] for _ in range(2))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def _object_code(module: Any) -> bytes:
    from llvmlite import binding

    machine = binding.Target.from_triple(module.triple).create_target_machine(
        cpu=CPU, opt=3, reloc="pic", codemodel="small"
    )
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    tuning = binding.create_pipeline_tuning_options(speed_level=0)
    passes.run(module, binding.create_pass_builder(machine, tuning))
    return machine.emit_object(module)


def compiled(index: int) -> bytes:
    """The object code of that line of the list."""
    import numba
    from llvmlite import binding
    from numba.extending import intrinsic

    kernel, signature = list(listed())[index]
    arguments = _types(iter(signature.split()))
    loop = kernel.compiled(*(map(len, arguments[:2]) if kernel.formula else ())).__wrapped__

    @intrinsic
    def unpack(_: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            places = (builder.gep(values[0], [context.get_constant(numba.i8, k)]) for k in count())
            return _unpacked(context, builder, arguments, map(builder.load, places))

        return arguments(row), generate

    @numba.njit(
        numba.void(numba.types.CPointer(numba.i8)), no_cpython_wrapper=True, no_cfunc_wrapper=True
    )
    def entry(row: Any) -> None:
        loop(*unpack(row))

    [result] = entry.overloads.values()
    module = binding.parse_assembly(result.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == result.fndesc.mangled_name:
            value.name = kernel.symbol(signature)
        elif not value.is_declaration:
            value.linkage = "internal"
    return _object_code(module)


def runtime() -> bytes:
    from llvmlite import binding
    from numba.core.codegen import initialize_llvm

    initialize_llvm()
    return _object_code(
        binding.parse_assembly(f'target triple = "{binding.get_process_triple()}"{RUNTIME}')
    )


if __name__ == "__main__":
    cache = Path(__file__).resolve().parents[1] / "build" / "kernels"
    os.environ |= {"NUMBA_CPU_NAME": CPU, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(cache)}
    with ProcessPoolExecutor() as pool, tempfile.TemporaryDirectory() as folder:
        codes = [*pool.map(compiled, range(len(list(listed())))), runtime()]
        paths = [Path(folder, f"{index}.o") for index in range(len(codes))]
        for path, code in zip(paths, codes, strict=True):
            path.write_bytes(code)
        options = "-shared", "-s", "-z", "now", "-z", "noexecstack", "-o", dispatch.LIBRARY
        subprocess.run(["ld", *options, *paths], check=True)
    ctypes.CDLL(str(dispatch.LIBRARY))  # fails if a kernel needs more of Numba's runtime
