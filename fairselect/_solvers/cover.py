"""The smallest size or budget that reaches a target: a greedy cover, then local search under ever tighter levels."""

import numpy as np

from fairselect._core.constraint import ConstraintPath
from fairselect._core.oracle import HasFullCover
from fairselect._core.request import Target
from fairselect._core.values import Solution
from fairselect._solvers.greedy_cover import filled, greedy_cover, topped_up
from fairselect._solvers.maximize import improved, pruned
from fairselect._solvers.problem import Problem
from fairselect._solvers.search.driver import LocalSearch, allowance
from fairselect._utils.arrays import Array
from fairselect._utils.threads import begin_stage

_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.01, 0.1, 1e-4
"""By what fraction the level is lowered at a time. Below the shortest, it falls one notch at a time."""
_PATIENCE = 1 / 32
"""The part of the work of ``refine=1`` after which a stride counts as too long."""


def cover(problem: Problem, path: ConstraintPath, target: Target, refine: float, seed: int) -> Solution:
    """The smallest selection found that reaches the target, or else one of the highest value found."""
    begin_stage("Selecting")
    if target.value >= target.ceiling and (rows := _full_cover(problem, path, refine, seed)) is not None:
        return Solution(rows, target.ceiling)
    wanted = problem.just_below(min(target.value, target.ceiling))
    best = greedy_cover(problem, path, wanted)
    if problem.true_value(best) < wanted:
        best = max(best, problem.best_without_budget or best, key=problem.true_value)
    if problem.true_value(best) < wanted:
        refine /= 2  # half to reach the target, and half to shrink the result
        widest = path.constraint(path.largest)
        higher = improved(problem, widest, best, refine, seed, problem.goal_for(wanted, best))
        best = max(best, higher, key=problem.true_value)
        wanted = min(wanted, problem.just_below(problem.true_value(best)))
    best = filled(problem, path, best)
    return _refined(problem, path, best, wanted, refine, seed) if refine else best


def _full_cover(problem: Problem, path: ConstraintPath, refine: float, seed: int) -> Array | None:
    """The oracle's own, if that happens to meet the shares."""
    if not isinstance(problem.oracle, HasFullCover) or problem.ground.has_unequal_costs:
        return None
    rows = problem.oracle.full_cover(problem.ground, refine, seed)
    if rows is None or np.isinf(level := path.level_of(rows)):
        return None
    return rows if path.constraint(level).allows(problem.ground, rows) else None


def _refined(
    problem: Problem, path: ConstraintPath, best: Solution, wanted: float, refine: float, seed: int
) -> Solution:
    smaller = _shrunk(problem, path, best, problem.goal_for(wanted, best), refine, seed)
    smaller = topped_up(problem, path, filled(problem, path, smaller), wanted)
    if path.level_of(smaller.rows) < path.level_of(best.rows) and problem.true_value(smaller) >= wanted:
        best = smaller
    fewer = filled(problem, path, pruned(problem, path.constraint(path.largest), best, wanted))
    return fewer if len(fewer.rows) < len(best.rows) else best


def _shrunk(problem: Problem, path: ConstraintPath, start: Solution, goal: float, refine: float, seed: int) -> Solution:
    """Tighten the constraint and search until the goal holds again, in strides that grow while that comes easily."""
    best, level, stride = start, path.level_of(start.rows), _FIRST_STRIDE
    if path.below(level) is None:
        return start
    search = LocalSearch.begin(problem, path.constraint(level), start, refine, seed)
    while search and search.work_left > 0 and (next_below := path.below(level)) is not None:
        tighter = next_below
        if stride > _SHORTEST_STRIDE:
            tighter = min(next_below, path.at_most(level * (1 - stride)) or next_below)
        search.move_to(path.constraint(tighter))
        if search.run(goal, patience=np.inf if tighter == next_below else _PATIENCE * allowance(problem)):
            best, stride = search.best(), min(2 * stride, _LONGEST_STRIDE)
            level = min(tighter, path.level_of(best.rows))
        elif tighter == next_below:
            break
        else:
            stride /= 4
    # Rounding builds up over a long search, so a value that decides the result is worked out afresh.
    return best if best is start or problem.traits.surrogate else problem.solution(best.rows)
