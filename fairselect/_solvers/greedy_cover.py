"""A first selection that reaches a target: greedy runs at guessed sizes or budgets."""

from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.constraint import ConstraintPath
from fairselect._core.values import Solution
from fairselect._solvers.greedy import Rule, extend, greedy, rules_for
from fairselect._solvers.growth import grown, should_grow
from fairselect._solvers.maximize import completed
from fairselect._solvers.problem import Problem
from fairselect._solvers.selection import Selection


class _Bracket(NamedTuple):
    start: float
    """The lowest level to try, as a fraction of what a run with no shares spends."""
    precision: float


_WIDE_BRACKET, _NARROW_BRACKET = _Bracket(0.9, 1e-3), _Bracket(0.999, 5e-3)
_CHEAP_WORK = 5e7
"""Greedy runs of fewer nanoseconds get the wide bracket, and every rule at each guess."""
_UNKNOWN_QUERY_COST, _PICK_COST = 1e4, 3e4
_FIRST_STEP, _LOWEST_GUESS = 0.02, 1e-3
_OVERSHOOT = 1.5
"""A surrogate's goal rises by this multiple of what the true value lacks."""
_FIRST_TOP_UP = 1e-3


def greedy_cover(problem: Problem, path: ConstraintPath, target: float) -> Solution:
    if should_grow(problem, path):
        return topped_up(problem, path, filled(problem, path, grown(problem, path, target)), target)
    return (_cover_by_surrogate if problem.traits.surrogate else _cover_directly)(problem, path, target)


def filled(problem: Problem, path: ConstraintPath, solution: Solution) -> Solution:
    """With the rows that the lower bounds still ask for."""
    return completed(problem, path.constraint(path.level_of(solution.rows)), solution)


def topped_up(problem: Problem, path: ConstraintPath, solution: Solution, target: float) -> Solution:
    """Grow a selection whose surrogate value was too hopeful, until its true value reaches the target."""
    selection, step, margin = None, _FIRST_TOP_UP, 1.0
    while (missing := target - problem.true_value(solution)) > 0:
        level = path.level_of(solution.rows)
        selection = selection or Selection(problem, path.constraint(level), solution.rows)
        goal, size_before = selection.value + margin * missing, selection.size
        margin *= 2
        while True:
            level = min(path.largest, path.round_up(max(level * (1 + step), 1e-9 * path.largest)))
            if selection.fits_within(constraint := path.constraint(level)):
                selection.set_constraint(constraint)
                extend(selection, goal=goal)
            if selection.value >= goal or level == path.largest:
                break
            step *= 2
        if selection.size == size_before:
            break
        solution = filled(problem, path, selection.solution())
        if len(solution.rows) > selection.size:
            selection = None
    return solution


def _cover_directly(problem: Problem, path: ConstraintPath, goal: float) -> Solution:
    queries_before = problem.n_queries
    best, _ = _first_to_reach(problem, path.constraint(path.largest), _density_rules(problem), goal)
    return _bisected(problem, path, best, goal, problem.n_queries - queries_before)


def _cover_by_surrogate(problem: Problem, path: ConstraintPath, target: float) -> Solution:
    """Find the surrogate value that means the target, along an unconstrained run, and cover that."""
    queries_before = problem.n_queries
    selection, goal = Selection(problem, path.constraint(path.largest)), target
    while True:
        size_before = selection.size
        extend(selection, goal=goal)
        truth = problem.oracle.evaluate(selection.rows)
        if truth.value >= target or (selection.size == size_before and selection.value < goal):
            break
        goal = max(selection.value + _OVERSHOOT * (target - truth.value), np.nextafter(selection.value, np.inf))

    def finished(solution: Solution) -> Solution:
        return topped_up(problem, path, filled(problem, path, solution), target)

    if truth.value < target:
        return finished(_cover_directly(problem, path, goal))
    rows = selection.rows[: max(truth.rows_to_reach(target), selection.n_fixed)]
    prefix = problem.solution(rows) if len(rows) < selection.size else selection.solution()
    problem.latest_gains, problem.latest_order = selection.bounds, rows
    n_queries = problem.n_queries - queries_before
    best = finished(_bisected(problem, path, prefix, problem.just_below(prefix.value), n_queries))
    # The surrogate may see a gain in copies of a selected row.
    useful = rows[(truth.gains[: len(rows)] > 0) | (np.arange(len(rows)) < selection.n_fixed)]
    if len(useful) < len(rows) and path.level_of(useful) < path.level_of(best.rows):
        return finished(problem.solution(useful))
    return best


def _bisected(problem: Problem, path: ConstraintPath, best: Solution, goal: float, n_queries: int) -> Solution:
    """Run greedy at guessed levels, between what an unconstrained run spends and what it needs to be fair."""
    rules, ground = _density_rules(problem), problem.ground
    if best.value < goal:
        goal = problem.just_below(best.value)
    work = n_queries * (problem.traits.query_cost or _UNKNOWN_QUERY_COST) + _PICK_COST * len(best.rows)
    is_cheap = work < _CHEAP_WORK
    bracket = _WIDE_BRACKET if is_cheap else _NARROW_BRACKET
    low, high, step = float(ground.costs[best.rows].sum()), path.level_of(best.rows), _FIRST_STEP
    if problem.n_groups > 1 or ground.has_unequal_costs:  # else a tighter level only cuts the same run short
        low *= bracket.start
    while high - low > high * bracket.precision:
        guess = min((low + high) / 2, max(low * (1 + step), _LOWEST_GUESS * high))
        level = path.at_most(guess)
        if level is not None and level > low:
            solution, rule = _first_to_reach(problem, path.constraint(level), rules, goal)
            rules = rules if is_cheap else [rule]
            if solution.value >= goal:
                best, high = solution, path.level_of(solution.rows)
                continue
        low, step = guess, 2 * step
    return best


def _density_rules(problem: Problem) -> list[Rule]:
    return [rule for rule in rules_for(problem) if rule.by_density]


def _first_to_reach(
    problem: Problem, constraint: PartitionConstraint, rules: list[Rule], goal: float
) -> tuple[Solution, Rule]:
    """The first rule's result that reaches the goal, or else the best."""
    results = []
    for rule in rules:
        solution = greedy(problem, constraint, rule, goal)
        results.append((solution, rule))
        if solution.value >= goal:
            break
    return max(results, key=lambda result: result[0].value)
