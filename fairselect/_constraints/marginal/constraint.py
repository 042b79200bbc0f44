"""Bounds on the count of every label of every column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fairselect._constraints.marginal.peak import LinearPeak
from fairselect._constraints.marginal.programs import Program, Whole
from fairselect._constraints.marginal.raking import raked
from fairselect._core.ground_set import GroundSet
from fairselect._core.marginals import Marginals
from fairselect._utils.arrays import Array

_ROUGH_RAKING = 20


@dataclass(frozen=True, eq=False)
class MarginalConstraint:
    """Between ``fewest`` and ``size`` rows, and between ``low`` and ``high`` of them with each label."""

    ground: GroundSet
    marginals: Marginals
    low: Array
    high: Array
    fewest: int
    size: int
    repeats: int = 1
    """How often a row may be taken. Only a question about proportions sets it."""

    @cached_property
    def listed_bounds(self) -> tuple[Array, Array]:
        """The same bounds for `Marginals.members`, where an implied label speaks through its column's other one."""
        low, high, marginals = self.low.astype(float), self.high.astype(float), self.marginals
        first = marginals.starts[marginals.widths == 2]
        low[first + 1] = np.maximum(low[first + 1], self.fewest - high[first])
        high[first + 1] = np.minimum(high[first + 1], self.size - low[first])
        low[marginals.implied] = high[marginals.implied] = 0
        return low, high

    @cached_property
    def example(self) -> Array | None:
        """Rows of each combination that make an allowed selection with ``initial``; None if none was found."""
        extra = self._whole.amounts
        return None if extra is None else self.ground.counts(self.ground.initial) + extra

    @property
    def is_undecided(self) -> bool:
        """The search for an example ran out of steps."""
        return self._whole.gave_up

    def has_fractional_example(self) -> bool:
        """If not, that proves that no selection is allowed."""
        return self._suits_each_label() and self.any_counts().may_have_solution()

    @cached_property
    def most_picks(self) -> Array:
        """For each combination, by its supply and by its listed labels."""
        most, entries = self.ground.supply.astype(float), self.marginals.members.tocoo()
        np.minimum.at(most, entries.row, self.listed_bounds[1][entries.col])
        return most

    def any_counts(self) -> Program:
        """With an item for each combination, and no preference among them."""
        room = self.repeats * self.ground.supply - self.ground.counts(self.ground.initial)
        return self.program(np.arange(len(room)), np.zeros(len(room)), room)

    def program(self, combinations: Array, values: Array, most: Array) -> Program:
        """For what to add to ``initial``: up to ``most`` of each item. The sums are the labels, then the size."""
        members, initial = self.marginals.members, self.ground.initial
        held = np.append(members.T @ self.ground.counts(initial), len(initial))
        sums = sparse.csc_array(sparse.vstack([members[combinations].T, np.ones((1, len(combinations)))]))
        low, high = self.listed_bounds
        return Program(values, most, sums, np.append(low, self.fewest) - held, np.append(high, self.size) - held)

    def allows(self, ground: GroundSet, rows: Array) -> bool:
        counts = self.marginals.totals(ground.counts(rows))
        return self.fewest <= len(rows) <= self.size and bool(((self.low <= counts) & (counts <= self.high)).all())

    def maximize_linear(self, ground: GroundSet, weights: Array) -> tuple[Array, Array]:
        rows, peak = self._peak
        amounts = peak.amounts(weights[rows])
        taken = np.flatnonzero(amounts)
        return np.append(ground.initial, rows[taken]), np.append(np.ones(len(ground.initial)), amounts[taken])

    def expected_picks(self, ground: GroundSet) -> Array:
        assert self.example is not None
        return raked(ground.supply + 1e-9, self.marginals.members, self.example, _ROUGH_RAKING)

    @cached_property
    def _whole(self) -> Whole:
        return self.any_counts().whole() if self._suits_each_label() else Whole(None)

    @cached_property
    def _peak(self) -> tuple[Array, LinearPeak]:
        rows = np.setdiff1d(self.ground.candidates, self.ground.initial)
        return rows, LinearPeak(self.program(self.ground.groups[rows], np.zeros(len(rows)), np.ones(len(rows))))

    def _suits_each_label(self) -> bool:
        held, supply = map(self.marginals.totals, (self.ground.counts(self.ground.initial), self.ground.supply))
        return bool((np.maximum(self.low, held) <= np.minimum(self.high, self.repeats * supply)).all())
