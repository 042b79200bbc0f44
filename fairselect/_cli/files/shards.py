"""Several files as one table, with a column for each ``key=value`` folder above them."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import accumulate, pairwise, repeat
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from fairselect._cli.files.folders import Listing
from fairselect._cli.files.table_file import Cells, Piece, Table, TableFile, joined
from fairselect._cli.files.values import as_numbers
from fairselect._tables.columns import read_column
from fairselect._utils.arrays import Array

_MOST_REMARKS = 10


class _Shard(NamedTuple):
    file: TableFile
    keys: dict[str, Any]
    """The value of each column that its folders stand for."""

    def own(self, names: Sequence[str]) -> list[str]:
        """At least one, as the file must tell how many rows it has."""
        return [name for name in names if name not in self.keys] or self.file.names[:1]

    def with_keys(self, chunk: Table, names: Sequence[str]) -> Table:
        first_row = np.zeros(len(next(iter(chunk.values()))), np.int64)
        keys = {name: read_column([self.keys[name]]).take(first_row) for name in names if name in self.keys}
        return {name: keys[name] if name in keys else chunk[name] for name in names}


class ShardedTable(TableFile):
    def __init__(self, path: Path, listing: Listing, files: Sequence[TableFile]) -> None:
        first = files[0]
        first.check_agreement(files[1:])
        self.path, self.format = path, first.format
        self.separator, self.usual_decimal = first.separator, first.usual_decimal
        self.n_rows_at_most = sum(file.n_rows_at_most for file in files)
        self.n_bytes = sum(file.n_bytes for file in files)
        stored = list(dict.fromkeys(name for file in files for name in file.names))
        self._keys = _folder_columns(listing, files, stored, are_text=self.separator is not None)
        self.names = [*stored, *self._keys]
        self._shards = [
            _Shard(file, {name: cells[at] for name, cells in self._keys.items()}) for at, file in enumerate(files)
        ]
        self._listing_remarks = listing.remarks
        self._gather_findings()

    @property
    def n_rows(self) -> int:
        return sum(shard.file.n_rows for shard in self._shards)

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        """The rows of small shards are joined, as each chunk costs its reader some time."""
        waiting: list[Table] = []
        n_waiting = 0
        for chunk in self._chunks_of_shards(names, start, stop):
            n_rows = len(chunk[names[0]])
            if waiting and n_waiting + n_rows > self.chunk_rows:
                yield joined(waiting)
                waiting, n_waiting = [], 0
            waiting.append(chunk)
            n_waiting += n_rows
        self._gather_findings()
        if waiting:
            yield joined(waiting)

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        parts = []
        for shard, rows in self._split(positions):
            cells = shard.file.take(rows, names and shard.own(names))
            parts.append((shard, rows, cells))
        return _stacked(parts, names or self.names)

    def take_nested(self, positions: Array) -> Cells:
        parts = [(shard, rows, shard.file.take_nested(rows)) for shard, rows in self._split(positions)]
        names = [name for shard in self._shards for name in shard.file.take_nested(positions[:0])]
        return _stacked(parts, [*dict.fromkeys(names), *self._keys])

    def columns_at(self, positions: Array, names: Sequence[str]) -> Table:
        parts = self._split(positions)
        return joined([shard.with_keys(shard.file.columns_at(rows, shard.own(names)), names) for shard, rows in parts])

    def cells(self, name: str) -> Iterator[Any]:
        for file, keys in self._shards:
            yield from repeat(keys[name], file.n_rows) if name in keys else file.cells(name)

    def can_copy(self, adds_columns: bool) -> bool:
        first = self._shards[0].file
        is_one_form = first.form is not None and all(shard.file.form == first.form for shard in self._shards)
        return is_one_form and first.can_copy(adds_columns or bool(self._keys))

    def copy_rows(self, positions: Array, output: BinaryIO, added: Cells) -> None:
        parts = self._split(positions)
        keys = _stacked([(shard, rows, {}) for shard, rows in parts], list(self._keys))
        self._shards[0].file.join_rows([(shard.file, rows) for shard, rows in parts], output, keys | added)

    def block_ends(self) -> list[int]:
        return [start + end for shard, start, _ in self._spans() for end in shard.file.block_ends()]

    def piece(self, start: int, stop: int) -> Piece:
        """It carries only the shards that it reads."""
        spans = [span for span in self._spans() if span[1] < stop and span[2] > start]
        part = copy(self)
        part._shards, part._keys = [shard for shard, _, _ in spans], {}
        return Piece(start, stop - start, part, start - spans[0][1])

    def _spans(self) -> list[tuple[_Shard, int, int]]:
        """Each shard with the positions at which it starts and stops."""
        ends = accumulate((shard.file.n_rows for shard in self._shards), initial=0)
        return [(shard, *span) for shard, span in zip(self._shards, pairwise(ends), strict=True)]

    def _split(self, positions: Array) -> list[tuple[_Shard, Array]]:
        """The shards that hold some of these rows, each with the positions within it."""
        parts = []
        for shard, start, stop in self._spans():
            rows = positions[np.searchsorted(positions, start) : np.searchsorted(positions, stop)]
            if len(rows):
                parts.append((shard, rows - start))
        return parts

    def _chunks_of_shards(self, names: Sequence[str], start: int, stop: int | None) -> Iterator[Table]:
        for shard in self._shards:
            if stop is not None and stop <= 0:
                return
            file = shard.file
            if start == 0 or start < file.n_rows:
                for chunk in file.chunks(shard.own(names), start, stop and min(stop, file.n_rows)):
                    yield shard.with_keys(chunk, names)
            start = max(start - file.n_rows, 0)
            stop = stop and stop - file.n_rows

    def _gather_findings(self) -> None:
        files = [shard.file for shard in self._shards]
        self.with_decimal_point = frozenset().union(*(file.with_decimal_point for file in files))
        paths: dict[str, list[Path]] = {}
        for file in files:
            for remark in file.remarks:
                paths.setdefault(remark, []).append(file.path)
        self.remarks = list(self._listing_remarks)
        for remark, (path, *more) in list(paths.items())[:_MOST_REMARKS]:
            self.remarks.append(f"{path} and {len(more):,} more: {remark}" if more else f"{path}: {remark}")
        if len(paths) > _MOST_REMARKS:
            self.remarks.append(f"There are {len(paths) - _MOST_REMARKS:,} more such notes on the shards.")


def _folder_columns(listing: Listing, files: Sequence[TableFile], stored: Sequence[str], are_text: bool) -> Cells:
    """One cell for each file. A column that the files hold themselves is read from them."""
    keys = [listing.keys(file.path) for file in files]
    owners = {name: file for file, found in zip(files, keys, strict=True) for name in found if name not in stored}
    columns = {}
    for name, owner in owners.items():
        if lacking := [file for file, found in zip(files, keys, strict=True) if name not in found]:
            raise ValueError(
                f"'{lacking[0].path}' has no column {name!r}, as it lies in no folder '{name}=...' as "
                f"'{owner.path}' does. Move it there, or out of the table's folder."
            )
        texts = [found[name] or "" for found in keys]
        if are_text:
            columns[name] = texts
        else:
            columns[name] = as_numbers(texts, (), ".") or [found[name] for found in keys]
    return columns


def _stacked(parts: Sequence[tuple[_Shard, Array, Cells]], names: Sequence[str]) -> Cells:
    stacked: Cells = {name: [] for name in names}
    for shard, rows, cells in parts:
        for name in names:
            stacked[name] += cells[name] if name in cells else [shard.keys.get(name)] * len(rows)
    return stacked
