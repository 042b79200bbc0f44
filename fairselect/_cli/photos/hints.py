"""For an input that is only a part of a set of photos. It needs no Pillow, as every table is asked."""

import os
import re
from pathlib import Path

from fairselect._cli.files.folders import is_pattern
from fairselect._images.suffixes import IMAGE_SUFFIXES
from fairselect.vision._collection.layout import MASK_WORDS, holds_photos, is_split, words_of

_HEAD_BYTES = 2**20
_LEVELS_UP = 2
_COCO = re.compile(rb'"(images|annotations)"\s*:\s*\[\s*\{[^{}]*"(file_name|coco_url|image_id)"')
_YOLO = re.compile(rb"^(names|nc)\s*:", re.MULTILINE)


def refuse_part_of_a_set(path: Path) -> None:
    """Read as a table, such a file would give rows that mean nothing."""
    ending = path.suffix.lower()
    if is_pattern(path) and ending in IMAGE_SUFFIXES:
        raise ValueError(f"'{path}' is a pattern of photos. Give their folder, or a table of their paths.")
    if ending not in (".json", ".yaml", ".yml") or not path.is_file():
        return
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    if ending == ".json":
        # JSON Lines may have such fields in each row.
        is_one_object = head.startswith(b"{") and not re.search(rb"\}\s*\n\{", head)
        describes_photos = is_one_object and _COCO.search(head)
    else:
        describes_photos = _YOLO.search(head)
    if describes_photos:
        raise ValueError(f"'{path}' describes a set of photos. Give the folder that holds both it and the photos.")


def annotations_outside(folder: Path) -> str | None:
    """A note for a folder such as ``images/train``, whose labels lie in ``labels/train``."""
    place = Path(os.path.abspath(folder))
    for _ in range(_LEVELS_UP):
        if not (holds_photos(place.name) or is_split(place.name)) or not os.access(place.parent, os.R_OK):
            return None
        for other in sorted(place.parent.iterdir()):
            if other != place and MASK_WORDS & set(words_of(other.name)) and os.path.isdir(other):
                return (
                    f"'{other}' may hold the annotations of these photos, but lies outside the input. To keep the "
                    f"objects' shares and copy the labels too, give '{place.parent}'."
                )
        place = place.parent
    return None
