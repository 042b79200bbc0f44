"""What it costs to add a row, given the labels' counts: an augmented Lagrangian of the bounds."""

import numpy as np

from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._utils.arrays import Array, csr_pattern
from fairselect._utils.compiling import uncounted

_LEARNING_RATE = 0.05


class LabelPrices:
    """A label's price grows by ``stiffness`` for each row beyond its bounds, around a level that follows it slowly."""

    def __init__(self, constraint: MarginalConstraint, rows: Array) -> None:
        self.members, self.groups = constraint.marginals.members, constraint.ground.groups
        self.low, self.high = constraint.listed_bounds
        self.pattern = csr_pattern(self.members)
        self.levels = np.zeros(len(self.low))
        self.count(rows)

    def count(self, rows: Array) -> None:
        self.counts = (self.members.T @ np.bincount(self.groups[rows], minlength=self.members.shape[0])).astype(float)

    def of_rows(self, rows: Array) -> Array:
        return (self.members @ self.levels)[self.groups[rows]]

    def exchange(self, leaving: int, rows: Array, gains: Array, stiffness: float) -> tuple[int, bool]:
        """Count the row that is best after its price in place of ``leaving``. Also says if all bounds then hold."""
        return _exchange(
            *self.pattern, self.groups, self.low, self.high, self.counts, self.levels, stiffness, leaving, rows, gains
        )


@uncounted
def _beyond(count: float, low: float, high: float) -> float:
    return max(count - high, 0.0) + min(count - low, 0.0)


@uncounted
def _exchange(
    starts: Array, labels: Array, groups: Array, low: Array, high: Array, counts: Array, levels: Array,
    stiffness: float, leaving: int, rows: Array, gains: Array,
) -> tuple[int, bool]:  # fmt: skip
    for label in labels[starts[groups[leaving]] : starts[groups[leaving] + 1]]:
        counts[label] -= 1
    best, best_worth = leaving, -np.inf
    for index, row in enumerate(rows):
        worth = gains[index]
        for label in labels[starts[groups[row]] : starts[groups[row] + 1]]:
            shifted = counts[label] + levels[label] / stiffness
            before, after = _beyond(shifted, low[label], high[label]), _beyond(shifted + 1, low[label], high[label])
            worth -= stiffness / 2 * (after**2 - before**2)
        if worth > best_worth:
            best, best_worth = row, worth
    for label in labels[starts[groups[best]] : starts[groups[best] + 1]]:
        counts[label] += 1
    is_allowed = True
    for label in range(len(counts)):
        price = stiffness * _beyond(counts[label] + levels[label] / stiffness, low[label], high[label])
        levels[label] += _LEARNING_RATE * (price - levels[label])
        is_allowed &= low[label] <= counts[label] <= high[label]
    return best, is_allowed
