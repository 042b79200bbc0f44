"""``algorithm="auto"``: greedy, a search on the size or budget, then local search."""

from collections.abc import Sequence

import numpy as np

from fairselect._constraints.limit import Family, Limit
from fairselect._runtime import begin_stage, show_progress
from fairselect._solvers.greedy import Rule, extend, greedy, rules_for
from fairselect._solvers.search import LocalSearch, allowance
from fairselect._solvers.selection import Found, Problem, Selection

_CHEAP_WORK = 5e7
_REFERENCE_EFFORT = 0.1


def maximise(problem: Problem, limit: Limit, refine: float, seed: int, starts: Sequence[Found] = ()) -> Found:
    begin_stage("Selecting")
    candidates = [greedy(problem, limit, rule) for rule in rules_for(problem)] + list(starts)
    start = candidates[0] if len(candidates) == 1 else max(candidates, key=problem.true_value)
    refined = _improved(problem, limit, start, refine, seed)
    best = start if refined is start else max(start, refined, key=problem.true_value)
    return _pruned(problem, limit, best, np.inf) if refine and not limit.must_fill else best


def best_without_budget(problem: Problem, family: Family | None) -> Found:
    """Where coverage 1 lies for a non-monotone objective.

    Its effort and seed are fixed, so that one ``coverage`` means one value whatever the other settings.
    """
    begin_stage("Finding the best value")
    limit = family.limit(family.largest) if family else Limit.of_caps(problem.population.counts())
    return _improved(problem, limit, greedy(problem, limit, Rule()), _REFERENCE_EFFORT, 0)


def cover(problem: Problem, family: Family, target: float, refine: float, seed: int, fallback: Found | None) -> Found:
    """The smallest selection found that reaches the target, or else one of the highest value found."""
    begin_stage("Selecting")
    target -= problem.oracle.tolerance(target) / 2
    greedily = _cover_by_stand_in if problem.oracle.approximate else _cover_greedily
    best = greedily(problem, family, target)
    if problem.true_value(best) < target:
        best = max(best, fallback or best, key=problem.true_value)
    if problem.true_value(best) < target:
        refine /= 2
        goal = target - problem.true_value(best) + best.value
        improved = _improved(problem, family.limit(family.largest), best, refine, seed, goal)
        best = max(best, improved, key=problem.true_value)
        target = min(target, problem.true_value(best) - problem.oracle.tolerance(best.value) / 2)
    best = _filled(problem, family, best)
    if refine:
        goal = target - problem.true_value(best) + best.value
        smaller = _filled(problem, family, _shrunk(problem, family, best, goal, refine, seed))
        smaller = _topped_up(problem, family, smaller, target)
        if family.scale_of(smaller.rows) < family.scale_of(best.rows) and problem.true_value(smaller) >= target:
            best = smaller
        pruned = _filled(problem, family, _pruned(problem, family.limit(family.largest), best, target))
        if len(pruned.rows) < len(best.rows):
            best = pruned
    return best


def _pruned(problem: Problem, limit: Limit, found: Found, target: float) -> Found:
    """Drop the rows that the value does not need, or the target if that is lower."""
    if not len(found.rows):
        return found
    prepared = problem.oracle.for_search(found.rows, problem.opening_gains, allowance(problem, len(found.rows)) / 8)
    if prepared is None:
        return found
    selection, value = Selection(problem, limit, found.rows, prepared[0]), problem.true_value(found)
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


def _improved(problem: Problem, limit: Limit, start: Found, refine: float, seed: int, goal: float = np.inf) -> Found:
    search = LocalSearch.begin(problem, limit, start, allowance(problem, len(start.rows)) * refine, seed)
    if search is None:
        return start
    search.run(goal)
    best = search.best()
    if best.value <= start.value + problem.oracle.tolerance(start.value) * 1e-3:
        return start
    return _completed(problem, limit, best) if limit.must_fill else best


def _completed(problem: Problem, limit: Limit, found: Found, goal: float = np.inf) -> Found:
    if len(found.rows) >= min(limit.size, limit.cap.sum()) and limit.must_fill:
        return found
    selection = Selection(problem, limit, found.rows)
    extend(selection, goal=goal)
    return selection.found()


def _filled(problem: Problem, family: Family, found: Found) -> Found:
    """Add the rows that the lower bounds still ask for."""
    limit = family.limit(family.scale_of(found.rows))
    return _completed(problem, limit, found) if limit.must_fill else found


def _cover_greedily(problem: Problem, family: Family, goal: float) -> Found:
    queries = problem.n_queries
    best = _first_to_reach(problem, family.limit(family.largest), _density_rules(problem), goal)[0]
    return _bisected(problem, family, best, goal, problem.n_queries - queries)


def _density_rules(problem: Problem) -> list[Rule]:
    return [rule for rule in rules_for(problem) if rule.by_density]


