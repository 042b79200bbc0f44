"""The input's rows that ``--existing`` holds already, which must not be written again."""

from collections.abc import Mapping

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._tables.columns import Column
from fairselect._tables.kinds import parsed
from fairselect._utils.arrays import Array

_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Repeats:
    """Rows are the same if they agree in every column that both tables have.

    Each existing row accounts for one of the input's, since a table of few columns has many equal rows of right.
    """

    def __init__(self, existing: Table, styles: Mapping[str, str]) -> None:
        """``styles`` is for the input's columns that hold numbers or dates, and ``existing`` has those parsed."""
        self.names, self._styles = list(existing), styles
        self._keys, self._left = np.unique(self._row_keys(existing), return_counts=True)

    def find(self, chunk: Table) -> Array:
        """A mask of the chunk's repeats. Call it once for each chunk of the input."""
        keys = self._row_keys(chunk)
        places = np.searchsorted(self._keys, keys).clip(None, len(self._keys) - 1)
        is_repeat = np.zeros(len(keys), bool)
        for row in np.flatnonzero(self._keys[places] == keys):
            if self._left[places[row]]:
                self._left[places[row]] -= 1
                is_repeat[row] = True
        return is_repeat

    def _row_keys(self, table: Table) -> Array:
        keys = np.zeros(len(table[self.names[0]].values), np.uint64)
        for name in self.names:
            for cells in self._bits(name, table[name]).T:
                keys = (keys ^ cells) * _MIXER
                keys ^= keys >> np.uint64(32)
        return keys

    def _bits(self, name: str, column: Column) -> Array:
        if name in self._styles:
            column = parsed(column, self._styles[name])
        elif column.kind != "vectors":
            column = column.labelled()
        values = column.as_floats().reshape(len(column.values), -1)
        with np.errstate(over="ignore", invalid="ignore"):
            # A float32 that was written as text reads back as a slightly different float64.
            values = np.where(values % 1 == 0, values, values.astype(np.float32))
        return np.where(np.isnan(values), np.nan, values + 0.0).view(np.uint64)
