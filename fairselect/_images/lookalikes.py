"""Which of some photos shows the same as another. Thumbnails pick the few that are worth comparing at full size."""

import filecmp
import zlib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np
from joblib import cpu_count

from fairselect._images.decode import Image, to_rgb
from fairselect._images.likeness import (
    Header,
    Picture,
    error_step,
    is_copy,
    is_retouched_copy,
    read_header,
    read_picture,
)
from fairselect._utils.arrays import Array
from fairselect._utils.progress import progress_bar

_SKETCH_SIDE, _THUMBNAIL_SIDE = 8, 64
_DECODED_PER_PIXEL = 4
_SKETCH_ERROR = 5.0
"""The root mean square, in levels of 255, by which the sketches of two copies may differ."""
_THUMBNAIL_ERROR_PER_STEP, _THUMBNAIL_ERROR_OF_SAVING_AGAIN = 3.0, 3.0
_LEAST_CORRELATION = 0.8
_MOST_THUMBNAILS, _MOST_COMPARED = 1000, 3
"""For one photo, so that the frames of a fixed camera do not take quadratic time."""
_HELD_THUMBNAILS, _HELD_PICTURES = 20_000, 6


class Lookalikes:
    """Photos go by position. ``near`` lists those to look among, the likeliest first."""

    reach = _SKETCH_ERROR * np.sqrt(3) * _SKETCH_SIDE
    """The largest distance between the sketches of two copies."""

    def __init__(self, paths: Sequence[Path], verbose: bool | str) -> None:
        self._paths = paths
        self._headers: list[Header] = []
        self._checksums = np.empty(len(paths), np.uint32)
        self.sketches = np.empty((len(paths), 3 * _SKETCH_SIDE**2), np.float32)
        with progress_bar(verbose, "Looking for copies", len(paths), "image") as bar:
            pool = ThreadPoolExecutor(cpu_count())
            try:
                for photo, (header, checksum, sketch) in enumerate(pool.map(_glance, paths)):
                    self._headers.append(header)
                    self._checksums[photo], self.sketches[photo] = checksum, sketch
                    bar.update()
            finally:
                pool.shutdown(cancel_futures=True)
        self._thumbnail = lru_cache(_HELD_THUMBNAILS)(lambda photo: _grey_thumbnail(paths[photo]))
        self._picture = lru_cache(_HELD_PICTURES)(lambda photo: read_picture(paths[photo]))

    def best_first(self) -> Array:
        """The largest and least compressed, which its copies were made from. Then ``a.jpg`` before ``a copy.jpg``."""

        def flaws(photo: int) -> tuple[float, ...]:
            (width, height), step = self._headers[photo]
            return -width * height, step, len(self._paths[photo].name)

        return np.array(sorted(range(len(self._paths)), key=flaws))

    def copy_among(self, photo: int, near: Array) -> int | None:
        for twin in near[self._checksums[near] == self._checksums[photo]].tolist():
            if filecmp.cmp(self._paths[photo], self._paths[twin], shallow=False):
                return twin
        # The sketches of pages on one form are all alike, so it takes the thumbnails to rank them.
        near = near[:_MOST_THUMBNAILS]
        differences = np.array([self._thumbnail(other) for other in near.tolist()], np.float32) - self._thumbnail(photo)
        differences = np.abs(differences, out=differences).reshape(len(near), -1)
        largest, closest_first = differences.max(axis=1), np.argsort(np.einsum("ij,ij->i", differences, differences))
        likely = (
            int(near[at])
            for at in closest_first
            if largest[at] <= _thumbnail_error(self._headers[photo], self._headers[near[at]])
        )
        return self._first(is_copy, photo, likely)

    def retouched_among(self, photo: int, near: Array) -> int | None:
        near = near[:_MOST_THUMBNAILS]
        sketches = self.sketches[np.append(photo, near)].reshape(len(near) + 1, -1, 3).mean(axis=2)
        sketches -= sketches.mean(axis=1, keepdims=True)
        # The added term lets two plain pictures, which have no pattern to correlate, pass.
        products = sketches[1:] @ sketches[0] + Lookalikes.reach
        squares = np.square(sketches).sum(axis=1) + Lookalikes.reach
        is_alike = products >= _LEAST_CORRELATION * np.sqrt(squares[1:] * squares[0])
        return self._first(is_retouched_copy, photo, near[is_alike].tolist())

    def _first(self, is_same: Callable[[Picture, Picture], bool], photo: int, others: Iterable[int]) -> int | None:
        for other in islice(others, _MOST_COMPARED):
            if is_same(self._picture(other), self._picture(photo)):
                return other
        return None


def _glance(path: Path) -> tuple[Header, int, Array]:
    picture = to_rgb(path, f"'{path}'", _THUMBNAIL_SIDE)
    sketch = np.asarray(picture.resize((_SKETCH_SIDE, _SKETCH_SIDE), Image.Resampling.BILINEAR)).ravel()
    return read_header(path), zlib.crc32(path.read_bytes()), sketch


def _grey_thumbnail(path: Path) -> Array:
    picture = to_rgb(path, f"'{path}'", _DECODED_PER_PIXEL * _THUMBNAIL_SIDE).convert("L")
    return np.asarray(picture.resize((_THUMBNAIL_SIDE, _THUMBNAIL_SIDE), Image.Resampling.BILINEAR))


def _thumbnail_error(first: Header, second: Header) -> float:
    """The most by which two copies differ at one place. A camera saves all its files alike, and these differ least."""
    if first.size != second.size:  # A very small copy has lost details that a thumbnail still shows.
        return np.inf
    if first.is_saved_like(second):
        return _THUMBNAIL_ERROR_OF_SAVING_AGAIN if first.step else 0.0
    return _THUMBNAIL_ERROR_PER_STEP * error_step(first, second)
