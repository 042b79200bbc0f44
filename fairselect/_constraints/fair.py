"""Each group's share of the selected rows lies between two bounds, exactly."""

from functools import cached_property

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.ground_set import GroundSet
from fairselect._utils.arrays import Array
from fairselect._utils.wording import advice, named, setting


class FairShares(ConstraintPath[PartitionConstraint]):
    def __init__(self, ground: GroundSet, low: Array, high: Array) -> None:
        self.ground, self.low, self.high = ground, low, high
        self.supply = ground.supply
        self._initial = ground.counts(ground.initial)
        self.is_owed_rows = low > 0
        if (is_barred := (high == 0) & (self._initial > 0)).any():
            label = ground.labels[is_barred.argmax()]
            raise ValueError(f"initial holds rows of group {label!r}, whose share is 0. Drop them or give it a share.")

    def measure(self, rows: Array) -> float:
        return len(rows)

    def intervals(self, sizes: Array) -> tuple[Array, Array]:
        """The real bounds on each group's count, with a row for each size."""
        return sizes[:, None] * self.low, sizes[:, None] * self.high

    def count_bounds(self, sizes: Array) -> tuple[Array, Array]:
        return whole_row_bounds(*self.intervals(sizes), sizes, starts=np.array([0]))

    def constraint(self, level: float) -> PartitionConstraint:
        least, most = self.count_bounds(np.array([level]))
        return PartitionConstraint(least[0], np.minimum(most[0], self.supply), int(level), must_fill=True)

    def envelope(self, lowest: float, highest: float) -> PartitionConstraint:
        if lowest == highest:
            return self.constraint(lowest)
        low, high = map(snapped, self.intervals(np.array([lowest, highest])))
        return PartitionConstraint(np.floor(low[0]).astype(np.int64), np.ceil(high[1]), int(highest))

    @cached_property
    def largest(self) -> float:  # type: ignore[override]
        return self.at_most(len(self.ground.groups)) or 0

    def check_initial(self) -> None:
        if not self.largest:
            group = int(np.argmax(self._initial / np.maximum(self.high, 1e-300)))
            raise ValueError(
                f"No fair selection contains initial: its {self._initial[group]} rows of group "
                f"{self.ground.labels[group]!r} need more rows of the other groups than there are. "
                "Shorten initial, or change shares."
            )

    def level_of(self, rows: Array) -> float:
        counts = self.ground.counts(rows)
        start = max(len(rows), 1, int(np.max((counts - 1) / np.maximum(self.high, 1e-12))))
        return self._first(range(start, self._most_supplied + 1), counts) or np.inf

    def at_most(self, level: float) -> float | None:
        highest = int(min(level, self._most_supplied))
        return self._first(range(highest, max(len(self.ground.initial), 1) - 1, -1), self._initial)

    def below(self, level: float) -> float | None:
        return self.at_most(level - 1)

    def above(self, level: float) -> float:
        return self.round_up(level + 1)

    def round_up(self, level: float) -> float:
        return self._first(range(max(1, int(np.ceil(level))), self._most_supplied + 1), self._initial) or level

    def check(self, size: int) -> None:
        nothing, labels, n_rows = np.zeros_like(self._initial), self.ground.labels, self.supply.sum()
        if size > n_rows:
            holder = f"{named('X')} has"
            if not self.ground.is_candidate.all():
                holder = advice(python="candidates holds", command="there are")
            raise self._too_many(size, f"{holder} only {n_rows} rows" if n_rows > 1 else f"{holder} only one sample")
        if self._first(range(size, size + 1), self._initial):
            return
        least, most = (bounds[0] for bounds in self.count_bounds(np.array([size])))
        if self._first(range(size, size + 1), nothing):
            group = int(np.argmax(self._initial - most if (self._initial > most).any() else self._initial - least))
            works = self.level_of(self.ground.initial)
            cure = f"raise n_samples to {works}" if size < works < np.inf else "change shares"
            raise ValueError(
                f"initial has {self._initial.sum()} rows, {self._initial[group]} of them in group {labels[group]!r}, "
                f"and no fair selection of {size} rows contains them. Shorten initial, or {cure}."
            )
        group = int(np.argmax(least - self.supply if (least > self.supply).any() else most - self.supply))
        needed = max(least[group], self.supply[group] + 1)
        noun = "rows" if self.ground.is_candidate.all() else "candidates"
        cause = f"group {labels[group]!r} has only {self.supply[group]} of the {needed} or more {noun} it needs"
        raise self._too_many(size, cause, f" Lower {named('n_samples')}, or use {setting('shares', 'balanced')}.")

    def _too_many(self, size: int, cause: str, cure: str = "") -> ValueError:
        largest = self._first(range(self._most_supplied, 0, -1), np.zeros_like(self._initial))
        return ValueError(
            f"Cannot select {setting('n_samples', size)} rows: {cause}. The largest size that works is {largest}.{cure}"
        )

    @cached_property
    def _most_supplied(self) -> int:
        return int(min(self.supply.sum(), np.min((self.supply + 1) / np.maximum(self.low, 1e-12)) + 1))

    def _first(self, sizes: range, counts: Array) -> int | None:
        """The first size at which a fair selection can contain these counts.

        Rounding lets one size fail between two that work, so they are tried in turn.
        """
        batch = 4
        while sizes:
            tried, sizes = np.array(sizes[:batch]), sizes[batch:]
            least, most = self.count_bounds(tried)
            least, most = np.maximum(least, counts), np.minimum(most, self.supply)
            works = (least <= most).all(axis=1) & (least.sum(axis=1) <= tried) & (most.sum(axis=1) >= tried)
            if works.any():
                return int(tried[works.argmax()])
            batch = min(4 * batch, 2**18 // len(counts) + 1)
        return None


class Balance:
    """Equal shares, except that a group too small for its share gives all its rows."""

    def __init__(self, available: Array) -> None:
        self._available, self._heights = available, np.unique(np.append(available, 0))
        self._sizes_at_heights = np.array([np.minimum(available, height).sum() for height in self._heights])

    def intervals(self, sizes: Array, tolerance: float) -> tuple[Array, Array]:
        height, whole = np.interp(sizes, self._sizes_at_heights, self._heights)[:, None], self._available
        low = np.where(whole <= snapped(height), whole, height * (1 - tolerance))
        return low, np.minimum(whole, height * (1 + tolerance))


class BalancedShares(FairShares):
    def __init__(self, ground: GroundSet, tolerance: float) -> None:
        n_groups = len(ground.labels)
        super().__init__(ground, np.zeros(n_groups), np.ones(n_groups))
        self.tolerance, self.is_owed_rows = tolerance, np.ones(n_groups, bool)
        self._balance = Balance(ground.sizes if ground.is_candidate.all() else ground.supply)

    def intervals(self, sizes: Array) -> tuple[Array, Array]:
        return self._balance.intervals(sizes, self.tolerance)


def whole_row_bounds(low: Array, high: Array, sizes: Array, starts: Array) -> tuple[Array, Array]:
    """Bounds on counts from real ones, with a row for each size. ``starts`` holds each column's first group."""
    low, high = snapped(low), snapped(high)
    # An interval that holds no whole number allows the one on either side.
    is_empty = np.ceil(low) > np.floor(high)
    least, most = np.ceil(low) - is_empty, np.floor(high) + is_empty
    # If a column's cannot add up to the size, all its bounds are rounded outward.
    fewest_rows, most_rows = np.add.reduceat(least, starts, axis=1), np.add.reduceat(most, starts, axis=1)
    outward = (fewest_rows > sizes[:, None]) | (most_rows < sizes[:, None])
    outward = np.repeat(outward, np.diff(starts, append=low.shape[1]), axis=1)
    return np.where(outward, np.floor(low), least).astype(np.int64), np.where(outward, np.ceil(high), most)


def snapped(counts: Array) -> Array:
    """Float error, as in 0.18 * 50, must not move a bound."""
    whole = np.rint(counts)
    return np.where(np.abs(counts - whole) <= 1e-9 + 1e-13 * whole, whole, counts)
