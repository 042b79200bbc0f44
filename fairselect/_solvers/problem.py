"""An objective on a ground set, and what solvers remember about it between runs."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fairselect._constraints.partition import FREE
from fairselect._core.ground_set import GroundSet
from fairselect._core.oracle import HasEstimate, Oracle
from fairselect._core.values import Solution
from fairselect._utils.arrays import Array


class Problem:
    def __init__(self, oracle: Oracle, ground: GroundSet) -> None:
        self.oracle, self.traits, self.ground = oracle, oracle.traits, ground
        self.n_rows, self.n_groups = len(ground.groups), len(ground.labels)
        self.prices = np.maximum(ground.costs, FREE)
        self.n_queries = 0
        self.latest_gains: Array | None = None
        """Gain bounds at the end of the last greedy run: a hint at which rows were runners-up."""
        self.latest_order = np.empty(0, np.int64)
        self.spare_state: tuple[Array, Oracle] | None = None
        """The last greedy run's rows and state, which a search may take over."""
        self.best_without_budget: Solution | None = None
        """Where coverage 1 lies, if the objective is not monotone and a search has found it."""
        self._true_values: dict[bytes, float] = {}

    @cached_property
    def opening_gains(self) -> Array:
        """Each candidate's gain on top of ``initial``, which bounds all its later gains."""
        gains, others = np.zeros(self.n_rows), self.candidates_besides(self.ground.initial)
        gains[others] = self.oracle.at(self.ground.initial).gains(others)
        self.n_queries += len(others)
        return gains

    def candidates_besides(self, rows: Array) -> Array:
        is_open = self.ground.is_candidate.copy()
        is_open[rows] = False
        return np.flatnonzero(is_open)

    def solution(self, rows: Array) -> Solution:
        return Solution(rows, self.oracle.at(rows).value)

    def true_value(self, solution: Solution) -> float:
        if not self.traits.surrogate:
            return solution.value
        key = np.sort(solution.rows).tobytes()
        if key not in self._true_values:
            self._true_values[key] = self.oracle.evaluate(solution.rows).value
        return self._true_values[key]

    def best_of(self, solutions: Sequence[Solution]) -> Solution:
        """The first with the highest true value."""
        if len(solutions) == 1:
            return solutions[0]
        if self.traits.surrogate and isinstance(oracle := self.oracle, HasEstimate):
            return max(solutions, key=lambda solution: oracle.estimate(solution.rows))
        return max(solutions, key=self.true_value)

    def goal_for(self, target: float, solution: Solution) -> float:
        """The oracle's value that means the true target, for selections near this one."""
        return target - self.true_value(solution) + solution.value

    def just_below(self, value: float) -> float:
        """A goal that rounding cannot put out of reach of a selection with this value."""
        return value - self.oracle.tolerance(value) / 2
