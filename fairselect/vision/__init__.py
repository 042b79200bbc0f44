"""From a folder of photos to features that a selector can work on."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fairselect.vision._folder import list_images

if TYPE_CHECKING:
    from fairselect.vision._annotations import read_annotations
    from fairselect.vision._damage import find_damaged
    from fairselect.vision._embedder import ResNet18Embedder
    from fairselect.vision._image_embedder import ImageEmbedder

__all__ = ["ImageEmbedder", "ResNet18Embedder", "find_damaged", "list_images", "read_annotations"]

# Loaded on first use, so that listing a folder needs neither torch nor Pillow.
_HOMES = {
    "ImageEmbedder": "_image_embedder",
    "ResNet18Embedder": "_embedder",
    "find_damaged": "_damage",
    "read_annotations": "_annotations",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
