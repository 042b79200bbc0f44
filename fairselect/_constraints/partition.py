"""One constraint that serves all four selectors, and the ledger that tracks a selection under it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairselect._utils.arrays import Array
from fairselect._utils.compiling import compiled, uncounted

SIZE, CLAIMED, MAX_SIZE = range(3)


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
        return cls(np.zeros(len(cap), np.int64), np.asarray(cap, float), 2**62, must_fill)

    def allows(self, ground: "GroundSet", rows: Array) -> bool:
        claimed = np.maximum(ground.counts(rows), self.low).sum()
        return bool(claimed <= self.size and (ground.spent(rows) <= self.cap).all())


@dataclass(frozen=True)
class GroundSet:
    groups: Array
    labels: list[object]
    costs: Array
    initial: Array
    sizes: Array
    """Rows in each group of the whole data, of which ``groups`` may list only the candidates."""

    def counts(self, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(self.groups[rows], minlength=len(self.labels))

    def spent(self, rows: Array | slice = slice(None)) -> Array:
        return np.bincount(self.groups[rows], self.costs[rows], len(self.labels)).astype(float)


class ConstraintPath(ABC):
    """A limit for each scale, which is a size or a budget. A cover seeks the smallest scale."""

    ground: GroundSet
    largest: float
    is_owed_rows: Array
    """The groups whose share is positive."""

    def measure(self, rows: Array) -> float:
        """The size or budget to report for a result."""
        return self.level_of(rows)

    @abstractmethod
    def constraint(self, level: float) -> PartitionConstraint: ...

    @abstractmethod
    def level_of(self, rows: Array) -> float:
        """The smallest scale whose limit allows these rows; infinite if there is none."""

    @abstractmethod
    def at_most(self, level: float) -> float | None:
        """The largest scale up to this one that allows ``initial``."""

    @abstractmethod
    def below(self, level: float) -> float | None:
        """The same, strictly below."""

    @abstractmethod
    def above(self, level: float) -> float:
        """A selection of more than this scale has at least the result."""

    @abstractmethod
    def envelope(self, lowest: float, highest: float) -> PartitionConstraint:
        """A limit that allows whatever any scale in this range allows."""

    @abstractmethod
    def round_up(self, level: float) -> float:
        """A selection of at least this scale has at least the result."""


class Usage(NamedTuple):
    groups: Array
    costs: Array
    low: Array
    cap: Array
    counts: Array
    spent: Array
    members: Array
    """The first ``tally[SIZE]`` entries are the selected rows, ``initial`` first."""
    slot: Array
    """Each row's place in ``members``, or -1."""
    tally: Array
    """``CLAIMED`` counts the places that are taken or reserved."""


def new_usage(ground: GroundSet, constraint: PartitionConstraint) -> Usage:
    n_rows, n_groups = len(ground.groups), len(ground.labels)
    return Usage(
        ground.groups, ground.costs, constraint.low, constraint.cap, np.zeros(n_groups, np.int64), np.zeros(n_groups),
        np.empty(n_rows, np.int64), np.full(n_rows, -1), np.array([0, constraint.low.sum(), constraint.size]),
    )  # fmt: skip


def under_constraint(usage: Usage, constraint: PartitionConstraint) -> Usage:
    """The same selection under another limit, which it may exceed. Sums afresh, to shed rounding."""
    rows = usage.members[: usage.tally[SIZE]]
    usage.spent[:] = np.bincount(usage.groups[rows], usage.costs[rows], len(usage.spent))
    usage.tally[CLAIMED], usage.tally[MAX_SIZE] = np.maximum(usage.counts, constraint.low).sum(), constraint.size
    return usage._replace(low=constraint.low, cap=constraint.cap)


@uncounted
def add_row(usage: Usage, row: int) -> None:
    group, size = usage.groups[row], usage.tally[SIZE]
    usage.tally[CLAIMED] += usage.counts[group] >= usage.low[group]
    usage.counts[group] += 1
    usage.spent[group] += usage.costs[row]
    usage.members[size], usage.slot[row], usage.tally[SIZE] = row, size, size + 1


@uncounted
def remove_row(usage: Usage, row: int) -> None:
    group, size = usage.groups[row], usage.tally[SIZE] - 1
    usage.counts[group] -= 1
    usage.spent[group] = usage.spent[group] - usage.costs[row] if usage.counts[group] else 0.0
    usage.tally[CLAIMED] -= usage.counts[group] >= usage.low[group]
    last, slot = usage.members[size], usage.slot[row]
    usage.members[slot], usage.slot[last] = last, slot
    usage.slot[row], usage.tally[SIZE] = -1, size


@uncounted
def can_add(usage: Usage, row: int) -> bool:
    group = usage.groups[row]
    has_place = (usage.tally[CLAIMED] < usage.tally[MAX_SIZE]) | (usage.counts[group] < usage.low[group])
    return has_place & (usage.slot[row] < 0) & (usage.spent[group] + usage.costs[row] <= usage.cap[group])


@uncounted
def can_swap(usage: Usage, row: int, leaving: int) -> bool:
    group, other = usage.groups[row], usage.groups[leaving]
    same = group == other
    frees_place = same | (usage.counts[other] > usage.low[other])
    has_place = (usage.tally[CLAIMED] < usage.tally[MAX_SIZE]) | (usage.counts[group] < usage.low[group])
    spent = usage.spent[group] + usage.costs[row] - same * usage.costs[leaving]
    return (has_place | frees_place) & (spent <= usage.cap[group])


@uncounted
def relieves(usage: Usage, row: int) -> bool:
    """Whether releasing this selected row brings an exceeded limit closer."""
    group = usage.groups[row]
    is_crowding = (usage.tally[CLAIMED] > usage.tally[MAX_SIZE]) & (usage.counts[group] > usage.low[group])
    return is_crowding | ((usage.spent[group] > usage.cap[group]) & (usage.costs[row] > 0))


@compiled
def addable(usage: Usage, rows: Array) -> Array:
    kept, count = np.empty_like(rows), 0
    for row in rows:
        kept[count] = row
        count += can_add(usage, row)
    return kept[:count]
