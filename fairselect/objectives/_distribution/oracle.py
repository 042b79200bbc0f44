"""Distribution's oracle: the rows to look like under given shares, and how close a selection comes."""

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fairselect._core.data import Data
from fairselect._core.oracle import Mismatch, SizedOracle, Traits
from fairselect._core.values import Evaluation, ValueRange
from fairselect._tables.profile import Profile, Tally
from fairselect._tables.table import Table
from fairselect._utils.arrays import Array, split_by
from fairselect._utils.wording import named
from fairselect.objectives._distribution.columns import Columns
from fairselect.objectives._distribution.instance import Instance
from fairselect.objectives._distribution.measures import (
    cells,
    largest_drifts,
    least_drift,
    measured_sizes,
    relative_discrepancies,
)
from fairselect.objectives._distribution.mismatch import Excess, Means

_MOST_PARTS, _ENTRIES_FOR_PARTS = 128, 2**23
_MOST_TALLIES_OF_GROUPS = 10_000


class Reference:
    """The rows to look like: the query's, or X's with each group weighted to its share."""

    def __init__(self, instance: Instance, data: Data, shares: Array) -> None:
        self.instance, self.data, self.shares = instance, data, shares
        masses = np.bincount(data.groups, data.weights, len(shares))
        self.is_reweighted = not len(instance.queries) and not np.allclose(shares, masses / masses.sum(), 1e-6, 1e-12)
        self.rows = instance.queries if len(instance.queries) else np.arange(data.n_rows)
        self.weights = None if len(instance.queries) else data.sample_weight
        if self.is_reweighted:
            weights = np.where(masses[data.groups] > 0, data.weights, 1.0)  # a group may have a share but no weight
            self.weights = weights * (shares / np.bincount(data.groups, weights, len(shares)).clip(1e-300))[data.groups]
        self.has_profile = data.profile is not None and not self.is_reweighted and not len(instance.queries)
        """X is a pool, and the whole data's columns are known exactly."""

    @cached_property
    def tallies(self) -> Mapping[Any, Tally]:
        if self.has_profile:
            return self.data.profile.tallies
        span = slice(self.rows[0], self.rows[-1] + 1)
        columns = {name: cells(column, span) for name, column in self.instance.columns.items()}
        tallies = Profile.of(Table(columns, len(self.rows)), self.weights).tallies
        return tallies if self.data.picks is not None else dict(tallies)  # a target measures many selections

    @cached_property
    def means(self) -> Means:
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        part_of = self._parts(weights)
        masses = np.bincount(part_of, weights)
        by_view = [
            np.array([view.sums(self.rows[places], weights[places] / (mass or 1.0)) for places, mass in parts])
            for parts in [list(zip(split_by(part_of), masses, strict=True))]
            for view in self.instance.views
        ]
        means = Means(part_of, masses / masses.sum(), by_view)
        if self.has_profile and self.instance.bins:
            self._correct_by_profile(means)
        return means

    @cached_property
    def binned_shares(self) -> list[tuple[Array, bool]]:
        """For each column, with whether it is ordered. Merging values can only lower a drift."""
        pairs = zip(self.instance.columns, self.instance.bins, strict=True)
        return [(bins.shares_in(self.tallies[name]), bins.is_ordered) for name, bins in pairs]

    def _parts(self, weights: Array) -> Array:
        """The largest strata are parts of their own."""
        if not self.instance.knows_all_groups:
            return np.zeros(len(self.rows), np.int64)
        entries = sum(view.size for view in self.instance.views)
        n_parts = np.clip(_ENTRIES_FOR_PARTS // max(entries, 1), 2, _MOST_PARTS)
        ranks = np.argsort(np.argsort(-np.bincount(self.data.strata, weights), kind="stable"))
        return np.minimum(ranks, n_parts - 1)[self.data.strata]

    def _correct_by_profile(self, means: Means) -> None:
        columns = self.instance.views[0]
        assert isinstance(columns, Columns)
        for column, (shares, _) in enumerate(self.binned_shares):
            by_part = means.by_view[0][:, columns.span(column)]
            by_part += shares - means.shares @ by_part


class DistributionOracle(SizedOracle):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self.instance = instance = Instance(data)
        masses = np.bincount(data.groups, data.weights)
        self.reference, self.size = Reference(instance, data, masses / masses.sum()), 1.0
        plans = [f"{len(instance.columns):,} columns and their pairs"] if instance.columns else []
        similarity = None
        if vectors := instance.vectors:
            plans.append("vectors, by all pairs" if vectors.is_exact else f"vectors, by {vectors.size:,} landmarks")
            similarity = (
                f"the mean of exp(-4**k * d**2 / {vectors.kernel.scale:.8g}) for k below {vectors.kernel.n_kernels}"
            )
        self.traits = Traits("; ".join(plans), monotone=False, depends_on_size=True, similarity=similarity)
        self.clear()

    def clear(self) -> None:
        self.selected: list[int] = []
        self.value = 0.0

    def at(self, rows: Iterable[int] = ()) -> "DistributionOracle":
        state = copy.copy(self)
        state.selected = list(rows)
        state.value = self._value_of(state.selected)
        return state

    def gains(self, candidates: Array) -> Array:
        """True but slow. The solver goes by `mismatch`."""
        return np.array([self._value_of([*self.selected, row]) for row in candidates]) - self.value

    def add(self, row: int) -> None:
        self.selected.append(row)
        self.value = self._value_of(self.selected)

    def remove(self, row: int) -> None:
        self.selected.remove(row)
        self.value = self._value_of(self.selected)

    def value_range(self) -> ValueRange:
        instance = self.instance
        is_exact = instance.is_judged_by_drift or (instance.vectors is not None and instance.vectors.is_exact)
        return ValueRange(0.0, 1.0, is_exact)

    def tolerance(self, value: float) -> float:
        return 1e-9 if self.instance.is_judged_by_drift else 1e-6

    def aim(self, picks: Array) -> None:
        self.size, shares = float(picks.sum()), picks / picks.sum()
        if shares.shape != self.reference.shares.shape or not np.allclose(shares, self.reference.shares, 1e-9, 1e-12):
            self.reference = Reference(self.instance, self.data, shares)

    def mismatch(self, rows: Array) -> Mismatch:
        existing = self.instance.existing
        size, rows = self.size + len(existing), np.append(existing, rows)
        return Excess(self.instance.views, self.reference.means, size, rows, self._judged)

    def why_no_bound(self) -> str | None:
        return None if self.instance.is_judged_by_drift else "no bound is known for vectors or text"

    def ceilings_at(self, size: int) -> Iterable[float]:
        columns = self.reference.binned_shares if self.instance.is_judged_by_drift else []
        return (1 - least_drift(*column, size + len(self.instance.existing)) for column in columns)

    def evaluate(self, order: Array) -> Evaluation:
        if not len(order):
            return Evaluation(0.0, np.empty(0))
        instance, n_existing = self.instance, len(self.instance.existing)
        rows, is_interpolated = np.append(instance.existing, order), False
        if instance.is_judged_by_drift:
            sizes = measured_sizes(len(rows), max(len(instance.columns), 1))
            drifts = largest_drifts(self.reference.tallies, instance.columns, rows, sizes)
            distances, is_interpolated = np.interp(np.arange(len(rows)) + 1, sizes, drifts), len(sizes) < len(rows)
        else:
            distances = self._discrepancies(rows)
        values = 1 - distances[n_existing:]
        self.notes[:] = self._notes(is_interpolated)
        return Evaluation(float(values[-1]), np.diff(values, prepend=0), group_coverage=self.group_coverage(order))

    def group_coverage(self, selected: Array) -> Array | None:
        """1 minus the largest drift of a group's selected rows from its own."""
        instance, data = self.instance, self.data
        n_groups = len(self.reference.shares)
        if not (instance.is_judged_by_drift and instance.knows_all_groups):
            return None
        if n_groups * len(instance.columns) > _MOST_TALLIES_OF_GROUPS:
            return None
        if n_groups == 1:
            return np.array([self._judged(selected)[0]])
        coverage = np.zeros(n_groups)
        for group, members in enumerate(split_by(data.groups, n_groups)):
            rows = selected[data.groups[selected] == group]
            if len(rows):
                weights = data.weights[members] if data.sample_weight is not None else None
                weights = weights if weights is None or weights.any() else None
                columns = instance.columns.values()
                drifts = (Tally.of(cells(column, members), weights).drift(column.take(rows)) for column in columns)
                coverage[group] = 1 - max(drifts, default=0.0)
        return coverage

    def _value_of(self, rows: list[int]) -> float:
        return self._judged(np.array(rows, np.int64))[0] if rows else 0.0

    def _judged(self, rows: Array) -> tuple[float, Array]:
        """The value, and what it would be for each column alone."""
        instance, rows = self.instance, np.append(self.instance.existing, rows)
        if not instance.is_judged_by_drift:
            return 1 - self._discrepancies(rows)[-1], np.empty(0)
        tallies = self.reference.tallies
        values = 1 - np.array([tallies[name].drift(column.take(rows)) for name, column in instance.columns.items()])
        return float(values.min(initial=1.0)), values

    def _discrepancies(self, rows: Array) -> Array:
        assert self.instance.vectors is not None
        means = self.reference.means
        n_target_rows = np.inf if len(self.instance.queries) else self.data.n_rows
        return relative_discrepancies(self.instance.vectors, means.shares @ means.by_view[-1], rows, n_target_rows)

    def _notes(self, is_interpolated: bool) -> list[str]:
        if not self.instance.is_judged_by_drift:
            notes = ["Coverage is 1 minus the maximum mean discrepancy, relative to that of one random row."]
        elif self.reference.is_reweighted:
            notes = [
                "Coverage is 1 minus the largest drift from the data with each group weighted to its share. "
                "The drift shown is from the data as it is, so it includes what the shares change."
            ]
        else:
            notes = ["Coverage is 1 minus the largest drift of a column."]
        if len(self.instance.queries) and len(self.reference.shares) > 1:
            notes.append(
                f"The groups keep their shares, even if {named('query')} has other ones. "
                f"To follow it in those columns too, leave out {named('group_by')}."
            )
        if is_interpolated:
            notes.append("The coverage of the first rows was measured at some sizes, and interpolated between them.")
        return notes
