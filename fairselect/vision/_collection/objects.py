"""The annotated objects of all photos, in flat arrays."""

from array import array
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from fairselect._images.boxes import Box
from fairselect._utils.arrays import Array

NO_BOX = (float("nan"),) * 4


class Objects:
    """A reader fills it, and after that it is only read."""

    def __init__(self, source: str, n_photos: int) -> None:
        self.source = source
        """The format's name."""
        self.is_annotated = np.zeros(n_photos, bool)
        self.frames = np.zeros((n_photos, 2), np.float32)
        """The width and height that a photo's corners refer to, or 0 for its own."""
        self.problems: list[str] = []
        """Where something could not be read, and why."""
        self._codes: dict[str, int] = {}
        self._photos, self._classes, self._corners = array("i"), array("i"), array("f")

    @property
    def classes(self) -> list[str]:
        return list(self._codes)

    def code(self, name: str) -> int:
        return self._codes.setdefault(name, len(self._codes))

    def add(self, photo: int, name: str, corners: Iterable[float]) -> None:
        """``corners`` are left, top, right and bottom."""
        self._corners.extend(corners)
        self._photos.append(photo)
        self._classes.append(self.code(name))

    def extend(self, photos: Array, codes: Array, corners: Array) -> None:
        self._photos.frombytes(photos.astype(np.intc).tobytes())
        self._classes.frombytes(codes.astype(np.intc).tobytes())
        self._corners.frombytes(corners.astype(np.float32).tobytes())

    def presence(self) -> Array:
        """Photos by classes: 1 where a photo has an object of that class."""
        presence = np.zeros((len(self.frames), len(self._codes)), np.uint8)
        presence[np.asarray(self._photos), np.asarray(self._classes)] = 1
        return presence

    def boxes(self, photo: int) -> list[Box]:
        order, starts = self._by_photo
        names, frame = self.classes, tuple(self.frames[photo].tolist())
        return [
            Box(names[self._classes[at]], self._classes[at], tuple(self._corners[4 * at : 4 * at + 4]), frame)
            for at in order[starts[photo] : starts[photo + 1]].tolist()
            if np.isfinite(self._corners[4 * at : 4 * at + 4]).all()
        ]

    @cached_property
    def _by_photo(self) -> tuple[Array, Array]:
        photos = np.asarray(self._photos)
        order = np.argsort(photos, kind="stable")
        return order, np.searchsorted(photos[order], np.arange(len(self.frames) + 1))


def around(coordinates: Sequence[float]) -> tuple[float, float, float, float]:
    """The corners around a polygon's x, y, x, y, ..."""
    xs, ys = coordinates[0::2], coordinates[1::2]
    return min(xs), min(ys), max(xs), max(ys)


def as_length(value: object) -> float:
    """A declared width or height, or 0 if it makes no sense."""
    try:
        return max(0.0, float(value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return 0.0
