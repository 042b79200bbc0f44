"""The state in which log-det is searched."""

import numpy as np
from scipy import linalg

from fairselect._core.data import Data
from fairselect._core.oracle import Oracle, Traits
from fairselect._similarity.kernels import Kernel
from fairselect._utils.arrays import Array


class SweptOracle(Oracle):
    """Log-det on a few rows, where removing costs no more than adding.

    After Gauss-Jordan sweeps of I + K on the selected rows, the diagonal holds the factor by which
    adding or removing each row would change the determinant.
    """

    def __init__(self, data: Data, kernel: Kernel, pool: Array, selected: Array) -> None:
        super().__init__(data)
        self.kernel, self.pool = kernel, pool
        move_cost = 0.4 * len(pool) ** 2 * np.clip(len(pool) / 400, 1, 4)  # dearer beyond the cache
        self.traits = Traits("sweeps", query_cost=10.0, move_cost=move_cost)
        self.clear()
        chosen = np.searchsorted(pool, selected)
        if not len(chosen):
            return
        factor = linalg.cho_factor(self.swept[np.ix_(chosen, chosen)])
        inverse = linalg.cho_solve(factor, np.eye(len(chosen)))
        solved = inverse @ self.swept[chosen]
        self.swept -= self.swept[:, chosen] @ solved
        self.swept[chosen], self.swept[:, chosen] = solved, solved.T
        self.swept[np.ix_(chosen, chosen)] = -inverse
        self.value = float(2 * np.log(factor[0].diagonal()).sum())

    def clear(self) -> None:
        self.swept = self.kernel.between(self.pool, self.pool) + np.eye(len(self.pool))
        self.value = 0.0

    def gains(self, candidates: Array) -> Array:
        return np.log(np.abs(self.swept.diagonal()[np.searchsorted(self.pool, candidates)]))

    def losses(self, rows: Array) -> Array:
        return -self.gains(rows)

    def add(self, row: int) -> None:
        at = np.searchsorted(self.pool, row)
        column = self.swept[at].copy()
        pivot = column[at]
        linalg.blas.dger(-1 / pivot, column, column, a=self.swept.T, overwrite_a=True)
        self.swept[at] = self.swept[:, at] = column / abs(pivot)
        self.swept[at, at] = -1 / pivot
        self.value += float(np.log(abs(pivot)))

    remove = add

    def tolerance(self, value: float) -> float:
        return 1e-9 * abs(value)
