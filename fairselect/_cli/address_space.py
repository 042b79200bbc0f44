"""Running under ``ulimit -v`` or ``-d``, which count the memory that libraries reserve and never touch."""

import os
import sys

from fairselect._utils.memory import machine_memory

_USABLE_PART = 0.5  # The libraries take much of such a cap.


def restart_if_capped() -> None:
    """Arrow's own allocator reserves 1 GiB. It is chosen when scikit-learn is imported, which has already happened."""
    if sys.platform != "linux":
        return
    import resource

    caps = {resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)}
    if not (caps := caps - {resource.RLIM_INFINITY}):
        return
    settings = {
        "ARROW_DEFAULT_MEMORY_POOL": "system",
        "MALLOC_ARENA_MAX": "2",
        "FAIRSELECT_MEMORY": f"{min(machine_memory(), _USABLE_PART * min(caps)) / 2**20:.0f}M",
    }
    if settings.keys() - os.environ.keys():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], settings | dict(os.environ))
