"""The state of feature-based selection: each column's total."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Relaxation, Traits
from fairselect._core.values import ValueRange
from fairselect._utils.arrays import (
    CHUNK_ENTRIES,
    Array,
    csr_pattern,
    group_totals,
    is_memory_mapped,
    ratio,
    read_rows,
    stored_values,
    to_csr,
)
from fairselect._utils.compiling import compiled, vectorised
from fairselect._utils.threads import share_out, slices
from fairselect.objectives._feature_based.relaxation import Tangents

CONCAVE = {"sqrt": np.sqrt, "log": np.log1p, "log1p": np.log1p}


class FeatureOracle(Oracle):
    def __init__(self, data: Data, concave: str) -> None:
        super().__init__(data)
        self.concave, self.is_sqrt = CONCAVE[concave], concave == "sqrt"
        n_entries = sum(np.count_nonzero(values) for values in stored_values(data.X))
        query_cost = 20 + n_entries / data.n_rows * (2 if self.is_sqrt else 10)
        self.traits = Traits("column totals", query_cost, rewards_copies=True)
        self.base = np.zeros(data.X.shape[1])
        """The existing rows' totals."""
        if data.existing is not None:
            self.base = np.asarray(data.existing.sum(axis=0, dtype=float)).ravel()
        self._base_rounding = 1e-13 * float(self.concave(self.base).sum())
        self._stored: tuple[Array, Array, Array] | None = None
        if sparse.issparse(data.X) or (24 * n_entries <= data.memory and not is_memory_mapped(data.X)):
            matrix = to_csr(data.X)
            self._stored = *csr_pattern(matrix), np.require(matrix.data, np.float64, ["C", "W"])
        self.clear()

    def clear(self) -> None:
        self.totals, self.worth = self.base.copy(), self.concave(self.base)
        self._terms = (self.base > 0).astype(np.int64)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return self._changes(candidates, 1.0)

    def losses(self, rows: Array) -> Array:
        return -self._changes(rows, -1.0)

    def add(self, row: int) -> None:
        self._move(row, 1)

    def remove(self, row: int) -> None:
        self._move(row, -1)

    def value_range(self) -> ValueRange:
        totals = self.base + self._group_totals(self.data.candidates).sum(axis=0)
        return ValueRange(0.0, float((self.concave(totals) - self.concave(self.base)).sum()))

    def tolerance(self, value: float) -> float:
        return 1e-10 * abs(value) + self._base_rounding

    def group_coverage(self, selected: Array) -> Array:
        """The value of a group's selected rows over the value of all its rows."""
        selected_totals, all_totals = (
            self._group_totals(np.sort(selected)),
            self._group_totals(np.arange(self.data.n_rows)),
        )
        return ratio(group_values(selected_totals, self.concave), group_values(all_totals, self.concave))

    def relaxation(self, selected: Array) -> Relaxation | None:
        if self._stored is None:
            return None
        starts, columns, values = self._stored
        matrix = sparse.csr_array((values, columns, starts), self.data.X.shape)
        return Tangents(matrix, self.base, self.at(selected).totals, self.is_sqrt)

    def _entries(self, rows: Array) -> tuple[Array, Array, Array, Array]:
        """CSR arrays that hold these rows, and where in them."""
        if self._stored:
            return *self._stored, rows
        block = read_rows(self.data.X, rows)
        columns = np.tile(np.arange(block.shape[1], dtype=np.int32), len(rows))
        return np.arange(len(rows) + 1) * block.shape[1], columns, block.ravel(), np.arange(len(rows))

    def _changes(self, rows: Array, sign: float) -> Array:
        changes = np.empty(len(rows))

        def measure(share: slice) -> None:
            for part in slices(
                share.stop - share.start, len(rows) if self._stored else CHUNK_ENTRIES / len(self.totals)
            ):
                entries = self._entries(rows[share][part])
                _changes(*entries, self.totals, self.worth, sign, self.is_sqrt, changes[share][part])

        share_out(measure, len(rows), self.traits.query_cost or 0)
        return changes

    def _move(self, row: int, sign: int) -> None:
        entries = self._entries(np.array([row]))
        self.value += _move(*entries, self.totals, self.worth, self._terms, sign, self.is_sqrt)

    def _group_totals(self, rows: Array) -> Any:
        return group_totals(self.data.X, self.data.groups, self.data.n_groups, rows)


def group_values(totals: Any, concave: Any) -> Array:
    """The value of each row of `group_totals`."""
    worth = sparse.csr_array((concave(totals.data), totals.indices, totals.indptr), totals.shape)
    return np.asarray(worth.sum(axis=1)).ravel()


@vectorised
def _changes(
    starts: Array,
    columns: Array,
    values: Array,
    rows: Array,
    totals: Array,
    worth: Array,
    sign: float,
    is_sqrt: bool,
    out: Array,
) -> None:
    for index, row in enumerate(rows):
        change = 0.0
        own_columns, own_values = (
            columns[starts[row] : starts[row + 1]],
            values[starts[row] : starts[row + 1]],
        )
        for entry in range(len(own_values)):
            column = np.uint32(own_columns[entry])
            total = max(totals[column] + sign * own_values[entry], 0.0)
            change += (np.sqrt(total) if is_sqrt else np.log1p(total)) - worth[column]
        out[index] = change


@compiled
def _move(
    starts: Array,
    columns: Array,
    values: Array,
    rows: Array,
    totals: Array,
    worth: Array,
    terms: Array,
    sign: int,
    is_sqrt: bool,
) -> float:
    change = 0.0
    for entry in range(starts[rows[0]], starts[rows[0] + 1]):
        column = columns[entry]
        terms[column] += sign * (values[entry] > 0)
        # The root of a rounding error is no longer small, so an emptied column is set to zero.
        totals[column] = max(totals[column] + sign * values[entry], 0.0) if terms[column] else 0.0
        change -= worth[column]
        worth[column] = np.sqrt(totals[column]) if is_sqrt else np.log1p(totals[column])
        change += worth[column]
    return change
