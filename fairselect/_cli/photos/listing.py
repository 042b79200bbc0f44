"""The photos that a run works on: the input's, and those of ``--like`` and ``--existing``."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from fairselect._cli.names import missing_path
from fairselect._cli.options import Options
from fairselect._cli.outputs import as_path
from fairselect._utils.arrays import Array
from fairselect.vision._collection.collection import Collection
from fairselect.vision._folder import is_image_name, list_files, without_damaged


def collect(folder: Path, not_part: Iterable[Path | None]) -> Collection:
    """An earlier run may have left its results among the photos. ``not_part`` are such files and folders."""
    root = folder.resolve()
    places = [place.resolve() for place in not_part if place]
    inner = [place.relative_to(root).as_posix() for place in places if root in place.parents]
    beginnings = tuple(f"{name}/" for name in inner)
    return Collection(folder, lambda name: name not in inner and not name.startswith(beginnings))


def readable(paths: Sequence[Path], options: Options) -> Array:
    """The positions of the photos to go on with."""
    if not options.skip_damaged:
        return np.arange(len(paths))
    sound = set(without_damaged(list(paths)))
    return np.flatnonzero([path in sound for path in paths])


def names_photos(path: Path) -> bool:
    """Whether `other_photos` can read it."""
    from fairselect._cli.files.folders import is_table

    if path.is_dir():
        return not is_table(path)
    return is_image_name(path.name) or path.suffix.lower() == ".txt"


def other_photos(option: str, options: Options) -> list[Path]:
    """Those of ``--like`` or ``--existing``: a folder, one photo, or a list such as ``-o`` writes."""
    path = as_path(getattr(options, option))
    if path is None:
        return []
    if not path.exists():
        raise missing_path(path)
    if not names_photos(path):
        raise ValueError(f"--{option} '{path}' holds no photos. Give a folder of them, or a .txt file of their paths.")
    if path.is_dir():
        paths = _in_folder(path)
    elif is_image_name(path.name):
        paths = [path]
    else:
        paths = _listed(path)
    if not paths and option == "like":  # An empty --existing only means that nothing has been chosen so far.
        raise ValueError(f"--like '{path}' holds no photos. Give a folder of those to represent.")
    return [paths[at] for at in readable(paths, options)] if paths else []


def _in_folder(folder: Path) -> list[Path]:
    if not any(map(is_image_name, list_files(folder, needs_images=False))):
        return []
    return list(Collection(folder).paths)


def _listed(listing: Path) -> list[Path]:
    paths = []
    for line in listing.read_bytes().splitlines():
        if not line.strip():
            continue
        written = Path(os.fsdecode(line))
        found = next(filter(Path.is_file, (written, listing.parent / written)), None)
        if found is None:
            raise FileNotFoundError(
                f"'{listing}' lists '{written}', but there is no such file. Mend or remove the line."
            )
        paths.append(found)
    return paths
