"""The rows to select from, as constraints and solvers see them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._core.marginals import Marginals
from fairselect._core.rows import Rows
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
    def of(cls, rows: Rows, labels: list[Any] | None = None, marginals: Marginals | None = None) -> "GroundSet":
        """Without ``labels``, the codes serve as labels."""
        sizes = np.bincount(rows.groups, minlength=len(labels or ()))
        return cls(
            rows.groups,
            labels or list(range(len(sizes))),
            costs=np.ones(len(rows)) if rows.costs is None else rows.costs,
            initial=rows.initial,
            is_candidate=np.ones(len(rows), bool) if rows.is_candidate is None else rows.is_candidate,
            sizes=sizes,
            masses=np.bincount(rows.groups, rows.sample_weight, len(sizes)),
            marginals=marginals,
        )

    @classmethod
    def of_groups(cls, groups: Array, initial: Array) -> "GroundSet":
        """With unit costs and weights, and codes for labels."""
        return replace(cls.of(Rows(None, groups, groups)), initial=initial)

    def for_pool(self, pool: Rows) -> "GroundSet":
        """The pool's rows, in groups that keep the sizes they have here."""
        return replace(self.of(pool, self.labels, self.marginals), sizes=self.sizes, masses=self.masses)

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
