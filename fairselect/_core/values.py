"""What objectives and solvers say about a selection's worth.

Below the estimators, every value leaves out the objective's offset (see `Traits`).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairselect._utils.arrays import Array


class Solution(NamedTuple):
    rows: Array
    value: float


class ValueRange(NamedTuple):
    """The values at coverage 0 and 1."""

    floor: float
    ceiling: float
    is_exact: bool = True


@dataclass(frozen=True)
class Evaluation:
    """The true objective along one order of the selected rows."""

    value: float
    gains: Array
    stands_for: Array | None = None
    """The weight of the clients that each selected row represents."""
    group_coverage: Array | None = None
    representatives: Array | None = None
    """For each client, the place in the order of the row that represents it, or -1."""
    group_stakes: Array | None = None
    """What each group's coverage is a fraction of, so that groups can be added up."""
    group_remainders: Array | None = None
    """What is left of those stakes, if the coverage does not tell: a stake may be 0 and something be left."""

    def prefix_values(self) -> Array:
        """Counted back from the end, as the first gains may be so large that they would cost digits."""
        later_gains = np.cumsum(self.gains[:0:-1])[::-1]
        return self.value - np.append(later_gains, 0.0)[: len(self.gains)]

    def rows_to_reach(self, target: float) -> int:
        """The length of the shortest prefix that reaches the target; one more than all if none does."""
        return int(np.searchsorted(np.maximum.accumulate(self.prefix_values()), target)) + 1


class ModularBound(NamedTuple):
    """A proof that ``f(S) <= constant + weights[S].sum()`` for every selection S."""

    constant: float
    weights: Array
