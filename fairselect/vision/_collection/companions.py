"""Telling photos from the files that go with them: masks, labels and other side files."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from fairselect.vision._collection.finder import positions_by
from fairselect.vision._collection.layout import (
    MASK_WORDS,
    PHOTO_WORDS,
    folder_of,
    holds_photos,
    is_split,
    n_shared,
    parts_of,
    split_in,
    stem_of,
    words_of,
)
from fairselect.vision._folder import composed

MOST_MASK_VALUES = 64
_MASKS_TO_LOOK_AT = 5
_TWO_TONE_PART = 0.95  # of a mask that was saved as a JPEG
_TONE_WIDTH = 32
_JPEG = (".jpg", ".jpeg")
_SEPARATORS = re.compile(r"[_.\- ]")
_ROLE_WORDS = MASK_WORDS | PHOTO_WORDS | {"sat", "color", "polygons"}


class Owners:
    """Finds the photos that a side file belongs to, by its name and its folder."""

    def __init__(self, photos: Sequence[str]) -> None:
        self._photos = photos
        self._places = {folder: _places(folder) for folder in set(map(folder_of, photos))}
        self._used_places = set().union(*self._places.values())

    def of(self, name: str) -> list[int]:
        stem = stem_of(name)
        # In labels/val/7.txt, "val" says which 7.jpg is meant. No photo lies in a "labels", so that says nothing.
        places = _places(folder_of(name)) & self._used_places
        found = self._among(self._by_stem.get(stem, []) + self._by_name.get(stem, []), places)
        if not found:
            found = self._among(self._by_bare_stem.get(_bare(stem), []), places)
        return found or self._among(self._by_stem.get(_before_mask_word(stem), []), places)

    def _among(self, positions: list[int], places: set[str]) -> list[int]:
        theirs = {position: self._places[folder_of(self._photos[position])] for position in positions}
        others = {position: len(own - places) for position, own in theirs.items() if places <= own}
        return [position for position, count in others.items() if count == min(others.values())]

    @cached_property
    def _by_stem(self) -> dict[str, list[int]]:
        return positions_by(list(map(stem_of, self._photos)))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        """For 7.jpg.json."""
        return positions_by([composed(photo.rpartition("/")[2]) for photo in self._photos])

    @cached_property
    def _by_bare_stem(self) -> dict[str, list[int]]:
        return positions_by([_bare(stem_of(photo)) for photo in self._photos])


def _places(folder: str) -> set[str]:
    """``train_images`` and ``train_masks`` are the same place."""
    places = set()
    for part in parts_of(folder):
        if holds_photos(part) or is_split(part) or _is_mask_folder(part):
            part = split_in(part) or ""
        places.add(part)
    return places - {""}


def _bare(stem: str) -> str:
    """``image_07`` and ``mask_07`` are both ``07``."""
    return "_".join(word for word in _SEPARATORS.split(stem) if word.lower() not in _ROLE_WORDS) or stem


def _before_mask_word(stem: str) -> str:
    """``07`` for ``07_mask_2``, and nothing for a stem without such a word."""
    later_words = re.finditer(r"[_.\- ]([^_.\- ]+)", stem)
    return next((stem[: word.start()] for word in later_words if word[1].lower() in MASK_WORDS), "")


def _is_mask_folder(name: str) -> bool:
    return bool(MASK_WORDS & set(words_of(name))) or name.lower().endswith(("masks", "annot"))


def find_masks(root: Path, images: Sequence[str]) -> set[str]:
    """``mask`` beside ``no_mask`` may be a class, so a name alone is not enough.

    Most of a folder's suspects must have a photo. Then two of three signs settle it: their names say mask, their
    photos' folder says image, or they hold as few colours as a mask does.
    """
    folders = {folder: parts_of(folder) for folder in set(map(folder_of, images))}
    common = n_shared(min(folders.values()), max(folders.values()))  # as in lung_segmentation/images
    photo_folders = {folder for folder, parts in folders.items() if any(map(holds_photos, parts[common:]))}
    mask_folders = {folder for folder, parts in folders.items() if any(map(_is_mask_folder, parts[common:]))}
    has_mask_word = re.compile(rf"(?:^|[/_.\- ])(?:{'|'.join(MASK_WORDS)})[_.\- ][^/]*$").search
    jpegs = {image.rpartition(".")[0] for image in images if image.lower().endswith(_JPEG)}

    suspects: dict[tuple[str, bool], list[str]] = defaultdict(list)
    photos = []
    for image in images:
        folder, lower = folder_of(image), image.lower()
        is_beside_jpeg = lower.endswith(".png") and image.rpartition(".")[0] in jpegs
        is_named = folder in mask_folders or is_beside_jpeg or bool(has_mask_word(lower.rpartition("/")[2]))
        if is_named or (photo_folders and folder not in photo_folders):
            suspects[folder, is_named].append(image)
        else:
            photos.append(image)
    if not suspects:
        return set()

    owners, masks = Owners(photos), set()
    for (folder, is_named), names in suspects.items():
        paired = [name for name in names if owners.of(name)]
        if 2 * len(paired) <= len(names):
            continue
        is_apart = folder not in photo_folders and folder_of(photos[owners.of(paired[0])[0]]) in photo_folders
        if (is_named and is_apart) or _look_like_masks(root, paired):
            masks.update(names if is_apart or folder in mask_folders else paired)
    return masks


def _look_like_masks(root: Path, names: list[str]) -> bool:
    sample = names[:: max(1, len(names) // _MASKS_TO_LOOK_AT)]
    return 2 * sum(_looks_like_mask(root / name) for name in sample) > len(sample)


def _looks_like_mask(path: Path) -> bool:
    if not path.name.lower().endswith(_JPEG):
        return mask_values(path) is not None
    from fairselect._images.decode import UnreadableImage, to_rgb

    try:
        grey = np.asarray(to_rgb(path, str(path), side=256).convert("L"))
    except UnreadableImage:
        return False
    tones = np.sort(np.bincount(grey.ravel() // _TONE_WIDTH))
    return bool(tones[-2:].sum() >= _TWO_TONE_PART * grey.size)


def mask_values(path: Path) -> list[str] | None:
    """Its values or colours other than 0, or None if it has too many to be a mask, or cannot be read."""
    from fairselect._images.decode import UnreadableImage, naming_failures
    from fairselect._images.files import open_file

    try:
        with naming_failures(str(path)), open_file(path) as mask:
            mode = {"I;16": "I", "I;16B": "I", "LA": "L", "RGBA": "RGB"}.get(mask.mode, mask.mode)
            counted = mask.convert(mode).getcolors(MOST_MASK_VALUES)
    except UnreadableImage:
        return None
    if counted is None:
        return None
    values = sorted(value for _, value in counted if np.any(value))
    return ["#" + bytes(value).hex() if isinstance(value, tuple) else f"{value:g}" for value in values]
