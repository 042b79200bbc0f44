"""Sorting the files of a folder into photos, their companions and the files that describe them all."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from fairselect._images.boxes import AnnotatedPaths
from fairselect._utils.arrays import Array
from fairselect._utils.warnings import listing
from fairselect.vision._collection.coco import CocoFile
from fairselect.vision._collection.companions import MOST_MASK_VALUES, Owners, find_masks, mask_values
from fairselect.vision._collection.finder import Finder
from fairselect.vision._collection.indexes import Index, PhotoList, PhotoTable
from fairselect.vision._collection.layout import folder_of, is_split, split_in, splits_and_classes, stem_of
from fairselect.vision._collection.objects import NO_BOX, Objects
from fairselect.vision._collection.voc import CvatFile, read_voc
from fairselect.vision._collection.yolo import DataYaml, is_name_list, read_yolo
from fairselect.vision._folder import LOOSE_LABEL, as_path, is_image_name, list_files

_NO_SPLIT = "(no split)"
_MOST_NAMED = 3
_ABOUT_BEGINNINGS = ("licen", "copying", "readme", "labelmap", "label_map", "label_colors", "class_names")
_ABOUT_ENDINGS = (".data", ".pbtxt", "notes.json")


class Collection:
    """Everything is aligned with ``names``, which are in the order of `list_images`.

    ``is_wanted`` is asked for each file, by its path below the folder.
    """

    def __init__(self, folder: str | os.PathLike[str], is_wanted: Callable[[str], bool] | None = None) -> None:
        self.root = as_path(folder)
        files = list(filter(is_wanted, list_files(self.root)))
        images = list(filter(is_image_name, files))
        if not images:
            raise ValueError(f"The only images in '{self.root}' are this command's own results. Give another folder.")
        masks = find_masks(self.root, images)
        self.names = [image for image in images if image not in masks]
        self.companions: dict[int, list[str]] = defaultdict(list)
        """Each photo's masks, labels and other side files."""
        self.indexes: list[Index] = []
        self.other_files: list[str] = []
        self.n_masks = len(masks)
        self.problems: list[str] = []
        """Whole sentences about what is missing or could not be read."""

        folder_splits, classes = splits_and_classes(list(map(folder_of, self.names)))
        self.classes = None if set(classes) == {LOOSE_LABEL} else classes
        self._splits = folder_splits
        self.finder = Finder(self.names, folder_splits)
        self._pair([file for file in files if file in masks or not is_image_name(file)])
        self.objects = self._read_objects()
        self._read_lists()
        self.splits = [split or _NO_SPLIT for split in self._splits] if len(set(self._splits)) > 1 else None
        self._note_problems()

    @cached_property
    def paths(self) -> list[Path]:
        return self.paths_at(range(len(self.names)))

    def paths_at(self, photos: Sequence[int] | Array) -> list[Path]:
        """With their boxes, if the set has any."""
        paths, objects = [self.root / self.names[photo] for photo in photos], self.objects
        if objects is None:
            return paths
        return AnnotatedPaths(paths, lambda position: objects.boxes(photos[position]))

    def descriptions(self) -> list[str]:
        """The files that hold for any subset too: the names of the classes, and the licence."""
        return list(filter(_describes_set, self.other_files))

    @cached_property
    def orphans(self) -> list[str]:
        """Other files that lie among the companions, and have their ending."""
        kinds = {_kind(file) for files in self.companions.values() for file in files}
        return [file for file in self.other_files if _kind(file) in kinds and not _describes_set(file)]

    def _pair(self, files: list[str]) -> None:
        owners = Owners(self.names)
        for file in files:
            photos = owners.of(file)
            for photo in photos:
                self.companions[photo].append(file)
            if not photos:
                self.other_files.append(file)

    def _read_objects(self) -> Objects | None:
        """An export may hold several formats. The one that describes the most photos gives the objects."""
        n_photos = len(self.names)
        yamls = [DataYaml(self.root, name, self.finder) for name in self._others(".yaml", ".yml")]
        yamls = [config for config in yamls if config.entries]
        self._take(yamls)
        name_lists = list(filter(is_name_list, self.other_files))
        found = [
            self._read_indexes(CocoFile, ".json", Objects("COCO", n_photos)),
            self._read_indexes(CvatFile, ".xml", Objects("CVAT", n_photos)),
            read_voc(self.root, self._companions(".xml"), n_photos),
            read_yolo(self.root, self._companions(".txt"), n_photos, yamls, name_lists),
        ]
        usable = [objects for objects in found if objects and objects.is_annotated.any()]
        return max(usable, key=lambda objects: objects.is_annotated.sum(), default=None) or self._read_masks()

    def _read_indexes(self, kind: type[CocoFile | CvatFile], ending: str, objects: Objects) -> Objects:
        for name in self._others(ending):
            index = kind(self.root, name, self.finder)
            if (listed := index.read(objects)) is None:
                continue
            self._take([index])
            photos = [photo for photo in listed if photo is not None]
            self._assign_split(photos, split_in(stem_of(name)))
            if len(photos) < len(listed):
                n_absent = len(listed) - len(photos)
                self.problems.append(f"{n_absent:,} of the {len(listed):,} images in '{name}' are not in the input.")
        return objects

    def _read_masks(self) -> Objects | None:
        """Each value of the masks is a class."""
        objects = Objects("masks", len(self.names))
        for photo, files in self.companions.items():
            if mask := next(filter(is_image_name, files), None):
                values = mask_values(self.root / mask)
                if values is None or len(objects.classes) > MOST_MASK_VALUES:
                    return None
                objects.is_annotated[photo] = True
                for value in values:
                    objects.add(photo, f"mask value {value}", NO_BOX)
        return objects if objects.classes else None

    def _read_lists(self) -> None:
        lists = [PhotoList(self.root, name, self.finder) for name in self._others(".txt") if not is_name_list(name)]
        lists = [photo_list for photo_list in lists if photo_list.is_list()]
        self._take(lists)
        tables = [PhotoTable(self.root, name, self.finder) for name in self._others(".csv", ".tsv", ".jsonl")]
        self._take([table for table in tables if table.column is not None])
        # VOC's main lists come before those of its other tasks, and trainval repeats train and val.
        for photo_list in sorted(lists, key=lambda one: ("Main" not in one.name, "trainval" in one.name)):
            if is_split(split := stem_of(photo_list.name)):
                self._assign_split(photo_list.photos(), split)

    def _assign_split(self, photos: Iterable[int], split: str | None) -> None:
        for photo in photos:
            self._splits[photo] = self._splits[photo] or split

    def _note_problems(self) -> None:
        if self.objects and (problems := self.objects.problems):
            first = "; ".join(problems[:_MOST_NAMED])
            self.problems.append(f"Broken annotations that were passed over: {len(problems):,}, such as {first}.")
        if self.objects and (absent := np.flatnonzero(~self.objects.is_annotated)).size:
            names = listing([self.names[photo] for photo in absent.tolist()], _MOST_NAMED)
            self.problems.append(f"Photos with no annotations, which count as having no objects: {names}.")
        if self.orphans and (self.objects or self.n_masks):
            self.problems.append(f"Labels or masks that belong to no photo: {listing(self.orphans, _MOST_NAMED)}.")

    def _others(self, *endings: str) -> list[str]:
        return [file for file in self.other_files if file.lower().endswith(endings)]

    def _companions(self, ending: str) -> list[tuple[int, str]]:
        pairs = ((photo, file) for photo, files in self.companions.items() for file in files)
        return [(photo, file) for photo, file in pairs if file.lower().endswith(ending)]

    def _take(self, indexes: Sequence[Index]) -> None:
        self.indexes += indexes
        taken = {index.name for index in indexes}
        self.other_files = [file for file in self.other_files if file not in taken]


def _describes_set(file: str) -> bool:
    name = file.rpartition("/")[2].lower()
    return is_name_list(name) or name.endswith(_ABOUT_ENDINGS) or name.startswith(_ABOUT_BEGINNINGS)


def _kind(file: str) -> tuple[str, str]:
    return folder_of(file), file.rpartition(".")[2]
