"""Decorators for the Numba kernels. Only kernel modules import this, and they are imported late.

Numba's cache misses edits to other files. So a kernel and its helpers share one module, and its
name in the cache carries a checksum of `lanes` and of this file.
"""

import functools
import logging
import pickle
import pkgutil
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from aniso_cli.engine.runtime.machine import process_is_ours, return_freed_memory


def _private(**options: bool) -> dict[str, Any]:
    """Those that this Numba still has. They only save time."""
    known = None
    with suppress(ImportError, AttributeError):
        known = import_module("numba.core.cpu").CPUTargetOptions
    return {name: value for name, value in options.items() if hasattr(known, name)}


# No "nnan" or "ninf": a diverged run has to stay visible.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    **_private(no_cfunc_wrapper=True),
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
_UNWRAPPED = _private(no_cpython_wrapper=True)
# Without reference counts, which cost an atomic operation for every view of an array.
_UNCOUNTED = _private(_nrt=False)


class _CompileWatch(event.Listener):
    """Tells, once, why the first run is slow, and clears up after each of our kernels."""

    told = False

    def on_start(self, started: Any) -> None:
        if self._is_kernel(started) and not self.told:
            self.told = True
            logging.getLogger("aniso_cli").info("compiling kernels for this machine (first run)")

    def on_end(self, ended: Any) -> None:
        if self._is_kernel(ended):
            return_freed_memory()

    @staticmethod
    def _is_kernel(compilation: Any) -> bool:
        function = compilation.data["dispatcher"].py_func
        return function.__module__.startswith("aniso_cli.") and function.__qualname__.endswith(
            _mark()
        )


def _skip_blas() -> None:
    """Numba imports scipy.linalg only to learn whether np.convolve may use BLAS.

    That is a quarter of the start-up time, and no kernel here uses either.
    """
    blas = "scipy.linalg.cython_blas"
    if blas not in sys.modules:
        sys.modules[blas] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]


if process_is_ours.is_set():
    _skip_blas()
event.register("numba:compile", _CompileWatch())


@functools.cache
def _mark() -> str:
    """The end of every kernel's name: the checksum of what all kernels are made with."""
    source = b""
    with suppress(OSError):  # a bundle without sources, which nobody edits
        for name in ("lanes.py", "compiler.py"):
            source += pkgutil.get_data("aniso_cli.engine.runtime", name) or b""
    return f"_{zlib.crc32(source):08x}"


def helper(function: Callable[..., Any]) -> Any:
    """A function that kernels of the same module call."""
    return numba.njit(**_OPTIONS, **_UNWRAPPED)(function)


def lean_helper(function: Callable[..., Any]) -> Any:
    """A `helper` that neither allocates nor returns arrays."""
    return numba.njit(**_OPTIONS, **_UNWRAPPED, **_UNCOUNTED)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `lean_helper` that becomes part of the loop that calls it."""
    return numba.njit(**_OPTIONS, **_UNWRAPPED, **_UNCOUNTED, forceinline=True)(function)


@functools.cache
def callable_in_kernels(function: Callable[..., Any]) -> None:
    """Let kernels call a plain function as if it were `inlined`."""
    register_jitable(**_OPTIONS, **_UNCOUNTED, forceinline=True)(function)


def lean_kernel(function: Callable[..., Any], signature: Any = None) -> Any:
    """A `kernel` that does not allocate, for loops that take many views of short rows."""
    return kernel(function, signature, **_UNCOUNTED)


def kernel(function: Callable[..., Any], signature: Any = None, **options: Any) -> Any:
    """A serial loop without the GIL, cached on disk where there is a writable folder.

    With a signature, all arguments that convert to it share one compilation.
    """
    function.__qualname__ += _mark()
    try:
        dispatcher = numba.njit(**_OPTIONS, **options, cache=True)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS, **options)(function)

    def despite_the_cache(action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except OSError:  # compiled, but the cache could not be written, as on a full disk
            pass
        except (EOFError, pickle.UnpicklingError):  # a file of it is cut short
            try:
                dispatcher.recompile()  # which empties its index
            except OSError:
                dispatcher._cache.disable()
        return action(*arguments)

    if signature:
        with suppress(OSError):
            despite_the_cache(dispatcher.compile, signature)
        dispatcher.disable_compile()
    call = functools.partial(despite_the_cache, dispatcher)
    return functools.update_wrapper(call, dispatcher, updated=())
