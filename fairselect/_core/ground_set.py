"""The rows to select from, as constraints and solvers see them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._core.marginals import Marginals
from fairselect._utils.arrays import Array


@dataclass(frozen=True)
class GroundSet:
    groups: Array
    labels: list[object]
    costs: Array
    initial: Array
    is_candidate: Array
    """The rows that may be selected. ``initial`` is among them."""
    sizes: Array
    """Rows in each group of the whole data, of which ``groups`` may list only a pool."""
    masses: Array
    """The same, with each row counted by its weight. Proportional shares follow these."""
    marginals: Marginals | None = None
    """If each group column has shares of its own. The groups are then combinations, with their codes for labels."""

    @classmethod
    def of_groups(cls, groups: Array, initial: Array) -> "GroundSet":
        """With unit costs and weights, and codes for labels."""
        sizes = np.bincount(groups)
        labels: list[object] = list(range(len(sizes)))
        return cls(groups, labels, np.ones(len(groups)), initial, np.ones(len(groups), bool), sizes, sizes)

    @cached_property
    def candidates(self) -> Array:
        return np.flatnonzero(self.is_candidate)

    @cached_property
    def supply(self) -> Array:
        """Candidates in each group."""
        return self.counts(self.candidates)

    @cached_property
    def charges(self) -> Array:
        """What a constraint charges for each row. A barred row costs infinity, which binds every solver at once."""
        return self.costs if self.is_candidate.all() else np.where(self.is_candidate, self.costs, np.inf)

    @cached_property
    def has_unequal_costs(self) -> bool:
        return bool(np.ptp(self.costs[self.candidates]))

    @property
    def keys(self) -> list[Any]:
        """What has a share, as the user names it: the groups, or with marginals each ``(column, label)``."""
        return self.marginals.keys if self.marginals else self.labels

    def by_label(self, amounts: Array) -> Array:
        """For each of `keys`, from an amount for each group."""
        return self.marginals.totals(amounts) if self.marginals else amounts

    def counts(self, rows: Array | slice) -> Array:
        return np.bincount(self.groups[rows], minlength=len(self.labels))

    def spent(self, rows: Array | slice) -> Array:
        return np.bincount(self.groups[rows], self.costs[rows], len(self.labels)).astype(float)
