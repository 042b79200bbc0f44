"""Finds what the user meant by a name that they typed."""

import os
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path

from fairselect._tables.columns import label_of
from fairselect._utils.warnings import listing

_NEAR = 0.5


def find_name(typed: str, names: Sequence[str], what: str) -> str:
    """The name itself, or the only one that differs from it in case or spacing alone."""
    if typed in names:
        return typed
    matches = [name for name in names if _plain(name) == _plain(typed)]
    if len(matches) == 1:
        return matches[0]
    by_plain = {_plain(name): name for name in names}
    if nearest := get_close_matches(_plain(typed), by_plain, n=1, cutoff=_NEAR):
        raise ValueError(f"There is no {what} {typed!r}. Did you mean {by_plain[nearest[0]]!r}?")
    raise ValueError(f"There is no {what} {typed!r}. The {what}s are {listing(names, 30)[1:-1]}.")


def find_columns(typed: Iterable[str], names: Sequence[str]) -> list[str]:
    """Each entry is one name, or several with commas between them."""
    known = set(map(_plain, names))
    parts = [part for entry in typed for part in ([entry] if _plain(entry) in known else entry.split(","))]
    return list(dict.fromkeys(find_name(part, names, "column") for part in parts))


def missing_path(path: Path) -> FileNotFoundError:
    nearest = get_close_matches(path.name, os.listdir(path.parent), n=1) if path.parent.is_dir() else []
    advice = f"Did you mean '{path.with_name(nearest[0])}'?" if nearest else "Check the path."
    return FileNotFoundError(f"There is no {'file' if path.suffix else 'folder'} '{path}'. {advice}")


def _plain(name: str) -> str:
    return label_of(name).casefold()
