"""A table without the rows whose photos were skipped."""

from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np

from fairselect._cli.files.table_file import Cells, Table, TableFile
from fairselect._utils.arrays import Array


class SomeRows(TableFile):
    def __init__(self, whole: TableFile, rows: Array) -> None:
        self._whole, self._rows = whole, rows
        self.path, self.format, self.names = whole.path, whole.format, whole.names
        self.separator, self.usual_decimal = whole.separator, whole.usual_decimal
        self.n_rows_at_most, self.n_bytes, self.remarks = len(rows), whole.n_bytes, whole.remarks

    def chunks(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> Iterator[Table]:
        rows, first = self._rows[start:stop], 0
        for chunk in self._whole.chunks(names):
            end = first + len(chunk[names[0]])
            here = rows[np.searchsorted(rows, first) : np.searchsorted(rows, end)] - first
            if len(here):
                yield {name: column.take(here) for name, column in chunk.items()}
            first = end
        self.remarks, self.with_decimal_point = self._whole.remarks, self._whole.with_decimal_point

    def take(self, positions: Array, names: Sequence[str] | None = None) -> Cells:
        return self._whole.take(self._rows[positions], names)

    def take_nested(self, positions: Array) -> Cells:
        return self._whole.take_nested(self._rows[positions])

    def columns_at(self, positions: Array, names: Sequence[str]) -> Table:
        return self._whole.columns_at(self._rows[positions], names)

    def can_copy(self, adds_columns: bool) -> bool:
        return self._whole.can_copy(adds_columns)

    def copy_rows(self, positions: Array, output: BinaryIO, added: Cells) -> None:
        self._whole.copy_rows(self._rows[positions], output, added)
