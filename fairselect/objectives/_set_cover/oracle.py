"""Set cover's state: how many selected rows cover each column."""

import numpy as np
from scipy import sparse

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Relaxation, Traits
from fairselect._core.values import ValueRange
from fairselect._solvers.search.moves import Moves
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array, Matrix, csr_pattern, ratio, to_csr
from fairselect._utils.compiling import compiled
from fairselect.objectives._set_cover.moves import CoverMoves
from fairselect.objectives._set_cover.relaxation import CoverRelaxation


class CoverOracle(Oracle):
    def __init__(self, data: Data, sets: Matrix, weights: Array) -> None:
        """``sets`` has a row for each row of X, and a column for each weight."""
        super().__init__(data)
        matrix = to_csr(sets)
        self.starts, self.items = csr_pattern(matrix)
        self.sets = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
        self.weights = weights * is_touched(self.sets if data.is_candidate is None else self.sets[data.candidates])
        self.traits = Traits("sparse sets", 10 + matrix.nnz / data.n_rows, whole_values=bool((weights % 1 == 0).all()))
        self.clear()

    @staticmethod
    def on_other_sets(sets: Matrix) -> "CoverOracle":
        """With unit weights and no groups."""
        return CoverOracle(Data.ungrouped(sets), sets, np.ones(sets.shape[1]))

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

    def value_range(self) -> ValueRange:
        return ValueRange(0.0, float(self.weights.sum()))

    def group_coverage(self, selected: Array) -> Array:
        """Of the weight of the columns that a group touches, the part that is covered."""
        rows = np.arange(self.data.n_rows)
        touched = (sparse.csr_array((np.ones(len(rows)), (self.data.groups, rows))) @ self.sets) > 0
        return ratio(touched @ (self.weights * (self.times_covered > 0)), touched @ self.weights)

    def relaxation(self, selected: Array) -> Relaxation:
        return CoverRelaxation(self.sets, self.weights)

    def moves(self, selection: Selection, seed: int) -> Moves:
        return CoverMoves(self, selection, seed)


def is_touched(X: Matrix) -> Array:
    """The columns in which some row is not zero."""
    return np.asarray((X != 0).sum(axis=0)).ravel() > 0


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
