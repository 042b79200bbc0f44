"""``algorithm="auto"``: greedy, a search on the size or budget, then local search."""

from collections.abc import Sequence

import numpy as np

from fairselect._constraints.partition import ConstraintPath, PartitionConstraint
from fairselect._solvers.greedy import Rule, extend, greedy, rules_for
from fairselect._solvers.search import LocalSearch, allowance
from fairselect._solvers.selection import Problem, Selection, Solution
from fairselect._utils.threads import begin_stage, show_progress

_CHEAP_WORK = 5e7
_REFERENCE_EFFORT = 0.1


def maximise(
    problem: Problem, constraint: PartitionConstraint, refine: float, seed: int, starts: Sequence[Solution] = ()
) -> Solution:
    begin_stage("Selecting")
    candidates = [greedy(problem, constraint, rule) for rule in rules_for(problem)] + list(starts)
    start = candidates[0] if len(candidates) == 1 else max(candidates, key=problem.true_value)
    refined = _improved(problem, constraint, start, refine, seed)
    best = start if refined is start else max(start, refined, key=problem.true_value)
    return _pruned(problem, constraint, best, np.inf) if refine and not constraint.must_fill else best


def best_without_budget(problem: Problem, path: ConstraintPath | None) -> Solution:
    """Where coverage 1 lies for a non-monotone objective.

    Its effort and seed are fixed, so that one ``coverage`` means one value whatever the other settings.
    """
    begin_stage("Finding the best value")
    constraint = path.constraint(path.largest) if path else PartitionConstraint.of_caps(problem.ground.counts())
    return _improved(problem, constraint, greedy(problem, constraint, Rule()), _REFERENCE_EFFORT, 0)


def cover(
    problem: Problem, path: ConstraintPath, target: float, refine: float, seed: int, fallback: Solution | None
) -> Solution:
    """The smallest selection found that reaches the target, or else one of the highest value found."""
    begin_stage("Selecting")
    target -= problem.oracle.tolerance(target) / 2
    greedily = _cover_by_surrogate if problem.oracle.approximate else _cover_greedily
    best = greedily(problem, path, target)
    if problem.true_value(best) < target:
        best = max(best, fallback or best, key=problem.true_value)
    if problem.true_value(best) < target:
        refine /= 2
        goal = target - problem.true_value(best) + best.value
        improved = _improved(problem, path.constraint(path.largest), best, refine, seed, goal)
        best = max(best, improved, key=problem.true_value)
        target = min(target, problem.true_value(best) - problem.oracle.tolerance(best.value) / 2)
    best = _filled(problem, path, best)
    if refine:
        goal = target - problem.true_value(best) + best.value
        smaller = _filled(problem, path, _shrunk(problem, path, best, goal, refine, seed))
        smaller = _topped_up(problem, path, smaller, target)
        if path.level_of(smaller.rows) < path.level_of(best.rows) and problem.true_value(smaller) >= target:
            best = smaller
        pruned = _filled(problem, path, _pruned(problem, path.constraint(path.largest), best, target))
        if len(pruned.rows) < len(best.rows):
            best = pruned
    return best


def _pruned(problem: Problem, constraint: PartitionConstraint, found: Solution, target: float) -> Solution:
    """Drop the rows that the value does not need, or the target if that is lower."""
    if not len(found.rows):
        return found
    prepared = problem.oracle.for_search(found.rows, problem.opening_gains, allowance(problem, len(found.rows)) / 8)
    if prepared is None:
        return found
    selection, value = Selection(problem, constraint, found.rows, prepared[0]), problem.true_value(found)
    slack, rows = max(value - target, 0), selection.rows[selection.n_fixed :]
    goal, losses = selection.value - slack, selection.state.losses(rows)
    order = np.argsort(losses / problem.prices[rows], kind="stable")
    for row in rows[order[losses[order] <= slack]]:
        if selection.size > 1 and selection.value - selection.state.losses(np.array([row]))[0] >= goal:
            selection.remove(row)
    is_smaller = selection.size < len(found.rows)
    if is_smaller and (not problem.oracle.approximate or problem.true_value(selection.found()) >= min(value, target)):
        return selection.found()
    return found


def _improved(
    problem: Problem, constraint: PartitionConstraint, start: Solution, refine: float, seed: int, goal: float = np.inf
) -> Solution:
    search = LocalSearch.begin(problem, constraint, start, allowance(problem, len(start.rows)) * refine, seed)
    if search is None:
        return start
    search.run(goal)
    best = search.best()
    if best.value <= start.value + problem.oracle.tolerance(start.value) * 1e-3:
        return start
    return _completed(problem, constraint, best) if constraint.must_fill else best


def _completed(problem: Problem, constraint: PartitionConstraint, found: Solution, goal: float = np.inf) -> Solution:
    if len(found.rows) >= min(constraint.size, constraint.cap.sum()) and constraint.must_fill:
        return found
    selection = Selection(problem, constraint, found.rows)
    extend(selection, goal=goal)
    return selection.found()


def _filled(problem: Problem, path: ConstraintPath, found: Solution) -> Solution:
    """Add the rows that the lower bounds still ask for."""
    constraint = path.constraint(path.level_of(found.rows))
    return _completed(problem, constraint, found) if constraint.must_fill else found


