"""Greedy selection within a limit."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import PartitionConstraint, addable
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Problem, Selection, Solution
from fairselect._utils.arrays import Array
from fairselect._utils.threads import show_progress


class Rule(NamedTuple):
    in_turns: bool = False
    """The group furthest from its cap picks next, so no group uses up its cap on what another could cover."""
    by_density: bool = True


def rules_for(problem: Problem) -> list[Rule]:
    """The rules that can give different results here. None of them is always best."""
    rules = [Rule()]
    if problem.n_groups > 1 and not problem.oracle.separable:
        rules.append(Rule(in_turns=True))
    if np.ptp(problem.ground.costs) > 0:
        rules.append(Rule(by_density=False))
    return rules


def extend(
    selection: Selection, rule: Rule | None = None, goal: float = np.inf, candidates: Array | None = None
) -> None:
    """Add rows until the value reaches the goal or nothing more fits. With no goal, honour ``must_fill``."""
    rule, problem, constraint = rule or Rule(), selection.problem, selection.constraint
    if selection.value >= goal:
        return
    candidates = addable(selection.usage, np.arange(problem.n_rows) if candidates is None else candidates)
    prices = problem.prices if rule.by_density else np.ones(problem.n_rows)
    queue = LazyQueue(selection, candidates, rule.in_turns, prices)
    useful_only = goal < np.inf or not constraint.must_fill
    picks = _in_turns(queue, useful_only) if rule.in_turns else iter(lambda: queue.best(0, useful_only), -1)
    for row in picks:
        selection.add(row)
        if selection.value >= goal:
            break
        if selection.version % 16 == 0:
            show_progress(selection.usage.spent.sum() / max(min(constraint.size, constraint.cap.sum()), 1e-300))


def _in_turns(queue: LazyQueue, useful_only: bool) -> Iterator[int]:
    selection = queue.selection
    constraint, spent, costs = selection.constraint, selection.usage.spent, selection.usage.costs
    allowance = (constraint.low + constraint.cap) / 2 if constraint.low.any() else constraint.cap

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


def greedy(problem: Problem, constraint: PartitionConstraint, rule: Rule, goal: float = np.inf) -> Solution:
    selection = Selection(problem, constraint)
    extend(selection, rule, goal)
    problem.latest_gains, problem.latest_order = selection.bounds, selection.rows
    return selection.found()


def rank(problem: Problem, rows: Array) -> Array:
    """The rows, most useful first, with the groups interleaved in proportion."""
    is_plain = problem.n_groups == 1 and not len(problem.ground.initial) and np.ptp(problem.ground.costs) == 0
    if is_plain and np.array_equal(rows, problem.latest_order):
        return rows
    ground = replace(problem.ground, costs=np.ones(problem.n_rows), initial=rows[:0])
    ranking = Problem(problem.oracle, ground)
    ranking.opening_gains = np.zeros(problem.n_rows)
    ranking.opening_gains[rows] = problem.oracle.at().gains(rows)
    selection = Selection(ranking, PartitionConstraint.of_caps(ground.counts(rows), must_fill=True))
    extend(selection, Rule(in_turns=True), candidates=rows)
    return selection.rows
