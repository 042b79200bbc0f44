"""Each group may spend its share of a budget."""

import numpy as np

from fairselect._constraints.limit import Family, Limit, Population
from fairselect._data import Array

# Three costs of 0.1 fit a budget of 0.3, though their float sum does not.
_SLACK = 1 + 1e-12


class BudgetShares(Family):
    def __init__(self, population: Population, shares: Array) -> None:
        self.population, self.shares = population, shares
        self._whole_costs = bool((population.costs % 1 == 0).all())
        self._paying = self.is_owed_rows = shares > 0
        self.largest = float((population.spent()[self._paying] / shares[self._paying]).max())
        self._smallest = self.scale_of(population.initial)
        if np.isinf(self._smallest):
            label = population.labels[np.argmax(population.spent(population.initial) * ~self._paying)]
            raise ValueError(f"initial holds rows of group {label!r}, whose share is 0. Drop them or give it a share.")

    def check(self, budget: float) -> None:
        spent, cap = self.population.spent(self.population.initial), self.limit(budget).cap
        if (spent > cap).any():
            group = int(np.argmax(spent - cap))
            raise ValueError(
                f"initial spends {spent[group]:.6g} on group {self.population.labels[group]!r}, whose part of "
                f"budget={budget:g} is {budget * self.shares[group]:.6g}. Shorten initial, or raise budget to "
                f"{self._smallest:.14g}."
            )

    def limit(self, scale: float) -> Limit:
        cap = self.shares * scale * _SLACK
        return Limit.of_caps(np.floor(cap) if self._whole_costs else cap)

    def scale_of(self, rows: Array) -> float:
        spent = self.population.spent(np.sort(rows))
        if spent[~self._paying].any():
            return np.inf
        return float((spent[self._paying] / self.shares[self._paying]).max())

    def at_most(self, scale: float) -> float | None:
        if scale < self._smallest:
            return None
        if self._whole_costs:
            return min(scale, float((self.limit(scale).cap[self._paying] / self.shares[self._paying]).max()))
        return scale

    def below(self, scale: float) -> float | None:
        return self.at_most(scale * (1 - 1e-9)) if scale > 0 else None

    def above(self, scale: float) -> float:
        return self.round_up(scale * (1 + 1e-11) + 1e-300) if self._whole_costs or not scale else scale

    def envelope(self, lowest: float, highest: float) -> Limit:
        return self.limit(highest)

    def round_up(self, scale: float) -> float:
        shares, groups, costs = self.shares, self.population.groups, self.population.costs
        if scale > 0 and self._whole_costs:
            scale = (np.ceil(scale * shares[self._paying] / _SLACK).clip(1) / shares[self._paying]).min()
        elif scale > 0 and (paid := (costs > 0) & self._paying[groups]).any():
            scale = max(scale, (costs[paid] / shares[groups[paid]]).min())
        return max(float(scale), self._smallest)
