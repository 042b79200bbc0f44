"""Each row's group, by the ``--group-by`` columns."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fairselect._cli.files.table_file import Table
from fairselect._cli.roles import Spellings, cells_as_text
from fairselect._tables.bands import Bands
from fairselect._tables.columns import Column
from fairselect._tables.encoder import TableEncoder
from fairselect._tables.kinds import parsed
from fairselect._utils.arrays import Array

_MOST_VALUES_AS_GROUPS = 100
_FEWEST_ROWS_IN_A_GROUP = 5
_MOST_GROUPS_AT_FIRST = 100_000
"""The first count is given up beyond this. Such columns are almost always cut into bands and counted again."""
_MOST_MERGES_NAMED = 5


class Grouping:
    def __init__(self, names: Sequence[str], is_marginal: bool) -> None:
        self.names, self._is_marginal = names, is_marginal
        self._spellings = {name: Spellings() for name in names}
        self._bands: dict[str, tuple[Bands, str]] = {}
        self.n_rows = 0
        self.sizes: Counter[Any] = Counter()
        """Rows by label, or by the tuple of labels if there are several columns."""

    def observe(self, chunk: Table) -> None:
        """For the first reading of the file. `settle` tells whether the count stands."""
        self.n_rows += len(next(iter(chunk.values())).values)
        if len(self.sizes) <= _MOST_GROUPS_AT_FIRST:
            self.sizes.update(self.tally(chunk))

    def settle(self, table: Table, styles: Mapping[str, str], n_samples: int | None) -> bool:
        """Cut quantities into bands, judging by these rows. Returns whether the groups must be counted again."""
        for name in self.names:
            style = styles.get(name, ".")
            column = parsed(table[name], style) if name in styles else table[name]
            if _is_quantity(name, column, n_samples):
                self._bands[name] = Bands.fit(column), style
                self._spellings[name] = Spellings()
        return bool(self._bands) or self.sizes.total() < self.n_rows

    def tally(self, table: Table, amounts: Array | None = None) -> dict[Any, Any]:
        """The rows of each group, or the sum of their amounts."""
        columns = self._columns(table)
        codes = np.zeros(len(next(iter(table.values())).values), np.int64)
        for column in columns:
            codes = codes * len(column.labels) + column.values
            if codes.max(initial=0) > len(codes):
                codes = np.unique(codes, return_inverse=True)[1]
        example = np.full(codes.max(initial=0) + 1, -1)
        example[codes] = np.arange(len(codes))
        totals, tallies = np.bincount(codes, amounts).tolist(), {}
        for code in np.flatnonzero(example >= 0):
            labels = tuple(column.labels[column.values[example[code]]] for column in columns) or ("all",)
            tallies[labels if len(labels) > 1 else labels[0]] = totals[code]
        return tallies

    def by_column(self, amounts: Mapping[Any, Any]) -> dict[str, Counter[str]]:
        """From an amount for each group, the amount for each label of each column."""
        totals: dict[str, Counter[str]] = {name: Counter() for name in self.names}
        for labels, amount in amounts.items():
            for name, label in zip(self.names, labels if len(self.names) > 1 else [labels], strict=True):
                totals[name][label] += amount
        return totals

    def labels(self, table: Table) -> Any:
        """The ``groups`` argument of ``fit``."""
        columns = [cells_as_text(column) for column in self._columns(table)]
        if self._is_marginal:
            return np.rec.fromarrays(columns, [(name, object) for name in self.names]).view(np.ndarray)
        if len(columns) > 1:
            return np.column_stack(columns)
        return columns[0] if columns else None

    def remarks(self) -> list[str]:
        remarks = [
            f"{name!r} has too many different values for each to be a group, so the groups are {len(bands.labels)} "
            f"quantile bands of it, from {bands.labels[0]!r} to {bands.labels[-1]!r}."
            for name, (bands, _) in self._bands.items()
        ]
        for name, spellings in self._spellings.items():
            for odd, usual in list(spellings.merged.items())[:_MOST_MERGES_NAMED]:
                remarks.append(f"In {name!r}, {odd!r} was counted as {usual!r}.")
        return remarks

    def _columns(self, table: Table) -> list[Column]:
        columns = []
        for name in self.names:
            column = table[name]
            if name in self._bands:
                bands, style = self._bands[name]
                column = bands.of(parsed(column, style))
            columns.append(self._spellings[name].unified(column))
        return columns


def _is_quantity(name: str, column: Column, n_samples: int | None) -> bool:
    """Numbers or dates whose values are too many, and too thinly spread, to be what the user means by groups."""
    if column.kind not in ("numbers", "dates"):
        return False
    values = column.values[~np.isnan(column.values)]
    distinct = np.unique(values)
    if len(distinct) <= _MOST_VALUES_AS_GROUPS:
        return False
    if TableEncoder(keep=[name]).fit({name: column})._roles()[name].kind == "categories":  # codes, such as a county's
        return False
    if len(values) < _FEWEST_ROWS_IN_A_GROUP * len(distinct):
        return True
    numbers_classes = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    return not numbers_classes and len(distinct) > (n_samples or len(distinct))
