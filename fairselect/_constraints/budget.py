"""Each group may spend its share of a budget."""

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array

# Three costs of 0.1 fit a budget of 0.3, though their float sum does not.
_SLACK = 1 + 1e-12


class BudgetShares(ConstraintPath[PartitionConstraint]):
    def __init__(self, ground: GroundSet, shares: Array) -> None:
        self.ground, self.shares = ground, shares
        self._whole_costs = bool((ground.costs % 1 == 0).all())
        self._paying = self.is_owed_rows = shares > 0
        self.largest = float((ground.spent(ground.candidates)[self._paying] / shares[self._paying]).max())
        self._smallest = self.level_of(ground.initial)
        if np.isinf(self._smallest):
            label = ground.labels[np.argmax(ground.spent(ground.initial) * ~self._paying)]
            raise ValueError(f"initial holds rows of group {label!r}, whose share is 0. Drop them or give it a share.")

    def check(self, budget: float) -> None:
        spent, cap = self.ground.spent(self.ground.initial), self.constraint(budget).cap
        if (spent > cap).any():
            group = int(np.argmax(spent - cap))
            raise ValueError(
                f"initial spends {spent[group]:.6g} on group {self.ground.labels[group]!r}, whose part of "
                f"budget={budget:g} is {budget * self.shares[group]:.6g}. Shorten initial, or raise budget to "
                f"{self._smallest:.14g}."
            )

    def constraint(self, level: float) -> PartitionConstraint:
        cap = self.shares * level * _SLACK
        return PartitionConstraint.of_caps(np.floor(cap) if self._whole_costs else cap)

    def level_of(self, rows: Array) -> float:
        spent = self.ground.spent(np.sort(rows))
        if spent[~self._paying].any():
            return np.inf
        return float((spent[self._paying] / self.shares[self._paying]).max())

    def at_most(self, level: float) -> float | None:
        if level < self._smallest:
            return None
        if self._whole_costs:
            return min(level, float((self.constraint(level).cap[self._paying] / self.shares[self._paying]).max()))
        return level

    def below(self, level: float) -> float | None:
        return self.at_most(level * (1 - 1e-9)) if level > 0 else None

    def above(self, level: float) -> float:
        return self.round_up(level * (1 + 1e-11) + 1e-300) if self._whole_costs or not level else level

    def envelope(self, lowest: float, highest: float) -> PartitionConstraint:
        return self.constraint(highest)

    def round_up(self, level: float) -> float:
        shares, candidates = self.shares, self.ground.candidates
        groups, costs = self.ground.groups[candidates], self.ground.costs[candidates]
        if level > 0 and self._whole_costs:
            level = (np.ceil(level * shares[self._paying] / _SLACK).clip(1) / shares[self._paying]).min()
        elif level > 0 and (paid := (costs > 0) & self._paying[groups]).any():
            level = max(level, (costs[paid] / shares[groups[paid]]).min())
        return max(float(level), self._smallest)
