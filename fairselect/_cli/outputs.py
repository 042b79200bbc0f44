"""Checks, before the work, that each result can be written and would destroy no input."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path


def as_path(text: str | None) -> Path | None:
    return None if text is None else Path(os.path.expanduser(text))


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """``outputs`` maps each option to its file."""
    taken = dict.fromkeys(inputs, "an input")
    for option, path in outputs.items():
        if path is None:
            continue
        for other, role in taken.items():
            if _is_same_file(path, other):
                raise ValueError(f"{option} would overwrite '{other}', which is {role}. Give another name.")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder '{path.parent}' for {option}. Make it first.")
        if path.is_dir():
            raise IsADirectoryError(f"'{path}' is a folder. Give {option} the name of a file.")
        needed = [path] * path.exists() + [path.resolve().parent] * (path.is_file() or not path.exists())
        if not all(os.access(place, os.W_OK) for place in needed):
            raise PermissionError(f"Cannot write to '{path}'. Give {option} another path.")
        taken[path] = f"also given to {option}"


def check_page_name(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--report writes a web page, so its name must end in .html; got '{path}'.")


def _is_same_file(path: Path, other: Path) -> bool:
    if path.exists():
        return other.exists() and path.samefile(other)
    return path.name == other.name and path.resolve() == other.resolve()
