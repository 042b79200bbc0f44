"""Annotations in XML: Pascal VOC's file for each photo, and CVAT's own file for all."""

from collections.abc import Callable, Iterable, Set
from pathlib import Path
from xml.etree import ElementTree

from fairselect.vision._collection.indexes import Index, unreadable
from fairselect.vision._collection.objects import NO_BOX, Objects, around, as_length

_HEAD_BYTES = 1024


def read_voc(root: Path, files: Iterable[tuple[int, str]], n_photos: int) -> Objects:
    """``files`` pairs each photo with its XML files."""
    objects = Objects("Pascal VOC", n_photos)
    for photo, name in files:
        try:
            annotation = _parse(root / name)
        except (ElementTree.ParseError, OSError) as error:
            objects.problems.append(f"'{name}': {error}")
            continue
        if annotation.tag != "annotation":
            continue
        objects.is_annotated[photo] = True
        objects.frames[photo] = [as_length(annotation.findtext(f"size/{side}")) for side in ("width", "height")]
        for element in annotation.iterfind("object"):  # not the parts inside an object
            label, box = (element.findtext("name") or "").strip(), element.find("bndbox")
            try:
                corners = NO_BOX if box is None else _corners(box.findtext, "xmin", "ymin", "xmax", "ymax")
            except ValueError:
                corners = NO_BOX
                objects.problems.append(f"'{name}' has a box that is not four numbers")
            if label:
                objects.add(photo, label, corners)
            else:
                objects.problems.append(f"'{name}' has an object without a name")
    return objects


class CvatFile(Index):
    def read(self, objects: Objects) -> list[int | None] | None:
        """Add its objects, and give the position of each image that it lists. None if it is some other XML file."""
        with self.path.open("rb") as file:
            if b"<annotations" not in file.read(_HEAD_BYTES):
                return None
        try:
            annotations = _parse(self.path)
            for label in annotations.iterfind("meta//labels/label/name"):
                objects.code(label.text or "")
            return [self._read_image(image, objects) for image in annotations.iterfind("image")] or None
        except (ElementTree.ParseError, ValueError) as error:
            raise unreadable(self.path, error) from error

    def _read_image(self, image: ElementTree.Element, objects: Objects) -> int | None:
        if (photo := self._photo(image)) is None:
            return None
        objects.is_annotated[photo] = True
        objects.frames[photo] = as_length(image.get("width")), as_length(image.get("height"))
        for shape in image.iterfind("*[@label]"):
            corners: Iterable[float] = NO_BOX
            if shape.tag == "box":
                corners = _corners(shape.get, "xtl", "ytl", "xbr", "ybr")
            elif points := shape.get("points"):
                corners = around([float(number) for number in points.replace(";", ",").split(",")])
            objects.add(photo, shape.attrib["label"], corners)
        return photo

    def cut(self, chosen: Set[int], copies: dict[int, Path]) -> bytes:
        annotations = _parse(self.path)
        annotations[:] = [part for part in annotations if part.tag != "image" or self._photo(part) in chosen]
        return ElementTree.tostring(annotations, "utf-8", xml_declaration=True)

    def _photo(self, image: ElementTree.Element) -> int | None:
        return self.find(f"{image.get('subset', '')}/{image.get('name', '')}")


def _parse(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(path.read_bytes())
    except (ValueError, LookupError) as error:  # for an encoding that the parser lacks
        raise ElementTree.ParseError(error) from error


def _corners(lookup: Callable[[str], str | None], *names: str) -> tuple[float, ...]:
    return tuple(float(lookup(name) or "") for name in names)
