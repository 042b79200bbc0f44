"""Warnings, and the wording that messages share."""

import sys
import warnings
from collections.abc import Iterable
from typing import Any

_LIBRARIES = ("fairselect", "sklearn", "imblearn", "joblib")


class TargetNotReachedWarning(UserWarning):
    """No valid selection was found that reaches ``coverage`` or ``threshold``."""


def listing(items: Iterable[Any], most: int = 12) -> str:
    items = list(items)
    more = f", and {len(items) - most:,} more" if len(items) > most else ""
    return f"[{', '.join(map(repr, items[:most]))}{more}]"


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however many pipelines lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
