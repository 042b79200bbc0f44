"""One constraint that serves all four selectors, and the ledger that tracks a selection under it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairselect._compile import compiled, uncounted
from fairselect._data import Array

SIZE, CLAIMED, MAX_SIZE = range(3)


@dataclass(frozen=True)
class Limit:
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
    def of_caps(cls, cap: Array, must_fill: bool = False) -> "Limit":
        return cls(np.zeros(len(cap), np.int64), np.asarray(cap, float), 2**62, must_fill)

    def allows(self, population: "Population", rows: Array) -> bool:
        claimed = np.maximum(population.counts(rows), self.low).sum()
        return bool(claimed <= self.size and (population.spent(rows) <= self.cap).all())


@dataclass(frozen=True)
class Population:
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


class Family(ABC):
    """A limit for each scale, which is a size or a budget. A cover seeks the smallest scale."""

    population: Population
    largest: float
    is_owed_rows: Array
    """The groups whose share is positive."""

    def measure(self, rows: Array) -> float:
        """The size or budget to report for a result."""
        return self.scale_of(rows)

    @abstractmethod
    def limit(self, scale: float) -> Limit: ...

    @abstractmethod
    def scale_of(self, rows: Array) -> float:
        """The smallest scale whose limit allows these rows; infinite if there is none."""

    @abstractmethod
    def at_most(self, scale: float) -> float | None:
        """The largest scale up to this one that allows ``initial``."""

    @abstractmethod
    def below(self, scale: float) -> float | None:
        """The same, strictly below."""

    @abstractmethod
    def above(self, scale: float) -> float:
        """A selection of more than this scale has at least the result."""

    @abstractmethod
    def envelope(self, lowest: float, highest: float) -> Limit:
        """A limit that allows whatever any scale in this range allows."""

    @abstractmethod
    def round_up(self, scale: float) -> float:
        """A selection of at least this scale has at least the result."""


class Ledger(NamedTuple):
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


def new_ledger(population: Population, limit: Limit) -> Ledger:
    n_rows, n_groups = len(population.groups), len(population.labels)
    return Ledger(
        population.groups, population.costs, limit.low, limit.cap, np.zeros(n_groups, np.int64), np.zeros(n_groups),
        np.empty(n_rows, np.int64), np.full(n_rows, -1), np.array([0, limit.low.sum(), limit.size]),
    )  # fmt: skip


def under_limit(ledger: Ledger, limit: Limit) -> Ledger:
    """The same selection under another limit, which it may exceed. Sums afresh, to shed rounding."""
    rows = ledger.members[: ledger.tally[SIZE]]
    ledger.spent[:] = np.bincount(ledger.groups[rows], ledger.costs[rows], len(ledger.spent))
    ledger.tally[CLAIMED], ledger.tally[MAX_SIZE] = np.maximum(ledger.counts, limit.low).sum(), limit.size
    return ledger._replace(low=limit.low, cap=limit.cap)


@uncounted
def hold(ledger: Ledger, row: int) -> None:
    group, size = ledger.groups[row], ledger.tally[SIZE]
    ledger.tally[CLAIMED] += ledger.counts[group] >= ledger.low[group]
    ledger.counts[group] += 1
    ledger.spent[group] += ledger.costs[row]
    ledger.members[size], ledger.slot[row], ledger.tally[SIZE] = row, size, size + 1


@uncounted
def release(ledger: Ledger, row: int) -> None:
    group, size = ledger.groups[row], ledger.tally[SIZE] - 1
    ledger.counts[group] -= 1
    ledger.spent[group] = ledger.spent[group] - ledger.costs[row] if ledger.counts[group] else 0.0
    ledger.tally[CLAIMED] -= ledger.counts[group] >= ledger.low[group]
    last, slot = ledger.members[size], ledger.slot[row]
    ledger.members[slot], ledger.slot[last] = last, slot
    ledger.slot[row], ledger.tally[SIZE] = -1, size


@uncounted
def fits(ledger: Ledger, row: int) -> bool:
    group = ledger.groups[row]
    has_place = (ledger.tally[CLAIMED] < ledger.tally[MAX_SIZE]) | (ledger.counts[group] < ledger.low[group])
    return has_place & (ledger.slot[row] < 0) & (ledger.spent[group] + ledger.costs[row] <= ledger.cap[group])


@uncounted
def fits_instead(ledger: Ledger, row: int, leaving: int) -> bool:
    group, other = ledger.groups[row], ledger.groups[leaving]
    same = group == other
    frees_place = same | (ledger.counts[other] > ledger.low[other])
    has_place = (ledger.tally[CLAIMED] < ledger.tally[MAX_SIZE]) | (ledger.counts[group] < ledger.low[group])
    spent = ledger.spent[group] + ledger.costs[row] - same * ledger.costs[leaving]
    return (has_place | frees_place) & (spent <= ledger.cap[group])


@uncounted
def relieves(ledger: Ledger, row: int) -> bool:
    """Whether releasing this selected row brings an exceeded limit closer."""
    group = ledger.groups[row]
    is_crowding = (ledger.tally[CLAIMED] > ledger.tally[MAX_SIZE]) & (ledger.counts[group] > ledger.low[group])
    return is_crowding | ((ledger.spent[group] > ledger.cap[group]) & (ledger.costs[row] > 0))


@compiled
def fitting(ledger: Ledger, rows: Array) -> Array:
    kept, count = np.empty_like(rows), 0
    for row in rows:
        kept[count] = row
        count += fits(ledger, row)
    return kept[:count]
