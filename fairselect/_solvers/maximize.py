"""The highest value within a constraint: greedy, then local search."""

from collections.abc import Sequence

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.values import Solution
from fairselect._solvers.greedy import extend, greedy, rules_for
from fairselect._solvers.problem import Problem
from fairselect._solvers.search.driver import LocalSearch, allowance, search_state
from fairselect._solvers.selection import Selection
from fairselect._utils.threads import begin_stage

_NEGLIGIBLE = 1e-3
"""Of the oracle's tolerance: a search that gains less has only moved by rounding."""


def maximize(
    problem: Problem, constraint: PartitionConstraint, refine: float, seed: int, starts: Sequence[Solution] = ()
) -> Solution:
    begin_stage("Selecting")
    solutions = [*(greedy(problem, constraint, rule) for rule in rules_for(problem)), *starts]
    start = problem.best_of(solutions)
    refined = improved(problem, constraint, start, refine, seed)
    best = start if refined is start else problem.best_of([start, refined])
    return pruned(problem, constraint, best, np.inf) if refine and not constraint.must_fill else best


def improved(
    problem: Problem, constraint: PartitionConstraint, start: Solution, refine: float, seed: int, goal: float = np.inf
) -> Solution:
    """The result of a local search, or ``start`` itself if that finds nothing better."""
    search = LocalSearch.begin(problem, constraint, start, refine, seed)
    if search is None:
        return start
    search.run(goal)
    best = search.best()
    if best.value <= start.value + _NEGLIGIBLE * problem.oracle.tolerance(start.value):
        return start
    return completed(problem, constraint, best)


def completed(problem: Problem, constraint: PartitionConstraint, solution: Solution) -> Solution:
    """With the rows that a constraint which must be filled still asks for."""
    if not constraint.must_fill or len(solution.rows) >= constraint.capacity:
        return solution
    selection = Selection(problem, constraint, solution.rows)
    extend(selection)
    return selection.solution()


def pruned(problem: Problem, constraint: PartitionConstraint, solution: Solution, target: float) -> Solution:
    """Without the rows that the value does not need, or the target if that is lower."""
    if not len(solution.rows):
        return solution
    problem.spare_state = None  # a new state has the least rounding in its losses
    prepared = search_state(problem, solution.rows, problem.opening_gains, allowance(problem) / 8)
    if prepared is None:
        return solution
    selection, value = Selection(problem, constraint, solution.rows, prepared[0]), problem.true_value(solution)
    slack, rows = max(value - target, 0), selection.free_rows
    goal, losses = selection.value - slack, selection.state.losses(rows)
    order = np.argsort(losses / problem.prices[rows], kind="stable")
    for row in rows[order[losses[order] <= slack]]:
        if selection.size > 1 and selection.value - selection.loss_of(row) >= goal:
            selection.remove(row)
    if selection.size == len(solution.rows):
        return solution
    is_enough = not problem.traits.surrogate or problem.true_value(selection.solution()) >= min(value, target)
    return selection.solution() if is_enough else solution
