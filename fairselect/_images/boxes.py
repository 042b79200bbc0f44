"""The boxes around a photo's objects."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

# Bright, since they are drawn on photos, and in an order that keeps the first few far apart.
_COLOURS = (
    "#ff3030",
    "#00b850",
    "#2b7bff",
    "#ffb000",
    "#d830e8",
    "#00c8d8",
    "#ff7aa8",
    "#9bd400",
    "#8a5cff",
    "#b5651d",
)


class Box(NamedTuple):
    name: str
    code: int
    corners: tuple[float, ...]
    """Left, top, right and bottom."""
    frame: tuple[float, ...]
    """The width and height that the corners refer to, or 0 for the photo's own."""

    @property
    def colour(self) -> str:
        return _COLOURS[self.code % len(_COLOURS)]


class AnnotatedPaths(list[Path]):
    """Paths that know their photos' boxes. A copy, a slice or a pickle is a plain list."""

    def __init__(self, paths: Iterable[Path], boxes_at: Callable[[int], list[Box]]) -> None:
        super().__init__(paths)
        self._original, self._boxes_at = tuple(self), boxes_at
        self._positions: dict[Path, int] = {}

    def boxes(self, path: Path) -> list[Box]:
        """By path and not by position, since the caller may have sorted the list."""
        if not self._positions:
            self._positions = {own: position for position, own in enumerate(self._original)}
        return self._boxes_at(self._positions[path]) if path in self._positions else []

    def __reduce_ex__(self, protocol: Any) -> Any:
        return list, (list(self),)


def boxes_of(images: Any, image: Any) -> list[Box]:
    return images.boxes(image) if isinstance(images, AnnotatedPaths) else []
