"""Greedy selection within a limit."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairselect._constraints.limit import Limit, fitting
from fairselect._data import Array
from fairselect._runtime import show_progress
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Found, Problem, Selection


class Rule(NamedTuple):
    in_turns: bool = False
    """The group furthest from its cap picks next, so no group uses up its cap on what another could cover."""
    by_density: bool = True


def rules_for(problem: Problem) -> list[Rule]:
    """The rules that can give different results here. None of them is always best."""
    rules = [Rule()]
    if problem.n_groups > 1 and not problem.oracle.separable:
        rules.append(Rule(in_turns=True))
    if np.ptp(problem.population.costs) > 0:
        rules.append(Rule(by_density=False))
    return rules


def extend(
    selection: Selection, rule: Rule | None = None, goal: float = np.inf, candidates: Array | None = None
) -> None:
    """Add rows until the value reaches the goal or nothing more fits. With no goal, honour ``must_fill``."""
    rule, problem, limit = rule or Rule(), selection.problem, selection.limit
    if selection.value >= goal:
        return
    candidates = fitting(selection.ledger, np.arange(problem.n_rows) if candidates is None else candidates)
    prices = problem.prices if rule.by_density else np.ones(problem.n_rows)
    queue = LazyQueue(selection, candidates, rule.in_turns, prices)
    useful_only = goal < np.inf or not limit.must_fill
    picks = _in_turns(queue, useful_only) if rule.in_turns else iter(lambda: queue.best(0, useful_only), -1)
    for row in picks:
        selection.add(row)
        if selection.value >= goal:
            break
        if selection.version % 16 == 0:
            show_progress(selection.ledger.spent.sum() / max(min(limit.size, limit.cap.sum()), 1e-300))


def _in_turns(queue: LazyQueue, useful_only: bool) -> Iterator[int]:
    selection = queue.selection
    limit, spent, costs = selection.limit, selection.ledger.spent, selection.ledger.costs
    allowance = (limit.low + limit.cap) / 2 if limit.low.any() else limit.cap

    def turn(group: int) -> tuple[float, float, int]:
        # Sainte-Laguë's rule keeps every prefix close to proportional.
        next_cost = costs[queue.rows[queue.starts[group]]]
        return (spent[group] + next_cost / 2) / max(allowance[group], 1e-300), -queue.top_key(group), group

    turns = sorted(turn(group) for group in np.flatnonzero(queue.lengths).tolist())
    while turns:
        group = turns[0][2]
        row = queue.best(group, useful_only)
        if row < 0:
            heapq.heappop(turns)
            continue
        yield row
        heapq.heapreplace(turns, turn(group))


def greedy(problem: Problem, limit: Limit, rule: Rule, goal: float = np.inf) -> Found:
    selection = Selection(problem, limit)
    extend(selection, rule, goal)
    problem.latest_gains, problem.latest_order = selection.bounds, selection.rows
    return selection.found()


def rank(problem: Problem, rows: Array) -> Array:
    """The rows, most useful first, with the groups interleaved in proportion."""
    is_plain = problem.n_groups == 1 and not len(problem.population.initial) and np.ptp(problem.population.costs) == 0
    if is_plain and np.array_equal(rows, problem.latest_order):
        return rows
    population = replace(problem.population, costs=np.ones(problem.n_rows), initial=rows[:0])
    ranking = Problem(problem.oracle, population)
    ranking.opening_gains = np.zeros(problem.n_rows)
    ranking.opening_gains[rows] = problem.oracle.at().gains(rows)
    selection = Selection(ranking, Limit.of_caps(population.counts(rows), must_fill=True))
    extend(selection, Rule(in_turns=True), candidates=rows)
    return selection.rows
