"""The one way this package compiles a function."""

import gc
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

from numba import njit
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, keep the result on disk, and run without the GIL."""
    return _jit(function, fastmath=False)


def vectorised(function: Function) -> Function:
    """Like `compiled`, but sums may be reordered, which SIMD needs."""
    return _jit(function, fastmath={"reassoc", "contract", "nsz", "nnan"})


def uncounted(function: Function) -> Function:
    """Like `compiled`, for a function that makes no array: counting references to a tuple's arrays
    at each call would cost more than a step of local search."""
    return _jit(function, fastmath=False, _nrt=False)


def inlined(function: Function) -> Function:
    """For a small helper. It is compiled only as part of the loops that call it, which takes half as long.

    Called from Python, it runs as it is written.
    """
    vars(function)["is_inlined"] = True
    return register_jitable(_nrt=False, no_cfunc_wrapper=True, error_model="numpy")(function)


def _jit(function: Function, **options: Any) -> Function:
    if checksum := _checksum_of_imports(function):
        function.__qualname__ += f"_{checksum:x}"
    # An option left unset is inherited from whichever caller happens to be compiled first.
    options = {"nogil": True, "error_model": "numpy", "_nrt": True, "no_cfunc_wrapper": True, **options}
    jit: Any = njit
    dispatcher = jit(**options)(function)
    dispatcher.compile = _without_collecting(dispatcher.compile)
    with suppress(Exception):  # there may be no folder to write to, or no source file to watch
        dispatcher.enable_caching()
        dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return dispatcher


def _without_collecting(compile_: Callable[..., Any]) -> Callable[..., Any]:
    """Compiling makes so many objects that looking for garbage among them takes a tenth of its time."""

    def paused(*arguments: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_(*arguments)
        finally:
            if was_enabled:
                gc.enable()

    return paused


class _ForgivingCache:
    """numba's cache, except that a failure costs a compilation and not the fit.

    A file may be cut short, the disk may be full, or an index may name a class that an upgrade has renamed:
    numba unpickles the index before it checks whether it is fresh.
    """

    def __init__(self, stored: Any) -> None:
        self._stored = stored

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stored, name)

    def load_overload(self, *arguments: Any) -> Any:
        return self._attempt(self._stored.load_overload, *arguments)

    def save_overload(self, *arguments: Any) -> None:
        self._attempt(self._stored.save_overload, *arguments)

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:
            with suppress(OSError):
                self._stored.flush()
            return None


def _checksum_of_imports(function: Callable[..., Any]) -> int:
    """numba watches only the function's own file, and would miss a change to a callee or a tuple from another."""
    checksums = set()
    for value in function.__globals__.values():
        is_compiled = type(value).__name__ == "CPUDispatcher" or hasattr(value, "is_inlined")
        is_named_tuple = isinstance(value, type) and hasattr(value, "_fields")
        if not (is_compiled or is_named_tuple) or value.__module__ == function.__module__:
            continue
        checksums.add(_checksum_of_source(value.__module__))
        checksums.add(zlib.crc32(value.__qualname__.encode()))  # a callee's name covers its own imports
    return sum(checksums)


@cache
def _checksum_of_source(module_name: str) -> int:
    module: Any = sys.modules.get(module_name)
    try:
        return zlib.crc32(module.__loader__.get_data(module.__file__))  # the loader can read inside a zip
    except (AttributeError, OSError):  # a frozen program has no source, and never changes
        return 0
