"""The Lagrangian relaxation of set cover."""

from typing import Any

import numpy as np
from scipy import sparse

from fairselect._core.oracle import Relaxation
from fairselect._core.values import ModularBound
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import compiled


class CoverRelaxation(Relaxation):
    """A column is worth its weight less a price, plus that price for each selected row that has it."""

    def __init__(self, sets: Any, weights: Array, constant: float = 0.0) -> None:
        """Only the places of the entries of ``sets``, a CSR array, matter."""
        self.sets = sparse.csr_array((np.ones(sets.nnz), sets.indices, sets.indptr), sets.shape)
        self.low, self.high, self.constant = 0.0, weights, constant
        self.start = weights / np.sqrt(np.maximum(self.sets.sum(axis=0), 1))
        self.cost = 1.5 * sets.nnz
        self._pattern = csr_pattern(sets)

    def bound(self, multipliers: Array) -> ModularBound:
        return ModularBound(self.constant + float(np.sum(self.high - multipliers)), self.sets @ multipliers)

    def slope(self, multipliers: Array, rows: Array, amounts: Array) -> Array:
        return _times_covered(*self._pattern, rows, amounts, len(multipliers)) - 1


@compiled
def _times_covered(starts: Array, items: Array, rows: Array, amounts: Array, n_items: int) -> Array:
    totals = np.zeros(n_items)
    for index, row in enumerate(rows):
        for item in items[starts[row] : starts[row + 1]]:
            totals[item] += amounts[index]
    return totals