def _cover_greedily(problem: Problem, path: ConstraintPath, goal: float) -> Solution:
    queries = problem.n_queries
    best = _first_to_reach(problem, path.constraint(path.largest), _density_rules(problem), goal)[0]
    return _bisected(problem, path, best, goal, problem.n_queries - queries)


def _density_rules(problem: Problem) -> list[Rule]:
    return [rule for rule in rules_for(problem) if rule.by_density]


def _bisected(problem: Problem, path: ConstraintPath, best: Solution, goal: float, n_queries: int) -> Solution:
    """Run greedy at guessed scales, between what an unconstrained run spends and what it needs to be fair."""
    rules = _density_rules(problem)
    if best.value < goal:
        goal = best.value - problem.oracle.tolerance(best.value) / 2
    is_cheap = n_queries * (problem.oracle.query_cost or 1e4) + 3e4 * len(best.rows) < _CHEAP_WORK
    high = path.level_of(best.rows)
    low = float(problem.ground.costs[best.rows].sum())
    is_single = problem.n_groups == 1 and np.ptp(problem.ground.costs) == 0
    low, step = (low if is_single else 0.9 * low if is_cheap else low * 0.999), 0.02
    while high - low > high * (1e-3 if is_cheap else 5e-3):
        guess = min((low + high) / 2, max(low * (1 + step), 1e-3 * high))
        level = path.at_most(guess)
        if level is not None and level > low:
            found, rule = _first_to_reach(problem, path.constraint(level), rules, goal)
            rules = rules if is_cheap else [rule]
            if found.value >= goal:
                best, high = found, path.level_of(found.rows)
                continue
        low, step = guess, 2 * step
    return best


def _first_to_reach(
    problem: Problem, constraint: PartitionConstraint, rules: list[Rule], goal: float
) -> tuple[Solution, Rule]:
    """The first rule's result that reaches the goal, or else the best."""
    results = []
    for rule in rules:
        results.append((greedy(problem, constraint, rule, goal), rule))
        if results[-1][0].value >= goal:
            break
    return max(results, key=lambda result: result[0].value)


def _cover_by_surrogate(problem: Problem, path: ConstraintPath, target: float) -> Solution:
    """Find the surrogate value that means the target, along an unconstrained run, and cover that."""
    queries = problem.n_queries
    selection, goal = Selection(problem, path.constraint(path.largest)), target
    while True:
        size = selection.size
        extend(selection, goal=goal)
        truth = problem.oracle.evaluate(selection.rows)
        if truth.value >= target or (selection.size == size and selection.value < goal):
            break
        goal = selection.value + 1.5 * (target - truth.value)

    def completed(found: Solution) -> Solution:
        return _topped_up(problem, path, _filled(problem, path, found), target)

    if truth.value < target:
        return completed(_cover_greedily(problem, path, goal))
    rows = selection.rows[: max(truth.rows_to_reach(target), selection.n_fixed)]
    prefix = Solution(rows, problem.oracle.at(rows).value if len(rows) < selection.size else selection.value)
    goal, problem.latest_gains = prefix.value - problem.oracle.tolerance(prefix.value) / 2, selection.bounds
    found = completed(_bisected(problem, path, prefix, goal, problem.n_queries - queries))
    # The surrogate may see a gain in copies of a selected row.
    useful = rows[(truth.gains[: len(rows)] > 0) | (np.arange(len(rows)) < selection.n_fixed)]
    if len(useful) < len(rows) and path.level_of(useful) < path.level_of(found.rows):
        return completed(Solution(useful, problem.oracle.at(useful).value))
    return found


def _topped_up(problem: Problem, path: ConstraintPath, found: Solution, target: float) -> Solution:
    """Grow a selection whose surrogate value was too hopeful, until its true value reaches the target."""
    selection, step, margin = None, 1e-3, 1.0
    while (missing := target - problem.true_value(found)) > 0:
        level = path.level_of(found.rows)
        selection = selection or Selection(problem, path.constraint(level), found.rows)
        goal, size, margin = selection.value + margin * missing, selection.size, 2 * margin
        while True:
            level = min(path.largest, path.round_up(max(level * (1 + step), 1e-9 * path.largest)))
            constraint = path.constraint(level)
            if selection.fits_within(constraint):
                selection.set_constraint(constraint)
                extend(selection, goal=goal)
            if selection.value >= goal or level == path.largest:
                break
            step *= 2
        if selection.size == size:
            break
        found = _filled(problem, path, selection.found())
        selection = selection if len(found.rows) == selection.size else None
    return found


def _shrunk(problem: Problem, path: ConstraintPath, best: Solution, goal: float, refine: float, seed: int) -> Solution:
    """Tighten the limit and search until the goal holds again, in strides that grow while that comes easily."""
    level, stride = path.level_of(best.rows), 0.01
    unit = allowance(problem, len(best.rows))
    if path.below(level) is None:
        return best
    search = LocalSearch.begin(problem, path.constraint(level), best, unit * refine, seed)
    while search and search.work_left > 0 and (next_below := path.below(level)) is not None:
        tighter = min(next_below, path.at_most(level * (1 - stride)) or next_below) if stride > 1e-4 else next_below
        search.move_to(path.constraint(tighter))
        if search.run(goal, patience=np.inf if tighter == next_below else unit / 32):
            best, stride = search.best(), min(2 * stride, 0.1)
            level = min(tighter, path.level_of(best.rows))
        elif tighter == next_below:
            break
        else:
            stride /= 4
        show_progress(search.progress)
    return best
