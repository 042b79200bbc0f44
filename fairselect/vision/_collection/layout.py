"""What the names of folders say: which are splits, which are classes, and which only tell photos from masks."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import takewhile

from fairselect.vision._folder import LOOSE_LABEL, composed

PHOTO_WORDS = frozenset({"image", "images", "img", "imgs", "jpegimages", "pngimages", "leftimg8bit"})
MASK_WORDS = frozenset({
    "mask", "masks", "seg", "segs", "segmentation", "segmentations", "segmentationclass", "segmentationclassaug",
    "segmentationobject", "label", "labels", "labelids", "instanceids", "ann", "anns", "annot", "annotation",
    "annotations", "gt", "gtfine", "gtcoarse", "groundtruth", "truth", "trimaps", "panoptic", "depth",
})  # fmt: skip
_SPLITS = {
    "train": "train", "training": "train", "trainval": "trainval",
    "val": "val", "valid": "val", "validation": "val", "dev": "val", "eval": "val",
    "test": "test", "testing": "test",
}  # fmt: skip
_FILLERS = PHOTO_WORDS | {"obj", "data", "dataset", "set", "split", "autosplit", "seg", "dir"}


def words_of(name: str) -> list[str]:
    return re.findall(r"leftimg8bit|[^\W\d_]+", name.lower())


def folder_of(name: str) -> str:
    return name.rpartition("/")[0]


def stem_of(name: str) -> str:
    base = name.rpartition("/")[2]
    return composed(base.rpartition(".")[0] or base)


@lru_cache(maxsize=4096)
def parts_of(folder: str) -> tuple[str, ...]:
    return tuple(filter(None, composed(folder).split("/")))


def n_shared(parts: Sequence[str], others: Sequence[str]) -> int:
    """How many they have in common from the start."""
    return sum(takewhile(bool, map(str.__eq__, parts, others)))


def is_split(name: str) -> bool:
    """``train``, ``val2017`` or ``obj_valid_data``, but not ``train_station``."""
    words = set(words_of(name)) - _FILLERS
    return bool(words) and words <= _SPLITS.keys()


def split_in(name: str) -> str | None:
    """The last split that a path mentions, in its usual spelling."""
    return next((_SPLITS[word] for word in reversed(words_of(name)) if word in _SPLITS), None)


def holds_photos(name: str) -> bool:
    """``images``, ``JPEGImages`` or ``train_images``."""
    words = set(words_of(name))
    return bool(words & PHOTO_WORDS) and words <= _FILLERS | _SPLITS.keys()


def splits_and_classes(folders: Sequence[str]) -> tuple[list[str | None], list[str]]:
    """For each photo, from the folder that it lies in."""
    rest = {folder: list(parts_of(folder)) for folder in set(folders)}
    split_folders = _split_folders(rest)
    splits: dict[str, str] = {}
    for folder, parts in rest.items():
        if (depth := _first_depth(parts, split_folders)) is not None:
            splits[folder] = parts.pop(depth)
    if all(any(map(holds_photos, parts_of(folder))) for folder in rest):
        rest = {folder: [part for part in parts if not holds_photos(part)] for folder, parts in rest.items()}
    # A folder that all photos lie below, as after unpacking an archive, tells none apart.
    while all(len(parts) > 1 for parts in rest.values()) and len({parts[0] for parts in rest.values()}) == 1:
        rest = {folder: parts[1:] for folder, parts in rest.items()}
    classes = {folder: parts[0] if parts else LOOSE_LABEL for folder, parts in rest.items()}
    return [splits.get(folder) for folder in folders], [classes[folder] for folder in folders]


def _split_folders(folders: Iterable[str]) -> set[tuple[str, ...]]:
    """One ``train`` beside ``bus`` and ``car`` is a class."""
    children = defaultdict(set)
    for parts in map(parts_of, folders):
        for depth, part in enumerate(parts):
            children[parts[:depth]].add(part)
    found = set()
    for parent, names in children.items():
        splits = set(filter(is_split, names))
        if len(splits) > 1 or splits == names:
            found |= {(*parent, name) for name in splits}
    return found


def _first_depth(parts: list[str], split_folders: set[tuple[str, ...]]) -> int | None:
    return next((depth for depth in range(len(parts)) if tuple(parts[: depth + 1]) in split_folders), None)
