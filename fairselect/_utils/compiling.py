"""The one way this package compiles a function."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import njit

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


def _jit(function: Function, **options: Any) -> Function:
    # numba's cache misses changes to callees in other files, so their checksum goes into the name.
    files = {f.py_func.__code__.co_filename for f in function.__globals__.values() if _is_compiled(f)}
    files.discard(function.__code__.co_filename)
    if files:
        function.__qualname__ += f"_{sum(map(_checksum, files)):x}"
    # An option left unset is inherited from whichever caller happens to be compiled first.
    options = {"nogil": True, "error_model": "numpy", "_nrt": True, **options}
    jit: Any = njit
    try:
        return jit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return jit(**options)(function)


def _is_compiled(value: object) -> bool:
    return type(value).__name__ == "CPUDispatcher"


@cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())
