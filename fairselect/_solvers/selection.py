"""A problem, and a selection in progress."""

import heapq
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import (
    SIZE,
    GroundSet,
    PartitionConstraint,
    add_row,
    new_usage,
    relieves,
    remove_row,
    under_constraint,
)
from fairselect._utils.arrays import Array
from fairselect.objectives._base import Oracle

# Dividing by this ranks free rows first, and among themselves by gain.
FREE = 1e-200


class Solution(NamedTuple):
    rows: Array
    value: float


class Problem:
    def __init__(self, oracle: Oracle, ground: GroundSet) -> None:
        self.oracle, self.ground = oracle, ground
        self.n_rows, self.n_groups = len(ground.groups), len(ground.labels)
        self.prices = np.maximum(ground.costs, FREE)
        self.n_queries = 0
        self.latest_gains: Array | None = None
        """Gain bounds at the end of the last greedy run: a hint at which rows were runners-up."""
        self.latest_order = np.empty(0, np.int64)
        self._true_values: dict[bytes, float] = {}

    @cached_property
    def opening_gains(self) -> Array:
        """Each row's gain on top of ``initial``, which bounds all its later gains."""
        gains, others = np.zeros(self.n_rows), np.delete(np.arange(self.n_rows), self.ground.initial)
        gains[others] = self.oracle.at(self.ground.initial).gains(others)
        self.n_queries += len(others)
        return gains

    def true_value(self, found: Solution) -> float:
        if not self.oracle.approximate:
            return found.value
        key = np.sort(found.rows).tobytes()
        if key not in self._true_values:
            self._true_values[key] = self.oracle.evaluate(found.rows).value
        return self._true_values[key]


class Selection:
    """An objective's state and a ledger that move together, with an upper bound on each row's gain."""

    def __init__(
        self, problem: Problem, constraint: PartitionConstraint, rows: Iterable[int] = (), state: Oracle | None = None
    ) -> None:
        """Holds ``initial`` and ``rows``. A given ``state`` must hold them already."""
        self.problem, self.constraint = problem, constraint
        self.usage = new_usage(problem.ground, constraint)
        self.n_fixed = len(problem.ground.initial)
        for row in dict.fromkeys([*problem.ground.initial, *rows]):
            add_row(self.usage, row)
        self.state = state or problem.oracle.at(self.rows)
        self.bounds = problem.opening_gains.copy()
        self.version = self.size - self.n_fixed
        self.stamps = np.zeros(problem.n_rows, np.int64)
        """A row's bound is its exact gain while its stamp equals ``version``."""

    @property
    def size(self) -> int:
        return int(self.usage.tally[SIZE])

    @property
    def rows(self) -> Array:
        return self.usage.members[: self.size].copy()

    @property
    def value(self) -> float:
        return self.state.value

    def found(self) -> Solution:
        return Solution(self.rows, self.value)

    def measure(self, rows: Array) -> Array:
        gains = self.bounds[rows] = self.state.gains(rows)
        self.problem.n_queries += len(rows)
        return gains

    def add(self, row: int) -> None:
        self.state.add(row)
        add_row(self.usage, row)
        self.version += 1

    def remove(self, row: int) -> None:
        """Gains may grow, so call `forget_bounds` before the next lazy step."""
        self.state.remove(row)
        remove_row(self.usage, row)
        self.version += 1

    def forget_bounds(self) -> None:
        self.bounds[:] = self.problem.opening_gains
        self.version += 1

    def fits_within(self, constraint: PartitionConstraint) -> bool:
        claimed = np.maximum(self.usage.counts, constraint.low).sum()
        return bool(claimed <= constraint.size and (self.usage.spent <= constraint.cap).all())

    def set_constraint(self, constraint: PartitionConstraint) -> None:
        self.constraint, self.usage = constraint, under_constraint(self.usage, constraint)

    def shrink_to(self, constraint: PartitionConstraint) -> None:
        """Drop the rows that lose least for their cost, until the limit holds."""
        self.set_constraint(constraint)
        rows, prices = self.rows[self.n_fixed :], self.problem.prices
        queue = list(zip((self.state.losses(rows) / prices[rows]).tolist(), rows.tolist(), strict=True))
        heapq.heapify(queue)
        while queue and not self.fits_within(constraint):
            _, row = heapq.heappop(queue)
            if relieves(self.usage, row):
                loss = self.state.losses(np.array([row]))[0] / prices[row]
                if queue and loss > queue[0][0]:
                    heapq.heappush(queue, (loss, row))
                else:
                    self.remove(row)
