"""Runs moves in short slices, within an allowance of work.

Work is counted in modelled nanoseconds, never by the clock, so a search repeats exactly.
"""

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.oracle import HasSearchState, Oracle
from fairselect._core.values import Solution
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.search.moves import HasMoves, SetsSearchWork, new_record
from fairselect._solvers.search.plain import PlainMoves, query_cost
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress

_FULL_WORK = 1.5e9
_SLICES, _LONGEST_SLICE, _SLICE_COST = 32, 5e7, 5e4
_CACHED_ROWS, _SLOWEST_STEP = 3e5, 4.5
"""Steps take longer, up to this many times, once the arrays outgrow the cache."""


def allowance(problem: Problem) -> float:
    """The work of ``refine=1``: little on few rows, and about a second and a half on many."""
    work = min(_FULL_WORK, 2e5 * problem.n_rows + 1500 * problem.n_rows**2)
    if isinstance(problem.oracle, SetsSearchWork):
        return problem.oracle.search_work(work)
    return work / min(1 + problem.n_rows / _CACHED_ROWS, _SLOWEST_STEP)


def search_state(problem: Problem, rows: Array, promise: Array, work: float) -> tuple[Oracle, Array | None] | None:
    if isinstance(problem.oracle, HasSearchState):
        return problem.oracle.search_state(rows, promise, work)
    spare, problem.spare_state = problem.spare_state, None
    return spare[1] if spare and np.array_equal(spare[0], rows) else problem.oracle.at(rows), None


class LocalSearch:
    def __init__(self, selection: Selection, pool: Array | None, refine: float, seed: int) -> None:
        self.selection, self.pool = selection, pool
        state, unit = selection.state, allowance(selection.problem)
        self.moves = (
            state.moves(selection, seed) if isinstance(state, HasMoves) else PlainMoves(selection, seed, pool, unit)
        )
        self.record = new_record(selection)
        self.work = self.work_left = unit * refine
        self._query_cost = query_cost(selection, unit)
        self._slice = max(min(unit / _SLICES, _LONGEST_SLICE), 4 * self.moves.setup_cost)

    @classmethod
    def begin(
        cls, problem: Problem, constraint: PartitionConstraint, start: Solution, refine: float, seed: int
    ) -> "LocalSearch | None":
        """None if there is no work to spend, or nothing to change."""
        n_fixed = len(problem.ground.initial)
        is_settled = n_fixed == len(problem.ground.candidates) or (constraint.must_fill and constraint.size == n_fixed)
        if refine <= 0 or is_settled:
            return None
        gains = problem.opening_gains if problem.latest_gains is None else problem.latest_gains
        prepared = search_state(problem, start.rows, gains / problem.prices, allowance(problem) * refine)
        if prepared is None:
            return None
        begin_stage("Refining")
        state, pool = prepared
        return cls(Selection(problem, constraint, start.rows, state), pool, refine, seed)

    def best(self) -> Solution:
        return Solution(np.flatnonzero(self.record.mask), float(self.record.value[0]))

    def move_to(self, constraint: PartitionConstraint) -> None:
        """Go on from the current selection under another constraint, with a new record."""
        selection, problem = self.selection, self.selection.problem
        queries_before, version_before = problem.n_queries, selection.version
        selection.shrink_to(constraint)
        selection.forget_bounds()
        extend(selection, goal=np.finfo(float).max, candidates=self.pool)
        self.record = new_record(selection)
        bookkeeping = 2e5 + 30 * problem.n_rows + 300 * selection.size
        moving = (selection.version - version_before) * (3e4 + selection.state.traits.move_cost)
        querying = (problem.n_queries - queries_before) * (self._query_cost + 100)
        self.work_left -= bookkeeping + moving + querying

    def run(self, goal: float, patience: float = np.inf) -> bool:
        """Whether the record reached the goal, before the work or the patience ran out."""
        while self.record.value[0] < goal and self.work_left > 0 and patience > 0:
            self.selection.set_constraint(self.selection.constraint)  # sheds the rounding in what was spent
            spent = self.moves.advance(self.record, self._slice, goal) + self.moves.setup_cost + _SLICE_COST
            self.work_left, patience = self.work_left - spent, patience - spent
            show_progress(1 - self.work_left / self.work)
        return bool(self.record.value[0] >= goal)
