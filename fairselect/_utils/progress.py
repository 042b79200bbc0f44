"""Progress bars that follow the estimators' ``verbose`` parameter."""

import sys
from functools import cache
from typing import Any

_QUIET_SECONDS = 2.0


def progress_bar(verbose: bool | int | str, description: str, total: float | None, unit: str = "it") -> Any:
    """A tqdm bar. With ``verbose="auto"`` it shows after two seconds, and only where a person watches."""
    automatic = verbose == "auto"
    return _bar_class()(
        desc=description,
        total=total,
        unit=unit,
        disable=not (_is_watched() if automatic else verbose),
        delay=_QUIET_SECONDS if automatic else 0,
        leave=not automatic,
    )


@cache
def _bar_class() -> Any:
    """tqdm's own bar leaves a thread behind, and takes a lock that fixes multiprocessing's start method."""
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    class Bar(tqdm):
        monitor_interval = 0

    Bar.set_lock(TqdmDefaultWriteLock.th_lock)  # shared with the user's bars
    return Bar


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