def _bisected(problem: Problem, family: Family, best: Found, goal: float, n_queries: int) -> Found:
    """Run greedy at guessed scales, between what an unconstrained run spends and what it needs to be fair."""
    rules = _density_rules(problem)
    if best.value < goal:
        goal = best.value - problem.oracle.tolerance(best.value) / 2
    is_cheap = n_queries * (problem.oracle.query_cost or 1e4) + 3e4 * len(best.rows) < _CHEAP_WORK
    high = family.scale_of(best.rows)
    low = float(problem.population.costs[best.rows].sum())
    is_single = problem.n_groups == 1 and np.ptp(problem.population.costs) == 0
    low, step = (low if is_single else 0.9 * low if is_cheap else low * 0.999), 0.02
    while high - low > high * (1e-3 if is_cheap else 5e-3):
        guess = min((low + high) / 2, max(low * (1 + step), 1e-3 * high))
        scale = family.at_most(guess)
        if scale is not None and scale > low:
            found, rule = _first_to_reach(problem, family.limit(scale), rules, goal)
            rules = rules if is_cheap else [rule]
            if found.value >= goal:
                best, high = found, family.scale_of(found.rows)
                continue
        low, step = guess, 2 * step
    return best


def _first_to_reach(problem: Problem, limit: Limit, rules: list[Rule], goal: float) -> tuple[Found, Rule]:
    """The first rule's result that reaches the goal, or else the best."""
    results = []
    for rule in rules:
        results.append((greedy(problem, limit, rule, goal), rule))
        if results[-1][0].value >= goal:
            break
    return max(results, key=lambda result: result[0].value)


def _cover_by_stand_in(problem: Problem, family: Family, target: float) -> Found:
    """Find the stand-in value that means the target, along an unconstrained run, and cover that."""
    queries = problem.n_queries
    selection, goal = Selection(problem, family.limit(family.largest)), target
    while True:
        size = selection.size
        extend(selection, goal=goal)
        truth = problem.oracle.evaluate(selection.rows)
        if truth.value >= target or (selection.size == size and selection.value < goal):
            break
        goal = selection.value + 1.5 * (target - truth.value)

    def completed(found: Found) -> Found:
        return _topped_up(problem, family, _filled(problem, family, found), target)

    if truth.value < target:
        return completed(_cover_greedily(problem, family, goal))
    rows = selection.rows[: max(truth.rows_to_reach(target), selection.n_fixed)]
    prefix = Found(rows, problem.oracle.at(rows).value if len(rows) < selection.size else selection.value)
    goal, problem.latest_gains = prefix.value - problem.oracle.tolerance(prefix.value) / 2, selection.bounds
    found = completed(_bisected(problem, family, prefix, goal, problem.n_queries - queries))
    # The stand-in may see a gain in copies of a selected row.
    useful = rows[(truth.gains[: len(rows)] > 0) | (np.arange(len(rows)) < selection.n_fixed)]
    if len(useful) < len(rows) and family.scale_of(useful) < family.scale_of(found.rows):
        return completed(Found(useful, problem.oracle.at(useful).value))
    return found


def _topped_up(problem: Problem, family: Family, found: Found, target: float) -> Found:
    """Grow a selection whose stand-in value was too hopeful, until its true value reaches the target."""
    selection, step, margin = None, 1e-3, 1.0
    while (missing := target - problem.true_value(found)) > 0:
        scale = family.scale_of(found.rows)
        selection = selection or Selection(problem, family.limit(scale), found.rows)
        goal, size, margin = selection.value + margin * missing, selection.size, 2 * margin
        while True:
            scale = min(family.largest, family.round_up(max(scale * (1 + step), 1e-9 * family.largest)))
            limit = family.limit(scale)
            if selection.fits_within(limit):
                selection.set_limit(limit)
                extend(selection, goal=goal)
            if selection.value >= goal or scale == family.largest:
                break
            step *= 2
        if selection.size == size:
            break
        found = _filled(problem, family, selection.found())
        selection = selection if len(found.rows) == selection.size else None
    return found


def _shrunk(problem: Problem, family: Family, best: Found, goal: float, refine: float, seed: int) -> Found:
    """Tighten the limit and search until the goal holds again, in strides that grow while that comes easily."""
    scale, stride = family.scale_of(best.rows), 0.01
    unit = allowance(problem, len(best.rows))
    if family.below(scale) is None:
        return best
    search = LocalSearch.begin(problem, family.limit(scale), best, unit * refine, seed)
    while search and search.work_left > 0 and (next_below := family.below(scale)) is not None:
        tighter = min(next_below, family.at_most(scale * (1 - stride)) or next_below) if stride > 1e-4 else next_below
        search.move_to(family.limit(tighter))
        if search.run(goal, patience=np.inf if tighter == next_below else unit / 32):
            best, stride = search.best(), min(2 * stride, 0.1)
            scale = min(tighter, family.scale_of(best.rows))
        elif tighter == next_below:
            break
        else:
            stride /= 4
        show_progress(search.progress)
    return best
