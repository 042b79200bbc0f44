"""``algorithm="auto"`` with ``marginals=True``."""

from dataclasses import dataclass

import numpy as np

from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._constraints.marginal.shares import MarginalShares
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.request import Target
from fairselect._core.values import Solution
from fairselect._solvers.greedy import Rule, greedy
from fairselect._solvers.marginal.ranking import ranked
from fairselect._solvers.marginal.repair import exactly, repaired
from fairselect._solvers.marginal.search import searched
from fairselect._solvers.maximize import improved
from fairselect._solvers.problem import Problem
from fairselect._solvers.solver import LocalSearchSolver
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage

_POLISH = 0.25
"""Of ``refine``, for the objective's own moves within each combination."""
_EFFORT_PER_SIZE, _MOST_SIZES = 0.4, 10
_GROWTH, _CLOSE_ENOUGH, _FIRST_STRIDE = 1.25, 0.02, 0.08
_FEW_ROWS, _FAILURES_AMONG_FEW = 50, 4
"""Among few rows, rounding may let a smaller size do better than one that failed."""


@dataclass(frozen=True)
class MarginalSearch(LocalSearchSolver):
    """Greedy with no regard to shares, then an integer program that mends them, then swaps at a price."""

    def maximize(self, problem: Problem, constraint: MarginalConstraint) -> Solution:
        begin_stage("Selecting")
        return self._refined(problem, constraint, _first_solution(problem, constraint), self.refine)

    def cover(self, problem: Problem, path: MarginalShares, target: Target) -> Solution:
        begin_stage("Selecting")
        wanted = problem.just_below(min(target.value, target.ceiling))
        best = _first_cover(problem, path, wanted)
        if problem.true_value(best) < wanted:
            constraint, goal = path.constraint(len(best.rows)), problem.goal_for(wanted, best)
            best = self._refined(problem, constraint, best, self.refine, goal)
        return self._shrunk(problem, path, best, wanted) if self.refine and problem.true_value(best) >= wanted else best

    def rank(self, problem: Problem, rows: Array) -> Array:
        assert problem.ground.marginals
        return ranked(problem, problem.ground.marginals, rows)

    def _refined(
        self, problem: Problem, constraint: MarginalConstraint, start: Solution, refine: float, goal: float = np.inf
    ) -> Solution:
        if not refine or start.value >= goal:
            return start
        best = searched(problem, constraint, start, refine, self.seed, goal)
        if best.value < goal:
            best = improved(problem, exactly(problem.ground.counts(best.rows)), best, _POLISH * refine, self.seed, goal)
        # Rounding builds up over a long search, so the value that decides is worked out afresh.
        return start if best is start else max(start, problem.solution(best.rows), key=problem.true_value)

    def _shrunk(self, problem: Problem, path: MarginalShares, best: Solution, wanted: float) -> Solution:
        """Search at smaller sizes, in strides until one fails, and then by bisection."""
        failed: list[int] = []
        for _ in range(_MOST_SIZES):
            if (size := _next_size(path, len(best.rows), failed)) is None:
                break
            constraint, goal = path.constraint(size), problem.goal_for(wanted, best)
            start = repaired(problem, constraint, best.rows, _latest_gains(problem))
            trial = self._refined(problem, constraint, start, _EFFORT_PER_SIZE * self.refine, goal)
            if problem.true_value(trial) >= wanted:
                best = trial
            else:
                failed.append(size)
        return best


def _first_solution(problem: Problem, constraint: MarginalConstraint) -> Solution:
    anything = PartitionConstraint(np.zeros(problem.n_groups, np.int64), constraint.most_picks, constraint.size, True)
    return repaired(problem, constraint, greedy(problem, anything, Rule()).rows, _latest_gains(problem))


def _first_cover(problem: Problem, path: MarginalShares, wanted: float) -> Solution:
    """A small selection that reaches the target without search, or else the one of the highest value."""
    free = greedy(problem, PartitionConstraint.unlimited(problem.n_groups), Rule(), wanted).rows
    tried: list[Solution] = []
    too_small, aim, best = path.smallest - 1, len(free), None
    while size := _size_between(path, too_small, aim, len(best.rows) if best else int(path.largest) + 1):
        trial = _first_solution(problem, path.constraint(size))
        if problem.true_value(trial) >= wanted:
            best = trial
        else:
            too_small, tried = size, [max([*tried, trial], key=problem.true_value)]
        if best and len(best.rows) <= (1 + _CLOSE_ENOUGH) * max(too_small, len(free)):
            break
        aim = (max(too_small, len(free)) + len(best.rows)) // 2 if best else int(_GROWTH * size) + 1
    return best or tried[0]


def _next_size(path: MarginalShares, reached: int, failed: list[int]) -> int | None:
    failed = [size for size in failed if size < reached]
    if not failed:
        return _size_between(path, path.smallest - 1, int(reached * (1 - _FIRST_STRIDE)), reached)
    size = _size_between(path, max(failed), (max(failed) + reached) // 2, reached)
    if size is None and reached <= _FEW_ROWS and len(failed) < _FAILURES_AMONG_FEW:
        return _size_between(path, path.smallest - 1, min(failed) - 1, min(failed))
    return size


def _size_between(path: MarginalShares, above: int, aim: int, below: int) -> int | None:
    """A size that works, strictly between two others: the first from ``aim`` upward, or else downward."""
    if above + 1 >= below:
        return None
    aim = int(np.clip(aim, above + 1, below - 1))
    ranges = (aim, below - 1), (aim, above + 1), (above + 1, below - 1)  # a hunt may give up, so try from below too
    return next((size for first, last in ranges for size in path.working_sizes(first, last)), None)


def _latest_gains(problem: Problem) -> Array:
    return problem.opening_gains if problem.latest_gains is None else problem.latest_gains
