"""Copies of photos: finding those in a folder, and making those of ``--copy-to``."""

import filecmp
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
from sklearn.neighbors import NearestNeighbors

from fairselect._utils.arrays import Array
from fairselect._utils.whole_file import whole_file

_NEAR_FEATURES = 0.05  # 1 minus the cosine; only such pairs have their pixels compared
_NEIGHBOURS = 8
_BATCH = 500
_SIDE = 32
_SAME_PIXELS = 12  # of 255, at every place of the small picture


def first_of_copies(paths: Sequence[Path], features: Array) -> Array:
    """The positions of the photos that are no copy of an earlier one, even at another size or quality."""
    from fairselect.vision._decode import to_rgb

    @cache
    def pixels(position: int) -> Array:
        picture = to_rgb(paths[position], str(paths[position]), 4 * _SIDE)
        return np.asarray(picture.resize((_SIDE, _SIDE)), np.int16)

    search = NearestNeighbors(radius=_NEAR_FEATURES, metric="cosine").fit(features)
    is_first = np.ones(len(paths), bool)
    for position, (distances, neighbours) in enumerate(_neighbourhoods(search, features)):
        earlier = [other for other in neighbours[np.argsort(distances)] if other < position and is_first[other]]
        differences = (np.abs(pixels(position) - pixels(other)).max() for other in earlier[:_NEIGHBOURS])
        is_first[position] = all(difference > _SAME_PIXELS for difference in differences)
    return np.flatnonzero(is_first)


def _neighbourhoods(search: NearestNeighbors, features: Array) -> Iterator[tuple[Array, Array]]:
    for start in range(0, len(features), _BATCH):
        yield from zip(*search.radius_neighbors(features[start : start + _BATCH]), strict=True)


def check_destination(destination: Path, folder: Path) -> None:
    if folder.resolve() == destination.resolve():
        raise ValueError(f"--copy-to '{destination}' is the folder of photos itself. Give another.")
    nearest = next(place for place in (destination, *destination.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise NotADirectoryError(f"--copy-to needs a folder, but '{nearest}' is a file.")
    if not os.access(nearest, os.W_OK):
        raise PermissionError(f"Cannot write to '{nearest}'. Give --copy-to another folder.")


def copy_photos(paths: Sequence[Path], folder: Path, destination: Path, files: ExitStack) -> None:
    """They keep their subfolders, and appear when ``files`` closes. Nothing is overwritten or deleted."""
    targets = {destination / path.relative_to(folder): path for path in paths}
    for target, path in targets.items():
        if target.exists() and not filecmp.cmp(path, target, shallow=False):
            raise FileExistsError(f"'{target}' exists, and is another photo. Give --copy-to an empty folder.")
    if others := [file for file in destination.rglob("[!.]*") if file.is_file() and file not in targets]:
        warnings.warn(f"'{destination}' also holds {len(others):,} files that this run did not choose.", stacklevel=2)
    for target, path in targets.items():
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(path, files.enter_context(whole_file(target)))
