"""A problem, and a selection in progress."""

import heapq
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairselect._constraints.limit import (
    SIZE,
    Limit,
    Population,
    hold,
    new_ledger,
    release,
    relieves,
    under_limit,
)
from fairselect._data import Array
from fairselect.objectives._base import Oracle

# Dividing by this ranks free rows first, and among themselves by gain.
FREE = 1e-200


class Found(NamedTuple):
    rows: Array
    value: float


class Problem:
    def __init__(self, oracle: Oracle, population: Population) -> None:
        self.oracle, self.population = oracle, population
        self.n_rows, self.n_groups = len(population.groups), len(population.labels)
        self.prices = np.maximum(population.costs, FREE)
        self.n_queries = 0
        self.latest_gains: Array | None = None
        """Gain bounds at the end of the last greedy run: a hint at which rows were runners-up."""
        self.latest_order = np.empty(0, np.int64)
        self._true_values: dict[bytes, float] = {}

    @cached_property
    def opening_gains(self) -> Array:
        """Each row's gain on top of ``initial``, which bounds all its later gains."""
        gains, others = np.zeros(self.n_rows), np.delete(np.arange(self.n_rows), self.population.initial)
        gains[others] = self.oracle.at(self.population.initial).gains(others)
        self.n_queries += len(others)
        return gains

    def true_value(self, found: Found) -> float:
        if not self.oracle.approximate:
            return found.value
        key = np.sort(found.rows).tobytes()
        if key not in self._true_values:
            self._true_values[key] = self.oracle.evaluate(found.rows).value
        return self._true_values[key]


class Selection:
    """An objective's state and a ledger that move together, with an upper bound on each row's gain."""

    def __init__(self, problem: Problem, limit: Limit, rows: Iterable[int] = (), state: Oracle | None = None) -> None:
        """Holds ``initial`` and ``rows``. A given ``state`` must hold them already."""
        self.problem, self.limit = problem, limit
        self.ledger = new_ledger(problem.population, limit)
        self.n_fixed = len(problem.population.initial)
        for row in dict.fromkeys([*problem.population.initial, *rows]):
            hold(self.ledger, row)
        self.state = state or problem.oracle.at(self.rows)
        self.bounds = problem.opening_gains.copy()
        self.version = self.size - self.n_fixed
        self.stamps = np.zeros(problem.n_rows, np.int64)
        """A row's bound is its exact gain while its stamp equals ``version``."""

    @property
    def size(self) -> int:
        return int(self.ledger.tally[SIZE])

    @property
    def rows(self) -> Array:
        return self.ledger.members[: self.size].copy()

    @property
    def value(self) -> float:
        return self.state.value

    def found(self) -> Found:
        return Found(self.rows, self.value)

    def measure(self, rows: Array) -> Array:
        gains = self.bounds[rows] = self.state.gains(rows)
        self.problem.n_queries += len(rows)
        return gains

    def add(self, row: int) -> None:
        self.state.add(row)
        hold(self.ledger, row)
        self.version += 1

    def remove(self, row: int) -> None:
        """Gains may grow, so call `forget_bounds` before the next lazy step."""
        self.state.remove(row)
        release(self.ledger, row)
        self.version += 1

    def forget_bounds(self) -> None:
        self.bounds[:] = self.problem.opening_gains
        self.version += 1

    def fits_within(self, limit: Limit) -> bool:
        claimed = np.maximum(self.ledger.counts, limit.low).sum()
        return bool(claimed <= limit.size and (self.ledger.spent <= limit.cap).all())

    def set_limit(self, limit: Limit) -> None:
        self.limit, self.ledger = limit, under_limit(self.ledger, limit)

    def shrink_to(self, limit: Limit) -> None:
        """Drop the rows that lose least for their cost, until the limit holds."""
        self.set_limit(limit)
        rows, prices = self.rows[self.n_fixed :], self.problem.prices
        queue = list(zip((self.state.losses(rows) / prices[rows]).tolist(), rows.tolist(), strict=True))
        heapq.heapify(queue)
        while queue and not self.fits_within(limit):
            _, row = heapq.heappop(queue)
            if relieves(self.ledger, row):
                loss = self.state.losses(np.array([row]))[0] / prices[row]
                if queue and loss > queue[0][0]:
                    heapq.heappush(queue, (loss, row))
                else:
                    self.remove(row)
