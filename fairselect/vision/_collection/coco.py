"""COCO's JSON files: instances, keypoints, captions and panoptic segments."""

import json
from array import array
from collections.abc import Callable, Set
from pathlib import Path
from typing import Any

import numpy as np

from fairselect.vision._collection.indexes import Index, unreadable
from fairselect.vision._collection.objects import NO_BOX, Objects, as_length

_KEYS = ('"images"', '"annotations"', '"categories"')


class CocoFile(Index):
    def read(self, objects: Objects) -> list[int | None] | None:
        """Add its objects, and give the position of each image that it lists. None if it is some other JSON file."""
        try:
            return self._read(objects)
        except (json.JSONDecodeError, TypeError, AttributeError) as error:  # The last two: a value of the wrong kind.
            raise unreadable(self.path, error) from error

    def _read(self, objects: Objects) -> list[int | None] | None:
        found = _Annotations()
        content = self._parse(found.take)
        if not _is_coco(content):
            return None
        photos = {image["id"]: self.find(_file_name(image)) for image in content["images"]}
        positions = {_plain(key): photo for key, photo in photos.items() if photo is not None}
        for image in content["images"]:
            if (photo := photos[image["id"]]) is not None and "categories" in content:
                objects.is_annotated[photo] = True
                objects.frames[photo] = as_length(image.get("width")), as_length(image.get("height"))
        if positions:
            self._add(found, content, positions, objects)
        return list(photos.values())

    def _add(self, found: "_Annotations", content: Any, positions: dict[str, int], objects: Objects) -> None:
        declared = [category for category in content.get("categories") or () if "id" in category]
        codes = {_plain(entry["id"]): objects.code(str(entry.get("name", entry["id"]))) for entry in declared}
        listed = {_plain(image["id"]) for image in content["images"]}
        for kind, used, known in (("image", found.images, listed), ("category", found.categories, codes)):
            if unknown := [key for key in used if _plain(key) not in known]:
                objects.problems.append(f"'{self.name}' has annotations for the unlisted {kind} {unknown[0]!r}")
        photos = np.array([positions.get(_plain(key), -1) for key in found.images], int)[found.image_codes]
        classes = np.array([codes.get(_plain(key), -1) for key in found.categories], int)[found.category_codes]
        corners = np.array(found.boxes, np.float32).reshape(-1, 4)
        corners[:, 2:] += corners[:, :2]
        is_known = (photos >= 0) & (classes >= 0)
        objects.extend(photos[is_known], classes[is_known], corners[is_known])

    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        def without_annotations(entry: dict[str, Any]) -> Any:
            return None if _is_annotation(entry) else entry

        # Parsing twice is quicker than holding a million annotations.
        images = [
            image for image in self._parse(without_annotations)["images"] if self.find(_file_name(image)) in chosen
        ]
        kept = {_plain(image["id"]) for image in images}

        def if_kept(entry: dict[str, Any]) -> Any:
            return None if _is_annotation(entry) and _plain(entry["image_id"]) not in kept else entry

        content = self._parse(if_kept) | {"images": images}
        if content.get("annotations"):
            content["annotations"] = list(filter(None, content["annotations"]))
        return json.dumps(content).encode()

    def _parse(self, on_entry: Callable[[dict[str, Any]], Any]) -> Any:
        text = self.path.read_text(encoding="utf-8-sig", errors="surrogateescape")
        if not any(key in text for key in _KEYS):
            return None
        return json.loads(text, object_hook=on_entry)


class _Annotations:
    """Takes each annotation from the parser as it is read, as a dict for each would fill the memory."""

    def __init__(self) -> None:
        self.images: dict[Any, int] = {}
        self.categories: dict[Any, int] = {}
        self.image_codes, self.category_codes, self.boxes = array("i"), array("i"), array("f")

    def take(self, entry: dict[str, Any]) -> Any:
        if not _is_annotation(entry):
            return entry
        for segment in entry.get("segments_info") or (entry,):
            if "category_id" in segment:
                self.image_codes.append(self.images.setdefault(entry["image_id"], len(self.images)))
                self.category_codes.append(self.categories.setdefault(segment["category_id"], len(self.categories)))
                try:
                    left, top, width, height = map(float, segment["bbox"])
                    self.boxes.extend((left, top, width, height))
                except (KeyError, TypeError, ValueError):  # Keypoints and segments may come without a box.
                    self.boxes.extend(NO_BOX)
        return None


def _is_annotation(entry: dict[str, Any]) -> bool:
    return "image_id" in entry and "height" not in entry


def _is_coco(content: Any) -> bool:
    if not isinstance(content, dict) or not isinstance(content.get("images"), list):
        return False
    return all(isinstance(image, dict) and "id" in image and _file_name(image) for image in content["images"])


def _file_name(image: dict[str, Any]) -> str:
    return str(image.get("file_name") or image.get("coco_url") or "")


def _plain(key: Any) -> str:
    """Some tools write an id as a number in one place and as text in another."""
    return str(key)
