"""Where the paths in a table lead. People write them from the table's folder, from their own, or as bare names."""

import os
from collections.abc import Sequence
from pathlib import Path

from fairselect._cli.files.folders import is_pattern, table_files
from fairselect._images.suffixes import IMAGE_SUFFIXES
from fairselect.vision._collection.layout import holds_photos, split_in, stem_of


def is_photo_path(cell: object) -> bool:
    return isinstance(cell, str) and cell.rstrip().lower().endswith(IMAGE_SUFFIXES)


def is_address(cell: str) -> bool:
    return "://" in cell


class Places:
    """``sample`` are some of the table's paths. ``more`` are further folders to try, after its own."""

    def __init__(self, table: Path, sample: Sequence[str], more: Sequence[Path] = ()) -> None:
        self.home = table_files(table)[0].parent if is_pattern(table) else table if table.is_dir() else table.parent
        self.folders = list(dict.fromkeys([self.home, *more, Path()]))
        if not any(map(self.find, sample)):
            self.folders += self._best_subfolder(table, sample)

    def find(self, cell: str) -> Path | None:
        return next(filter(None, (_below(folder, cell) for folder in self.folders)), None)

    def _best_subfolder(self, table: Path, sample: Sequence[str]) -> list[Path]:
        """As for train.csv beside train_images, whose names train_masks and test_images may repeat."""
        split = split_in(stem_of(table.name))

        def merit(folder: Path) -> tuple[int, bool, bool]:
            n_found = sum(_below(folder, cell) is not None for cell in sample)
            return n_found, split_in(folder.name) == split, holds_photos(folder.name)

        merits = {folder: merit(folder) for folder in self.home.iterdir() if os.path.isdir(folder)}
        best = [folder for folder, own in merits.items() if own[0] and own == max(merits.values())]
        return best if len(best) == 1 else []  # A guess between two could pair each row with a wrong photo.


def _below(folder: Path, cell: str) -> Path | None:
    if not cell or is_address(cell):
        return None
    for spelling in dict.fromkeys([cell, os.path.expanduser(cell.strip().replace("\\", "/"))]):
        if os.path.isfile(folder / spelling):
            return folder / spelling
    return None
