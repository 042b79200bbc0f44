"""One constraint that serves all four selectors."""

from dataclasses import dataclass

import numpy as np

from fairselect._constraints.usage import CLAIMED, MAX_SIZE, Usage, selected_rows
from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled

FREE = 1e-200
"""The price of a free row. Dividing by it ranks such rows first, and among themselves by gain."""

_ANY_SIZE = 2**62
_ANY_COST = 1e300  # finite, as barred rows cost infinity


@dataclass(frozen=True)
class PartitionConstraint:
    """A group spends at most ``cap``, and ``low`` of the ``size`` places are reserved for it.

    Every subset of an allowed selection is allowed. With unit costs this is the fairness matroid,
    whose largest members have exactly ``size`` rows and meet every lower bound.
    """

    low: Array
    cap: Array
    size: int
    must_fill: bool = False
    """Take rows until none fits, even rows that gain nothing."""

    @classmethod
    def of_caps(cls, cap: Array, must_fill: bool = False) -> "PartitionConstraint":
        return cls(np.zeros(len(cap), np.int64), np.minimum(cap, _ANY_COST, dtype=float), _ANY_SIZE, must_fill)

    @classmethod
    def unlimited(cls, n_groups: int) -> "PartitionConstraint":
        return cls.of_caps(np.full(n_groups, _ANY_COST))

    @property
    def capacity(self) -> float:
        """The most that a selection can spend."""
        return min(self.size, float(self.cap.sum()))

    def allows(self, ground: GroundSet, rows: Array) -> bool:
        return self._holds(ground.counts(rows), ground.spent(rows))

    def allows_usage(self, usage: Usage) -> bool:
        return self._holds(usage.counts, usage.spent)

    def tracker(self, ground: GroundSet) -> Usage:
        """The usage of no rows."""
        n_rows, n_groups = len(ground.groups), len(ground.labels)
        return Usage(
            ground.groups,
            ground.charges,
            self.low,
            self.cap,
            counts=np.zeros(n_groups, np.int64),
            spent=np.zeros(n_groups),
            members=np.empty(n_rows, np.int64),
            slot=np.full(n_rows, -1),
            tally=np.array([0, self.low.sum(), self.size]),
        )

    def take_over(self, usage: Usage) -> Usage:
        """The same selection under this constraint, which it may exceed. Sums afresh, to shed rounding."""
        rows = selected_rows(usage)
        usage.spent[:] = np.bincount(usage.groups[rows], usage.costs[rows], len(usage.spent))
        usage.tally[CLAIMED] = np.maximum(usage.counts, self.low).sum()
        usage.tally[MAX_SIZE] = self.size
        return usage._replace(low=self.low, cap=self.cap)

    def maximize_linear(self, ground: GroundSet, weights: Array) -> tuple[Array, Array]:
        densities = weights / np.maximum(ground.charges, FREE)
        densities[ground.initial] = 0
        useful = np.flatnonzero(densities > 0)
        order = useful[np.argsort(-densities[useful])]
        return _pack(ground.initial, order, ground.groups, ground.costs, self.low, self.cap, self.size)

    def expected_picks(self, ground: GroundSet) -> Array:
        if self.size < _ANY_SIZE:
            return (self.low + self.cap) * self.size / (self.low + self.cap).sum()
        mean_costs = ground.spent(ground.candidates) / np.maximum(ground.supply, 1)
        if ground.has_unequal_costs:
            mean_costs /= 2  # cheap rows are preferred, so a budget buys more than the mean cost suggests
        buys_all = self.cap >= mean_costs * ground.supply
        return np.divide(self.cap, mean_costs, out=ground.supply.astype(float), where=~buys_all)

    def _holds(self, counts: Array, spent: Array) -> bool:
        return bool(np.maximum(counts, self.low).sum() <= self.size and (spent <= self.cap).all())


@compiled
def _pack(
    initial: Array, order: Array, groups: Array, costs: Array, low: Array, cap: Array, size: int
) -> tuple[Array, Array]:
    """Take ``initial``, then as much of each row as fits. Greedy is exact on a matroid and on a fractional knapsack."""
    rows, amounts = np.empty(len(initial) + len(order), np.int64), np.ones(len(initial) + len(order))
    counts, spent, claimed, taken = np.zeros(len(low), np.int64), np.zeros(len(low)), low.sum(), 0
    for index in range(len(rows)):
        row = initial[index] if index < len(initial) else order[index - len(initial)]
        group, cost = groups[row], costs[row]
        room = cap[group] - spent[group]
        if index >= len(initial):
            if cost > cap[group] or (cost > 0 and room <= 0) or (claimed >= size and counts[group] >= low[group]):
                continue
            amounts[taken] = min(1.0, room / cost) if cost > 0 else 1.0
        claimed += counts[group] >= low[group]
        counts[group] += 1
        spent[group] += cost
        rows[taken] = row
        taken += 1
    return rows[:taken], amounts[:taken]
