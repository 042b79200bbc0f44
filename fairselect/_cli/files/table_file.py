"""What the command needs of a file, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from fairselect._tables.columns import Column
from fairselect._utils.arrays import Array

Table = dict[str, Column]
Cells = dict[str, list[Any]]
Item = TypeVar("Item")

_MOST_ROWS_IN_A_CHUNK = 50_000
_MOST_BYTES_IN_A_CHUNK = 2**24


class TableFile(ABC):
    """Positions count the data rows from 0, and are given in ascending order."""

    path: Path
    format: str
    names: list[str]
    n_rows_at_most: int
    n_bytes: int
    """Without compression."""
    remarks: list[str]
    """What was assumed or skipped while reading."""
    usual_decimal: str | None = "."
    """The decimal mark to assume if the cells leave it open, or None if either is usual in such files."""
    with_decimal_point: frozenset[str] = frozenset()
    """The columns of text that `chunks` has already read as numbers."""

    @abstractmethod
    def chunks(self, names: Sequence[str]) -> Iterator[Table]:
        """These columns of all rows, a bounded number of rows at a time."""

    @abstractmethod
    def take(self, positions: Array) -> Cells:
        """Every cell of these rows, as the file holds it."""

    @abstractmethod
    def copy_rows(self, positions: Array, output: BinaryIO) -> None:
        """Write a file of the same form that has only these rows."""

    @property
    def chunk_rows(self) -> int:
        bytes_in_a_row = 1 + self.n_bytes // max(self.n_rows_at_most, 1)
        return max(1, min(_MOST_ROWS_IN_A_CHUNK, _MOST_BYTES_IN_A_CHUNK // bytes_in_a_row))

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks.append(sentence)


def batched(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def at_positions(items: Iterable[Item], positions: Array) -> list[Item]:
    wanted = set(positions.tolist())
    found = [item for at, item in enumerate(islice(items, max(wanted, default=-1) + 1)) if at in wanted]
    if len(found) < len(wanted):
        raise ValueError("The file changed while it was being read. Run the command again.")
    return found
