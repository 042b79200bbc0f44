"""A selection in progress."""

import heapq
from collections.abc import Iterable

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._constraints.usage import add_row, addable, relieves, remove_row, selected_rows
from fairselect._core.oracle import Oracle
from fairselect._core.values import Solution
from fairselect._solvers.problem import Problem
from fairselect._utils.arrays import Array


class Selection:
    """An objective's state and a constraint's usage that move together, with an upper bound on each row's gain."""

    def __init__(
        self, problem: Problem, constraint: PartitionConstraint, rows: Iterable[int] = (), state: Oracle | None = None
    ) -> None:
        """Holds ``initial`` and ``rows``. A given ``state`` must hold them already."""
        self.problem, self.constraint = problem, constraint
        self.usage = constraint.tracker(problem.ground)
        self.n_fixed = len(problem.ground.initial)
        for row in dict.fromkeys([*problem.ground.initial, *rows]):
            add_row(self.usage, row)
        self.state = state or problem.oracle.at(self.rows)
        self.bounds = problem.opening_gains.copy()
        self.version = self.size - self.n_fixed
        self.stamps = np.zeros(problem.n_rows, np.int64)
        """A row's bound is its exact gain while its stamp equals ``version``."""

    @classmethod
    def unlimited(cls, problem: Problem) -> "Selection":
        return cls(problem, PartitionConstraint.unlimited(problem.n_groups))

    @property
    def size(self) -> int:
        return len(selected_rows(self.usage))

    @property
    def rows(self) -> Array:
        return selected_rows(self.usage).copy()

    @property
    def free_rows(self) -> Array:
        """The selected rows that may leave: all but ``initial``."""
        return selected_rows(self.usage)[self.n_fixed :].copy()

    @property
    def value(self) -> float:
        return self.state.value

    def solution(self) -> Solution:
        return Solution(self.rows, self.value)

    def addable(self, rows: Array | None = None) -> Array:
        """Those of the rows, or of all candidates, that the constraint has room for."""
        return addable(self.usage, self.problem.ground.candidates if rows is None else rows)

    def spent_by(self, group: int) -> float:
        return self.usage.spent[group]

    def fraction_spent(self) -> float:
        return self.usage.spent.sum() / self.constraint.capacity if self.constraint.capacity else 1.0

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

    def loss_of(self, row: int) -> float:
        return self.state.losses(np.array([row]))[0]

    def forget_bounds(self) -> None:
        self.bounds[:] = self.problem.opening_gains
        self.version += 1

    def fits_within(self, constraint: PartitionConstraint) -> bool:
        return constraint.allows_usage(self.usage)

    def set_constraint(self, constraint: PartitionConstraint) -> None:
        self.constraint, self.usage = constraint, constraint.take_over(self.usage)

    def shrink_to(self, constraint: PartitionConstraint) -> None:
        """Drop the rows that lose least for their cost, until the constraint holds."""
        self.set_constraint(constraint)
        rows, prices = self.free_rows, self.problem.prices
        queue = list(zip((self.state.losses(rows) / prices[rows]).tolist(), rows.tolist(), strict=True))
        heapq.heapify(queue)
        while queue and not self.fits_within(constraint):
            _, row = heapq.heappop(queue)
            if not relieves(self.usage, row):
                continue
            loss = self.loss_of(row) / prices[row]
            if queue and loss > queue[0][0]:
                heapq.heappush(queue, (loss, row))
            else:
                self.remove(row)
