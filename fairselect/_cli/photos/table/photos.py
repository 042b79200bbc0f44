"""The photos of a table and of its ``--like`` and ``--existing``, as a column that a selector can use.

Until then a cell holds a short key for its photo. So a mistake in the request shows before anything is embedded.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fairselect._cli.files.folders import is_pattern
from fairselect._cli.files.formats import open_table
from fairselect._cli.files.table_file import NoRowsError, Table, TableFile
from fairselect._cli.options import Options, given_options
from fairselect._cli.outputs import as_path
from fairselect._cli.photos.embedding import embed
from fairselect._cli.photos.listing import names_photos, other_photos
from fairselect._cli.photos.table.column import PhotoColumn
from fairselect._cli.photos.table.recognition import BYTES, fields_of, find_column
from fairselect._cli.photos.table.some_rows import SomeRows
from fairselect._cli.roles import Roles, assign_roles
from fairselect._containers.column import Column, factorise
from fairselect._utils.arrays import Array

_OTHERS = {"query": "like", "existing": "existing"}


class TablePhotos:
    """``names`` are the columns with photos. Only the first is looked at."""

    def __init__(self, source: TableFile, names: Sequence[str], options: Options) -> None:
        self.name, self._options = names[0], options
        for option in given_options(options, "stream", "scheduler"):
            raise ValueError(f"--{option} does not work with photos, whose features are held in memory. Leave it out.")
        given = {argument: as_path(getattr(options, option)) for argument, option in _OTHERS.items()}
        self._places = {argument: path for argument, path in given.items() if path}
        self._folders = [argument for argument, path in self._places.items() if is_photo_list(path)]
        self.roles = self._assign_roles(source, names)
        self._allows_gaps = not (options.images or self.roles.features == [self.name])

        self.column = PhotoColumn(source, self.name, options, self._allows_gaps)
        self.paths = self.column.paths
        self.source = source if len(self.paths) == source.n_rows else SomeRows(source, self.column.rows)
        self._other_columns: dict[str, PhotoColumn] = {}
        self.others = {argument: self._read_other(argument) for argument in self._places}
        """The photos of ``--like`` and ``--existing``, by the argument of ``fit`` that takes them."""
        self._files = list(
            dict.fromkeys(path for paths in (self.paths, *self.others.values()) for path in paths if path)
        )
        self._keys = _keys_of(self._files, by_content="existing" in self.others)

    def keyed(self, table: Table) -> Table:
        """For all rows of the input."""
        return table | {self.name: self._key_column(self.paths)}

    def embedded(self, table: Table) -> Table:
        """With features in place of the keys."""
        if self.name not in table:
            return table
        keys = table[self.name]
        files = np.array([int(key.removeprefix("photo ")) if key else -1 for key in keys.labels])
        return table | {self.name: Column("vectors", self._features[files[keys.values]])}

    def features_of(self, paths: Sequence[Path]) -> Array:
        return self.embedded({self.name: self._key_column(paths)})[self.name].values

    def other_table(self, argument: str, read: Callable[[str], Table | None]) -> Table | None:
        """``read`` gives its rows, if it is a table."""
        if not self.others.get(argument):
            return None
        table = {} if argument in self._folders else read(argument) or {}
        table = {name: column.take(self._other_columns[argument].rows) for name, column in table.items()}
        return table | {self.name: self._key_column(self.others[argument])}

    def name_of(self, path: Path | None) -> str:
        """An unpacked photo's folder will be gone by the time that anyone reads this."""
        unpacked = [column.unpacked for column in (self.column, *self._other_columns.values())]
        return path.name if path and path.parent in unpacked else str(path)

    def note(self) -> str:
        """What was done with the column."""
        n_gaps = self.paths.count(None)
        return f"photos, by {self._options.image_model or 'ResNet-18'}" + f", {n_gaps:,} missing" * bool(n_gaps)

    @cached_property
    def _features(self) -> Array:
        """A row for each file, and a last one for no photo."""
        features = embed(self._files, self._options, whole_frame=bool(self._options.dedupe))
        return np.vstack([features, np.full_like(features[:1], np.nan)])

    def _key_column(self, paths: Sequence[Path | None]) -> Column:
        return Column("strings", *factorise([self._keys[path] if path else "" for path in paths]))

    def _assign_roles(self, source: TableFile, names: Sequence[str]) -> Roles:
        unused = [field for name in names for field in fields_of(name, source.names)][1:]
        # A folder has nothing but photos to compare the rows with.
        is_alone = bool(self._options.images or self._folders)
        roles = assign_roles(self._options, source.names, [self.name] * is_alone, unused)
        if self.name in roles.text:
            raise ValueError(f"{self.name!r} is given to both --images and --text. Keep one.")
        if self._folders and roles.features != [self.name]:
            raise ValueError(
                f"--{_OTHERS[self._folders[0]]} has only photos, but the rows are also compared by other columns. "
                "Give it a table, or leave out --columns and --text."
            )
        return roles

    def _read_other(self, argument: str) -> Sequence[Path | None]:
        if argument in self._folders:
            return other_photos(_OTHERS[argument], self._options)
        try:
            source = open_table(self._places[argument])
        except NoRowsError:
            if argument == "query":
                raise
            return []  # Nothing has been chosen so far.
        try:
            name = find_column(self.name.removesuffix(BYTES), source.names)
        except ValueError as error:
            raise ValueError(f"'{source.path}' needs the input's column of photos. {error}") from error
        # The paths in a subset that -o wrote start from the input's folder, wherever it was saved.
        column = PhotoColumn(source, name, self._options, self._allows_gaps, self.column.places.folders)
        self._other_columns[argument] = column
        return column.paths


def is_photo_list(path: Path) -> bool:
    """Whether it is a folder of photos or a list of them, and not a table."""
    return not is_pattern(path) and names_photos(path)


def _keys_of(files: Sequence[Path], by_content: bool) -> dict[Path, str]:
    """By content, a file and its copy in another folder get one key."""
    identities: Sequence[Any] = files
    if by_content:
        sizes = [file.stat().st_size for file in files]
        counts = Counter(sizes)
        identities = [
            hashlib.sha256(file.read_bytes()).digest() if counts[size] > 1 else file
            for file, size in zip(files, sizes, strict=True)
        ]
    firsts: dict[Any, int] = {}
    return {file: f"photo {firsts.setdefault(identities[at], at)}" for at, file in enumerate(files)}
