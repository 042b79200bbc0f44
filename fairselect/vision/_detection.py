"""The objects in the target of a detection data set."""

import os
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from torchvision.datasets import CocoDetection, VOCDetection

from fairselect._images.boxes import Box

_CLASS_KEYS = ("labels", "class_labels", "category", "category_id", "categories", "label")
_VOC_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_OWN_FRAME = (0, 0)


class StoredObjects:
    """The annotations of torchvision's ``VOCDetection`` or ``CocoDetection``, read without the images."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    @staticmethod
    def can_read(dataset: Any) -> bool:
        """Not a subclass that reads its items in its own way, as ``CocoCaptions`` does."""
        kind = type(dataset)
        if kind.__getitem__ is CocoDetection.__getitem__:
            return kind._load_target is CocoDetection._load_target and kind._load_image is CocoDetection._load_image
        return kind.__getitem__ is VOCDetection.__getitem__

    def paths(self) -> list[str]:
        dataset = self._dataset
        if isinstance(dataset, VOCDetection):
            return list(dataset.images[: len(dataset)])
        return [os.path.join(dataset.root, dataset.coco.imgs[id]["file_name"]) for id in dataset.ids[: len(dataset)]]

    def target(self, position: int) -> dict[str, list[str]]:
        return {"labels": [name for name, _ in self._objects(position)]}

    def boxes(self, position: int, codes: dict[str, int]) -> list[Box]:
        """``codes`` gains each new class, so that a class has one colour in all photos."""
        return [
            Box(name, codes.setdefault(name, len(codes)), tuple(map(float, corners)), _OWN_FRAME)
            for name, corners in self._objects(position)
            if len(corners) == len(_VOC_CORNERS)
        ]

    def _objects(self, position: int) -> list[tuple[str, list[Any]]]:
        """Each one's class, and its corners as far as they are given."""
        if isinstance(self._dataset, VOCDetection):
            return _voc_objects(self._dataset.annotations[position])
        coco, objects = self._dataset.coco, []
        for found in coco.imgToAnns.get(self._dataset.ids[position], ()):
            name = coco.cats.get(found["category_id"], {}).get("name", found["category_id"])
            corners = []
            if found.get("bbox"):
                left, top, width, height = found["bbox"]
                corners = [left, top, left + width, top + height]
            objects.append((str(name), corners))
        return objects


def _voc_objects(path: str) -> list[tuple[str, list[Any]]]:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"Cannot read '{path}': {error}. Mend it, or leave its image out.") from error
    return [
        (name, [text for corner in _VOC_CORNERS if (text := found.findtext(f"bndbox/{corner}"))])
        for found in root.findall("object")
        if (name := found.findtext("name", "").strip())
    ]


def object_classes(target: Any) -> list[Any] | None:
    """The class of each object, or None if the target names none, as for a mask or an image without objects."""
    if isinstance(target, list) and target and all(isinstance(found, Mapping) for found in target):
        classes = [object_classes(found) for found in target]  # COCO's way, and that of Hugging Face's lists
        return [name for names in classes for name in names or ()] or None
    if not isinstance(target, Mapping):
        return None
    if isinstance(target.get("annotation"), Mapping):  # Pascal VOC's way
        return [found["name"] for found in target["annotation"].get("object", ())]
    for key in _CLASS_KEYS:
        if key in target:
            classes = target[key].tolist() if hasattr(target[key], "tolist") else target[key]
            classes = list(classes) if isinstance(classes, list | tuple) else [classes]
            return classes if all(isinstance(name, int | float | str) for name in classes) else None
    return None
