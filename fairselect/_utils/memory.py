"""How much memory a plan may take."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

GIB = 2**30


@cache
def machine_memory() -> int:
    """Bytes of memory in this machine or container."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text()))
    return min(limits, default=16 * GIB)


def default_budget() -> int:
    """What an automatic plan may spend on similarities. It ignores free memory, so that runs repeat."""
    return min(3 * GIB // 2, machine_memory() // 3)


def refuse_if_too_large(n_bytes: float, what: str, cure: str) -> None:
    if n_bytes > 0.8 * machine_memory():
        raise ValueError(
            f"{what} would take {n_bytes / GIB:,.1f} GiB of memory, "
            f"and this machine has {machine_memory() / GIB:,.1f} GiB. {cure}"
        )
