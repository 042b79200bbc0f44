"""Feature-based selection: diminishing returns on each column's total."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._utils.arrays import (
    CHUNK_ENTRIES,
    Array,
    Matrix,
    csr_pattern,
    is_memory_mapped,
    read_rows,
    row_chunks,
    stored_values,
    to_csr,
)
from fairselect._utils.compiling import compiled, vectorised
from fairselect._utils.threads import parallel_map, share_out, slices
from fairselect.objectives._base import (
    BuiltinObjective,
    ModularBound,
    Oracle,
    Relaxation,
    ValueRange,
    ratio,
    refuse_negative_values,
)

CONCAVE = {"sqrt": np.sqrt, "log": np.log1p, "log1p": np.log1p}


class FeatureBased(BuiltinObjective):
    """The sum over columns of a concave function of the selected rows' total.

    It needs no similarities, so it is fast on any number of rows. X must not be negative.

    Parameters
    ----------
    concave : {"sqrt", "log"}, default="sqrt"
        ``"log"``, also spelled ``"log1p"``, is ``log(1 + total)``.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> FairCoverSelector(FeatureBased(), n_samples=2).fit([[9, 0], [8, 0], [0, 4]]).value_
    5.0
    """

    def __init__(self, concave: str = "sqrt") -> None:
        self.concave = concave

    def _check(self) -> None:
        if not (isinstance(self.concave, str) and self.concave in CONCAVE):
            raise ValueError(
                f"concave must be 'sqrt' or 'log', got {self.concave!r}. For another function, use CustomObjective."
            )

    def _prepare(self, data: Data) -> Oracle:
        refuse_negative_values(data.X, "FeatureBased", "Scale X with MinMaxScaler, or use FacilityLocation.")
        return FeatureOracle(data, self.concave)


class FeatureOracle(Oracle):
    plan = "column totals"

    def __init__(self, data: Data, concave: str) -> None:
        super().__init__(data)
        self.concave, self.is_sqrt = CONCAVE[concave], concave == "sqrt"
        n_entries = sum(np.count_nonzero(values) for values in stored_values(data.X))
        self.query_cost = 20 + n_entries / data.n_rows * (2 if self.is_sqrt else 10)
        self._stored: tuple[Array, Array, Array] | None = None
        if sparse.issparse(data.X) or (24 * n_entries <= data.memory and not is_memory_mapped(data.X)):
            matrix = to_csr(data.X)
            self._stored = *csr_pattern(matrix), np.require(matrix.data, np.float64, ["C", "W"])
        self.clear()

    def clear(self) -> None:
        self.totals, self.worth = np.zeros((2, self.data.X.shape[1]))
        self._terms = np.zeros(self.data.X.shape[1], np.int64)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return self._changes(candidates, 1.0)

    def losses(self, rows: Array) -> Array:
        return -self._changes(rows, -1.0)

    def add(self, row: int) -> None:
        self._move(row, 1)

    def remove(self, row: int) -> None:
        self._move(row, -1)

    def scale(self) -> ValueRange:
        return ValueRange(0.0, float(self.concave(self._group_totals(slice(None)).sum(axis=0)).sum()))

    def tolerance(self, value: float) -> float:
        return 1e-10 * abs(value)

    def group_coverage(self, selected: Array) -> Array:
        """The value of a group's selected rows over the value of all its rows."""
        return ratio(
            *(group_values(self._group_totals(rows), self.concave) for rows in (np.sort(selected), slice(None)))
        )

    def relaxation(self, selected: Array) -> Relaxation | None:
        return _Tangents(self.at(selected)) if self._stored else None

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

        share_out(measure, len(rows), self.query_cost or 0)
        return changes

    def _move(self, row: int, sign: int) -> None:
        entries = self._entries(np.array([row]))
        self.value += _move(*entries, self.totals, self.worth, self._terms, sign, self.is_sqrt)

    def _group_totals(self, rows: Array | slice) -> Any:
        X, groups, n_groups = self.data.X, self.data.groups, self.data.n_groups
        chosen = np.arange(len(groups))[rows]
        if sparse.issparse(X):
            return group_totals(X[chosen], groups[chosen], n_groups)
        parts = [chosen[part] for part in row_chunks(X) if part.start < len(chosen)]
        nothing = sparse.csr_array((n_groups, X.shape[1]))
        return sum(
            parallel_map(lambda part: group_totals(read_rows(X, part), groups[part], n_groups), parts),
            nothing,
        )


def group_totals(X: Matrix, groups: Array, n_groups: int) -> Any:
    """The column sums of each group, as a CSR array."""
    members = sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (n_groups, len(groups)))
    return sparse.csr_array(members @ X)


def group_values(totals: Any, concave: Any) -> Array:
    """The value of each row of `group_totals`."""
    worth = sparse.csr_array((concave(totals.data), totals.indices, totals.indptr), totals.shape)
    return np.asarray(worth.sum(axis=1)).ravel()


class _Tangents(Relaxation):
    """A concave function lies under each of its tangents.

    A multiplier is the logarithm of a tangent's slope, scaled so that all columns weigh alike.
    """

    def __init__(self, state: FeatureOracle) -> None:
        assert state._stored
        starts, columns, values = state._stored
        self.matrix = sparse.csr_array((values, columns, starts), state.data.X.shape)
        self.is_sqrt, self.cost = state.is_sqrt, 1.5 * len(values) + 1e5
        self.is_used = np.bincount(columns, minlength=len(state.totals)) > 0
        totals = np.maximum(state.totals, 0.25 * self.matrix.max(axis=0).toarray().ravel()) + ~self.is_used
        self.unit = np.sqrt(state.concave(totals))
        self.start = np.log(0.5 / np.sqrt(totals) if self.is_sqrt else 1 / (1 + totals)) * self.unit
        self.low, self.high = (
            self.start - 20 * self.unit,
            self.start + 20 * self.unit if self.is_sqrt else 0.0,
        )

    def plane(self, multipliers: Array) -> ModularBound:
        slopes = np.exp(multipliers / self.unit)
        intercepts = 0.25 / slopes if self.is_sqrt else slopes - 1 - np.log(slopes)
        return ModularBound(float(intercepts @ self.is_used), self.matrix @ slopes)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        slopes = np.exp(multipliers / self.unit)
        touching_at = 0.25 / slopes**2 if self.is_sqrt else 1 / slopes - 1
        return (amounts @ self.matrix[rows] - touching_at) * slopes / self.unit * self.is_used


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
