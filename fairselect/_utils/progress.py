"""Progress bars that follow the estimators' ``verbose`` parameter."""

import sys
from typing import Any

_QUIET_SECONDS = 2.0


def progress_bar(verbose: bool | int | str, description: str, total: float | None, unit: str = "it") -> Any:
    """A tqdm bar. With ``verbose="auto"`` it shows after two seconds, and only where a person watches."""
    from tqdm import tqdm

    automatic = verbose == "auto"
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        disable=not (_is_watched() if automatic else verbose),
        delay=_QUIET_SECONDS if automatic else 0,
        leave=not automatic,
    )


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
