"""Copies of photos: finding those in a folder, and making those of ``--copy-to``."""

import filecmp
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from sklearn.neighbors import NearestNeighbors

from fairselect._utils.arrays import Array
from fairselect._utils.whole_file import whole_file

_NEAR_FEATURES = 0.02  # 1 minus the cosine
_NEIGHBOURS = 8
_BATCH = 500
_SIDE = 32
# Of 255, at every place of a small picture. JPEG keeps colour less exactly than brightness.
_SAME_BRIGHTNESS, _SAME_COLOUR = 12, 48


class CopyFinder:
    """Two photos are copies if they look the same when small, whatever their size and quality."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._paths = paths
        self._small: dict[int, Array] = {}

    def by_features(self, features: Array) -> Array:
        """The positions of plain copies among all photos. Only those with close features need decoding."""
        search = NearestNeighbors(radius=_NEAR_FEATURES, metric="cosine")
        return self._later_copies(np.arange(len(features)), features, search)

    def among(self, positions: Array) -> Array:
        """The copies among a few photos, including those whose features were changed by shrinking."""
        pixels = np.array([self._pixels(position).ravel() for position in positions.tolist()], np.float32)
        search = NearestNeighbors(radius=_SAME_BRIGHTNESS * np.sqrt(pixels.shape[1]))
        return self._later_copies(positions, pixels, search)

    def _later_copies(self, positions: Array, vectors: Array, search: NearestNeighbors) -> Array:
        is_copy = np.zeros(len(positions), bool)
        for at, neighbours in enumerate(_nearest_first(search, vectors)):
            earlier = neighbours[(neighbours < at) & ~is_copy[neighbours]][:_NEIGHBOURS]
            is_copy[at] = any(self._look_alike(positions[at], other) for other in positions[earlier])
        return positions[is_copy]

    def _look_alike(self, position: int, other: int) -> bool:
        difference = self._pixels(position) - self._pixels(other)
        brightness = np.abs(difference.mean(axis=-1)).max()
        return bool(brightness <= _SAME_BRIGHTNESS and np.abs(difference).max() <= _SAME_COLOUR)

    def _pixels(self, position: int) -> Array:
        from fairselect._images.decode import to_rgb

        if position not in self._small:
            picture = to_rgb(self._paths[position], str(self._paths[position]), 4 * _SIDE)
            self._small[position] = np.asarray(picture.resize((_SIDE, _SIDE)), np.int16)
        return self._small[position]


def _nearest_first(search: NearestNeighbors, vectors: Array) -> Iterator[Array]:
    search.fit(vectors)
    for start in range(0, len(vectors), _BATCH):
        yield from search.radius_neighbors(vectors[start : start + _BATCH], sort_results=True)[1]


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
