"""Set cover: the total weight of the columns that the selected rows touch."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._utils.arrays import Array, csr_pattern, to_csr
from fairselect._utils.compiling import compiled
from fairselect.objectives._base import BuiltinObjective, ModularBound, Oracle, Relaxation, ValueRange, ratio


class SetCover(BuiltinObjective):
    """The total weight of the columns in which some selected row is non-zero.

    Use it for tags, words or tests; on an adjacency matrix it is max cover.

    Parameters
    ----------
    weights : array-like of shape (n_columns,), default=None
        The worth of each column, at least 0. Ones by default.

    Examples
    --------
    >>> from fairselect import FairCoverSelector
    >>> tags = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]]
    >>> FairCoverSelector(SetCover(), coverage=1.0).fit(tags).indices_
    array([0, 2])
    """

    def __init__(self, weights: Any = None) -> None:
        self.weights = weights

    def _prepare(self, data: Data) -> Oracle:
        return CoverOracle(data, self._column_weights(data.X.shape[1]))

    def _column_weights(self, n_columns: int) -> Array:
        try:
            weights = np.ones(n_columns) if self.weights is None else np.array(self.weights, np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError("SetCover's weights must be numbers, one for each column of X.") from error
        if weights.shape != (n_columns,):
            raise ValueError(f"SetCover needs one weight for each of X's {n_columns} columns, got {weights.shape}.")
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise ValueError("SetCover's weights hold NaN, infinity or a negative number. Use 0 to ignore a column.")
        return weights


class CoverOracle(Oracle):
    plan = "sparse sets"

    def __init__(self, data: Data, weights: Array) -> None:
        super().__init__(data)
        matrix = to_csr(data.X)
        self.starts, self.items = csr_pattern(matrix)
        self.sets = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        self.weights = weights * (np.bincount(self.items, minlength=len(weights)) > 0)
        self.whole_values = bool((weights % 1 == 0).all())
        self.query_cost = 10 + matrix.nnz / data.n_rows
        self.clear()

    def clear(self) -> None:
        self.times_covered = np.zeros(len(self.weights), np.int32)
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return _weight_covered(self.starts, self.items, self.weights, self.times_covered, candidates, 0)

    def losses(self, rows: Array) -> Array:
        return _weight_covered(self.starts, self.items, self.weights, self.times_covered, rows, 1)

    def add(self, row: int) -> None:
        self.value += _count(self.starts, self.items, self.weights, self.times_covered, row, 1)

    def remove(self, row: int) -> None:
        self.value -= _count(self.starts, self.items, self.weights, self.times_covered, row, -1)

    def scale(self) -> ValueRange:
        return ValueRange(0.0, float(self.weights.sum()))

    def group_coverage(self, selected: Array) -> Array:
        """Of the weight of the columns that a group touches, the part that is covered."""
        rows = np.arange(self.data.n_rows)
        touched = (sparse.csr_array((np.ones(len(rows)), (self.data.groups, rows))) @ self.sets) > 0
        return ratio(touched @ (self.weights * (self.times_covered > 0)), touched @ self.weights)

    def relaxation(self, selected: Array) -> Relaxation:
        return _CoverRelaxation(self)


class _CoverRelaxation(Relaxation):
    """A column is worth its weight less a price, plus that price for each selected row that has it."""

    def __init__(self, oracle: CoverOracle) -> None:
        self.sets, self.low, self.high = oracle.sets, 0.0, oracle.weights
        self.start = oracle.weights / np.sqrt(np.maximum(oracle.sets.sum(axis=0), 1))
        self.cost = 1.5 * oracle.sets.nnz
        self._pattern = oracle.starts, oracle.items

    def plane(self, multipliers: Array) -> ModularBound:
        return ModularBound(float(np.sum(self.high - multipliers)), self.sets @ multipliers)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return _times_covered(*self._pattern, rows, amounts, len(multipliers)) - 1


@compiled
def _weight_covered(starts: Array, items: Array, weights: Array, covered: Array, rows: Array, times: int) -> Array:
    """For each row, the weight of its columns that are covered exactly this many times."""
    totals = np.zeros(len(rows))
    for index, row in enumerate(rows):
        for item in items[starts[row] : starts[row + 1]]:
            totals[index] += weights[item] * (covered[item] == times)
    return totals


@compiled
def _count(starts: Array, items: Array, weights: Array, covered: Array, row: int, step: int) -> float:
    flipped = 0.0
    for item in items[starts[row] : starts[row + 1]]:
        if covered[item] == (step < 0):
            flipped += weights[item]
        covered[item] += step
    return flipped


@compiled
def _times_covered(starts: Array, items: Array, rows: Array, amounts: Array, n_items: int) -> Array:
    totals = np.zeros(n_items)
    for index, row in enumerate(rows):
        for item in items[starts[row] : starts[row + 1]]:
            totals[item] += amounts[index]
    return totals
