"""Running under ``ulimit -v``, which counts the memory that libraries reserve and never touch."""

import math
import os
import sys

_FRUGAL_ALLOCATORS = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "2"}


def address_space_cap() -> float:
    """In bytes."""
    if sys.platform != "linux":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if cap == resource.RLIM_INFINITY else cap


def restart_if_capped() -> None:
    """Arrow's own allocator reserves 1 GiB. It is chosen when scikit-learn is imported, which has already happened."""
    if address_space_cap() < math.inf and not os.environ.keys() >= _FRUGAL_ALLOCATORS.keys():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], _FRUGAL_ALLOCATORS | dict(os.environ))
