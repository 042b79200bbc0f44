"""Distribution on one data set: its columns and vectors as views, whatever the shares turn out to be."""

from typing import Any

import numpy as np

from fairselect._core.clients import all_rows
from fairselect._core.data import Data
from fairselect._tables.columns import Column
from fairselect._tables.profile import Tally
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array, Matrix
from fairselect._utils.threads import parallel_map
from fairselect.objectives._distribution.bins import Bins
from fairselect.objectives._distribution.columns import Columns
from fairselect.objectives._distribution.pairs import Pairs
from fairselect.objectives._distribution.vectors import Vectors, vector_view
from fairselect.objectives._distribution.view import View

_VECTOR_WEIGHT = 10.0
"""For each column of text or vectors, so that it counts about as much as one of categories."""
_SAMPLE_ROWS = 2048
_EVEN_PART = 0.1
"""Bins and samples follow the rows to look like, but every other row counts a little, as it may be selected."""


class Instance:
    """Rows are numbered through X, then the query, then the existing rows."""

    def __init__(self, data: Data) -> None:
        n_queries, n_existing = (0 if rows is None else rows.shape[0] for rows in (data.query, data.existing))
        self.queries = data.n_rows + np.arange(n_queries)
        self.existing = data.n_rows + n_queries + np.arange(n_existing)
        self.knows_all_groups = not n_queries and not n_existing
        self.n_rows = data.n_rows + n_queries + n_existing

        table = data.table and Table.join(
            [part for part in (data.table, data.query_table, data.existing_table) if part]
        )
        self.columns: dict[Any, Column] = table.columns if table else {}
        emphasis = self._emphasis(data)
        sample = _typical_rows(self.n_rows, emphasis)
        self.bins: list[Bins] = []
        """For the table's columns, in their order."""
        self.views: list[View] = self._table_views(data, emphasis, sample)
        self.vectors: Vectors | None = None
        if table is None or table.embedded:
            weight = _VECTOR_WEIGHT * (len(table.embedded) if table else 1)
            self.vectors = vector_view(_vectors(all_rows(data), table), sample, weight, data.memory)
            self.views.append(self.vectors)
        has_own_columns = table is not None and any(name not in table.given_apart for name in self.columns)
        self.is_judged_by_drift = has_own_columns or self.vectors is None

    def _emphasis(self, data: Data) -> Array | None:
        """None if all rows count alike."""
        if self.knows_all_groups and data.sample_weight is None:
            return None
        emphasis = np.full(self.n_rows, _EVEN_PART / self.n_rows)
        if len(self.queries):
            emphasis[self.queries] += 1 / len(self.queries)
        else:
            emphasis[: data.n_rows] += data.weights / data.weights.sum()
        return emphasis

    def _table_views(self, data: Data, emphasis: Array | None, sample: Array) -> list[View]:
        def binned(column: Column) -> tuple[Bins, Array]:
            bins = Bins.of(Tally.of(column, emphasis))
            return bins, bins.codes(column).astype(np.uint16)

        coded = list(parallel_map(binned, self.columns.values()))
        self.bins = [bins for bins, _ in coded]
        for bins, codes in list(coded):
            if not bins.is_ordered and (bands := bins.bands())[-1] + 1 < len(bins):
                coded.append(binned(_as_categories(bands[codes])))
        if self.knows_all_groups and data.strata.max() > data.groups.max():
            coded.append(binned(_as_categories(data.strata)))
        if self.knows_all_groups and data.groups.any():
            coded.append(binned(_as_categories(data.groups)))
        if not coded:
            return []
        codes = np.column_stack([codes for _, codes in coded])
        views: list[View] = [Columns([bins for bins, _ in coded], codes)]
        if len(self.bins) > 1:
            views.append(Pairs(self.bins, codes, sample))
        return views


def _as_categories(codes: Array) -> Column:
    return Column("categories", codes, [str(code) for code in range(codes.max() + 1)])


def _typical_rows(n_rows: int, emphasis: Array | None) -> Array:
    """The same in every run, so that the objective does not depend on ``random_state``."""
    chances = None if emphasis is None else emphasis / emphasis.sum()
    return np.random.default_rng(0).choice(n_rows, min(n_rows, _SAMPLE_ROWS), replace=False, p=chances)


def _vectors(X: Matrix, table: Table | None) -> Matrix:
    if table is None:
        return X
    if len(table.embedded) == 1:
        return X[:, table.embedded[0]]
    return X[:, np.r_[table.embedded]]
