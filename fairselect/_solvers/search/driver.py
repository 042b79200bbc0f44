"""Runs moves in short slices, within an allowance of work.

Work is counted in modelled nanoseconds, never by the clock, so a search repeats exactly.
"""

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._solvers.greedy import extend
from fairselect._solvers.search.moves import Moves, new_record
from fairselect._solvers.search.plain import PlainMoves, query_cost
from fairselect._solvers.selection import Problem, Selection, Solution
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage, show_progress
from fairselect.objectives._facility_location.moves import FacilityMoves
from fairselect.objectives._facility_location.oracle import FacilityOracle
from fairselect.objectives._graph_cut.moves import CutMoves
from fairselect.objectives._graph_cut.objective import CutOracle
from fairselect.objectives._set_cover.moves import CoverMoves
from fairselect.objectives._set_cover.objective import CoverOracle

_FULL_WORK = 1.5e9
_COMPILED_MOVES: dict[type, type[Moves]] = {
    CoverOracle: CoverMoves,
    CutOracle: CutMoves,
    FacilityOracle: FacilityMoves,
}


def allowance(problem: Problem, n_selected: int) -> float:
    """The work of ``refine=1``: little on few rows, and a few passes over a large graph."""
    work = min(_FULL_WORK, 2e5 * problem.n_rows + 1500 * problem.n_rows**2)
    if isinstance(problem.oracle, FacilityOracle):
        # Swaps settle within a few passes, and further ones repay little.
        one_pass = problem.n_rows * (problem.oracle.query_cost or 0)
        return max(min(work, 3e7 + 40 * one_pass), 3 * one_pass if problem.oracle.approximate else 0)
    return work / min(1 + problem.n_rows / 3e5, 4.5)  # steps take longer once the arrays outgrow the cache


class LocalSearch:
    def __init__(self, selection: Selection, pool: Array | None, work: float, unit: float, seed: int) -> None:
        self.selection, self.pool = selection, pool
        kind = next((moves for oracle, moves in _COMPILED_MOVES.items() if isinstance(selection.state, oracle)), None)
        self.moves = kind(selection, seed) if kind else PlainMoves(selection, seed, pool, unit)
        self.record = new_record(selection)
        self.work = self.work_left = work
        self._query_cost = query_cost(selection, unit)
        self._slice = max(min(unit / 32, 5e7), 4 * self.moves.setup_cost)

    @classmethod
    def begin(
        cls, problem: Problem, constraint: PartitionConstraint, start: Solution, work: float, seed: int
    ) -> "LocalSearch | None":
        """None if there is no work to spend, or nothing to change."""
        if work <= 0 or len(problem.ground.initial) == problem.n_rows:
            return None
        if constraint.must_fill and constraint.size == len(problem.ground.initial):
            return None
        hints = problem.opening_gains if problem.latest_gains is None else problem.latest_gains
        prepared = problem.oracle.for_search(start.rows, hints / problem.prices, work)
        if prepared is None:
            return None
        begin_stage("Refining")
        state, pool = prepared
        return cls(
            Selection(problem, constraint, start.rows, state),
            pool,
            work,
            allowance(problem, len(start.rows)),
            seed,
        )

    @property
    def progress(self) -> float:
        return 1 - self.work_left / self.work

    def best(self) -> Solution:
        return Solution(np.flatnonzero(self.record.mask), float(self.record.value[0]))

    def move_to(self, constraint: PartitionConstraint) -> None:
        """Go on from the current selection under another limit, with a new record."""
        selection, problem = self.selection, self.selection.problem
        queries, version = problem.n_queries, selection.version
        selection.shrink_to(constraint)
        selection.forget_bounds()
        extend(selection, goal=np.finfo(float).max, candidates=self.pool)
        self.record = new_record(selection)
        self.work_left -= (
            2e5 + 30 * problem.n_rows + (selection.version - version) * (3e4 + selection.state.move_cost)
            + (problem.n_queries - queries) * (self._query_cost + 100) + selection.size * 300
        )  # fmt: skip

    def run(self, goal: float, patience: float = np.inf) -> bool:
        """Whether the record reached the goal, before the work or the patience ran out."""
        while self.record.value[0] < goal and self.work_left > 0 and patience > 0:
            self.selection.set_constraint(self.selection.constraint)
            spent = self.moves.advance(self.record, self._slice, goal) + self.moves.setup_cost + 5e4
            self.work_left, patience = self.work_left - spent, patience - spent
            show_progress(self.progress)
        return bool(self.record.value[0] >= goal)
