"""Each column's shares at every size, and the sizes at which they can all be met."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fairselect._constraints.fair import Balance, snapped, whole_row_bounds
from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.ground_set import GroundSet
from fairselect._core.marginals import Marginals
from fairselect._utils.arrays import Array

_MOST_RANGES, _MOST_UNDECIDED = 400, 2
"""A hunt for a size that works ends after this many ranges of sizes, or this many sizes that were too hard."""


@dataclass(frozen=True)
class ShareRules:
    """By label. The tolerance widens single shares and balanced columns, but not ``(low, high)`` pairs."""

    low: Array
    high: Array
    is_single: Array
    balances: dict[int, Balance]
    """By column."""
    tolerance: float


class MarginalShares(ConstraintPath[MarginalConstraint]):
    """Solvers take their sizes from `working_sizes`. The path's own steps serve proofs, so they skip no size."""

    def __init__(self, ground: GroundSet, marginals: Marginals, rules: ShareRules) -> None:
        self.ground, self.marginals, self.rules = ground, marginals, rules
        self.low = rules.low * (1 - rules.tolerance * rules.is_single)
        self.high = np.minimum(rules.high * (1 + rules.tolerance * rules.is_single), 1)
        self.is_owed_rows = rules.low > 0
        self.smallest = max(1, len(ground.initial))
        supply = marginals.totals(ground.supply)
        self.largest = int(min(ground.supply.sum(), np.min((supply + 1) / np.maximum(self.low, 1e-12))))
        self._constraints: dict[int, MarginalConstraint] = {}
        for column in rules.balances:
            self.is_owed_rows[marginals.span(column)] = True

    def with_tolerance(self, tolerance: float) -> "MarginalShares":
        return MarginalShares(self.ground, self.marginals, replace(self.rules, tolerance=tolerance))

    def intervals(self, sizes: Array) -> tuple[Array, Array]:
        """The real bounds on each label's count, with a row for each size."""
        low, high = sizes[:, None] * self.low, sizes[:, None] * self.high
        for column, balance in self.rules.balances.items():
            span = self.marginals.span(column)
            low[:, span], high[:, span] = balance.intervals(sizes, self.rules.tolerance)
        return low, high

    def constraint(self, level: float) -> MarginalConstraint:
        size = int(level)
        if size not in self._constraints:
            sizes = np.array([size])
            low, high = whole_row_bounds(*self.intervals(sizes), sizes, self.marginals.starts)
            self._constraints[size] = MarginalConstraint(self.ground, self.marginals, low[0], high[0], size, size)
        return self._constraints[size]

    def envelope(self, lowest: float, highest: float) -> MarginalConstraint:
        if lowest == highest:
            return self.constraint(lowest)
        low, high = map(snapped, self.intervals(np.array([lowest, highest])))
        bounds = np.floor(low[0]), np.ceil(high[1])
        return MarginalConstraint(self.ground, self.marginals, *bounds, int(lowest), int(highest))

    def working_sizes(self, first: int, last: int) -> Iterator[int]:
        """Those from ``first`` to ``last``, in either direction. Rounding lets a size fail between two that work."""
        ranges, n_undecided = [(first, last)], 0
        if self.constraint(first).example is not None:
            yield first
            ranges = [(first + int(np.sign(last - first)), last)] if first != last else []
        for _ in range(_MOST_RANGES):
            if not ranges or n_undecided >= _MOST_UNDECIDED:
                return
            near, far = ranges.pop()
            if not self.envelope(min(near, far), max(near, far)).has_fractional_example():
                continue
            if near != far:
                middle = near + int((far - near) / 2)
                ranges += [(middle + int(np.sign(far - near)), far), (near, middle)]
            elif self.constraint(near).example is not None:
                yield near
            else:
                n_undecided += self.constraint(near).is_undecided

    @cached_property
    def largest_working(self) -> int | None:
        if self.largest < self.smallest:
            return None
        largest = next(self.working_sizes(int(self.largest), self.smallest), None)
        return largest or next(self.working_sizes(self.smallest, int(self.largest)), None)

    def measure(self, rows: Array) -> float:
        return len(rows)

    def level_of(self, rows: Array) -> float:
        return len(rows) if self.constraint(len(rows)).allows(self.ground, rows) else np.inf

    def at_most(self, level: float) -> float | None:
        return int(min(level, self.largest)) if level >= self.smallest else None

    def below(self, level: float) -> float | None:
        return self.at_most(level - 1)

    def above(self, level: float) -> float:
        return self.round_up(level + 1)

    def round_up(self, level: float) -> float:
        return max(self.smallest, int(np.ceil(level)))
