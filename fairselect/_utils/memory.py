"""How much memory a plan may take."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

GIB = 2**30

_OVERRIDE = "FAIRSELECT_MEMORY"
_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_IF_UNKNOWN = 16 * GIB
_LARGEST_DEFAULT_BUDGET = 3 * GIB // 2
_USABLE_FRACTION = 0.8
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def machine_memory() -> int:
    """Bytes of memory in this machine, container or job, unless ``FAIRSELECT_MEMORY`` says otherwise."""
    if not (setting := os.environ.get(_OVERRIDE)):
        return _detected_memory()
    size = re.fullmatch(r"(\d+(?:\.\d+)?) *([KMGT])(?:I?B)?", setting.strip().upper())
    if not size or float(size[1]) == 0:
        raise ValueError(f"{_OVERRIDE}={setting!r} is not an amount of memory. Give one such as 8G or 512M.")
    return int(float(size[1]) * _UNITS[size[2]])


def default_budget() -> int:
    """What an automatic plan may spend on similarities. It ignores free memory, so that runs repeat."""
    return min(_LARGEST_DEFAULT_BUDGET, machine_memory() // 3)


def refuse_if_too_large(n_bytes: float, what: str, cure: str) -> None:
    if n_bytes > _USABLE_FRACTION * machine_memory():
        raise ValueError(
            f"{what} would take {n_bytes / GIB:,.1f} GiB of memory, "
            f"and this machine has {machine_memory() / GIB:,.1f} GiB (set {_OVERRIDE} if it has more). {cure}"
        )


@cache
def _detected_memory() -> int:
    limits = [_physical_memory()]
    for file in _cgroup_limit_files():
        with suppress(ValueError, OSError):  # a file says "max" where there is no limit
            limits.append(int(file.read_text()))
    return min((limit for limit in limits if limit > 0), default=_IF_UNKNOWN)


def _physical_memory() -> int:
    """0 if the system does not say."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX takes eight words. The first starts with its size, and the second is the total.
        status = (ctypes.c_uint64 * 8)()
        status[0] = ctypes.sizeof(status)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return status[1]
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return 0


def _cgroup_limit_files() -> Iterator[Path]:
    """Slurm and systemd put a process in a nested group, where the limit of every group above it applies too."""
    lines = ["0::/", "0:memory:/"]  # a container sees its own group as the root
    with suppress(OSError):
        lines += _OWN_CGROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:  # version 2
                yield _CGROUP_ROOT / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes"
