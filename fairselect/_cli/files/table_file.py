"""What the command needs of a table, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np

from fairselect._tables.columns import Column, concatenate, read_column
from fairselect._utils.arrays import Array

Table = dict[str, Column]
Cells = dict[str, list[Any]]
Item = TypeVar("Item")

_MOST_ROWS_IN_A_CHUNK = 50_000
_MOST_BYTES_IN_A_CHUNK = 2**24
_CHUNKS_IN_A_PIECE = 10


class NoRowsError(ValueError):
    """The file is empty, or has only a header."""


class TableFile(ABC):
    """Positions count the data rows from 0, and are given in ascending order."""

    path: Path
    format: str
    names: list[str]
    """A field of a nested object has a name such as ``user.age``."""
    n_rows_at_most: int
    n_bytes: int
    """Without compression."""
    remarks: list[str]
    """What was assumed or skipped while reading."""
    separator: str | None = None
    """Only tables whose cells are all text have one."""
    usual_decimal: str | None = "."
    """The decimal mark to assume if the cells leave it open, or None if either is usual in such files."""
    with_decimal_point: frozenset[str] = frozenset()
    """The columns of text that `chunks` has already read as numbers."""
    form: object = None
    """Rows of files of one form can be copied into one file. None stands for a form of its own."""
    is_held_whole = False

    @abstractmethod
    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        """These columns of all rows, or of those from ``start`` to ``stop``, a bounded number of rows at a time."""

    @abstractmethod
    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        """The cells of these rows as Python values, or as text where Python has no equal value."""

    def take_nested(self, positions: Array) -> Cells:
        """The same, with each nested object in one cell."""
        return self.take(positions)

    def columns_at(self, positions: Array, names: Sequence[str]) -> Table:
        """Some rows, at least one, in the form that `chunks` gives."""
        return {name: read_column(cells) for name, cells in self.take(positions, names).items()}

    def cells(self, name: str) -> Iterator[Any]:
        """One column's values, as `take` gives them, without holding them all."""
        for start in range(0, self.n_rows, self.chunk_rows):
            yield from self.take(np.arange(start, min(start + self.chunk_rows, self.n_rows)), [name])[name]

    def can_copy(self, adds_columns: bool) -> bool:
        return not adds_columns

    def copy_rows(self, positions: Array, output: BinaryIO, added: Cells) -> None:
        """Write a file of the same form that has only these rows."""
        self.join_rows([(self, positions)], output, added)

    def join_rows(self, parts: Sequence[tuple[Any, Array]], output: BinaryIO, added: Cells) -> None:
        """Write a file of this one's form. Each part is a file of that form, and the positions of its rows."""
        raise NotImplementedError

    def check_agreement(self, others: Sequence[Any]) -> None:
        """Raise ValueError unless these files of the same format have the same columns."""
        for other in others:
            for has, lacks in ((self, other), (other, self)):
                if absent := [name for name in has.names if name not in lacks.names]:
                    raise missing_column(absent[0], has, lacks)

    @property
    def n_rows(self) -> int:
        return self.n_rows_at_most

    @property
    def chunk_rows(self) -> int:
        bytes_in_a_row = 1 + self.n_bytes // max(self.n_rows_at_most, 1)
        return max(1, min(_MOST_ROWS_IN_A_CHUNK, _MOST_BYTES_IN_A_CHUNK // bytes_in_a_row))

    def pieces(self, most_rows: int | None = None) -> list["Piece"]:
        """All rows in order. Pieces end where stored blocks do, and small blocks share a piece."""
        most_rows = most_rows or _CHUNKS_IN_A_PIECE * self.chunk_rows
        if self.is_held_whole:  # Each piece would carry all rows.
            most_rows = self.n_rows
        cuts = [0]
        for start, stop in pairwise([0, *self.block_ends()]):
            if stop - cuts[-1] <= most_rows:
                continue
            n_parts = -(-(stop - start) // most_rows)
            cuts += [start + part * (stop - start) // n_parts for part in range(n_parts)]
        return [self.piece(start, stop) for start, stop in pairwise([*cuts, self.n_rows]) if stop > start]

    def piece(self, start: int, stop: int) -> "Piece":
        return Piece(start, stop - start, self, start)

    def block_ends(self) -> list[int]:
        """After which rows reading can begin at no cost."""
        return [self.n_rows]

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    def __getstate__(self) -> dict[str, Any]:
        """A worker may run in another folder, and needs no rows that were taken here."""
        return self.__dict__ | {"path": self.path.absolute(), "_last_taken": {}}


class Piece(NamedTuple):
    """Consecutive rows, which any process that sees the files can read by itself."""

    start: int
    n_rows: int
    source: TableFile
    start_in_source: int

    def read(self, names: Sequence[str]) -> Table:
        return joined(list(self.source.chunks(names, self.start_in_source, self.start_in_source + self.n_rows)))


def joined(chunks: Sequence[Table]) -> Table:
    if len(chunks) == 1:
        return chunks[0]
    return {name: concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def missing_column(name: str, has: TableFile, lacks: TableFile) -> ValueError:
    cure = "Give them the same columns, or name the files that belong together with a pattern such as 'train-*'."
    if has.separator:
        cure += " If they have no header, add --header 0."
    return ValueError(f"'{lacks.path}' has no column {name!r}, which '{has.path}' has. {cure}")


def changed_file(path: Path) -> ValueError:
    return ValueError(f"'{path}' changed while it was being read. Run the command again.")
