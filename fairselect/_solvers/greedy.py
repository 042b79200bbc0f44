"""Greedy selection within a constraint."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.oracle import HasFullCover, HasSearchState
from fairselect._core.values import Solution
from fairselect._solvers.problem import Problem
from fairselect._solvers.queue import LazyQueue
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array
from fairselect._utils.threads import show_progress

_PICKS_BETWEEN_UPDATES = 16


class Rule(NamedTuple):
    in_turns: bool = False
    """The group furthest from its cap picks next, so no group uses up its cap on what another could cover."""
    by_density: bool = True


def rules_for(problem: Problem) -> list[Rule]:
    """The rules that can give different results here. None of them is always best."""
    rules = [Rule()]
    if problem.n_groups > 1 and not problem.traits.separable:
        rules.append(Rule(in_turns=True))
    if problem.ground.has_unequal_costs:
        rules.append(Rule(by_density=False))
    return rules


def greedy(problem: Problem, constraint: PartitionConstraint, rule: Rule, goal: float = np.inf) -> Solution:
    problem.spare_state = None  # frees its memory
    selection = Selection(problem, constraint)
    extend(selection, rule, goal)
    problem.latest_gains, problem.latest_order = selection.bounds, selection.rows
    if not isinstance(selection.state, HasSearchState):
        problem.spare_state = selection.rows, selection.state
    return selection.solution()


def extend(
    selection: Selection, rule: Rule | None = None, goal: float = np.inf, candidates: Array | None = None
) -> None:
    """Add rows until the value reaches the goal or nothing more fits. With no goal, honour ``must_fill``."""
    rule, problem = rule or Rule(), selection.problem
    if selection.value >= goal:
        return
    prices = problem.prices if rule.by_density else np.ones(problem.n_rows)
    queue = LazyQueue(selection, selection.addable(candidates), rule.in_turns, prices)
    useful_only = goal < np.inf or not selection.constraint.must_fill
    picks = _in_turns(queue, useful_only) if rule.in_turns else iter(lambda: queue.best(0, useful_only), -1)
    for row in picks:
        selection.add(row)
        if selection.value >= goal or selection.size == selection.constraint.size:
            break
        queue.note_pick(row)
        if selection.version % _PICKS_BETWEEN_UPDATES == 0:
            show_progress(selection.fraction_spent())


def _in_turns(queue: LazyQueue, useful_only: bool) -> Iterator[int]:
    selection = queue.selection
    constraint, costs = selection.constraint, selection.problem.ground.costs
    allowance = (constraint.low + constraint.cap) / 2 if constraint.low.any() else constraint.cap

    def turn(group: int) -> tuple[float, float, int]:
        # Sainte-Laguë's rule keeps every prefix close to proportional.
        spent_halfway = selection.spent_by(group) + costs[queue.top_row(group)] / 2
        return spent_halfway / max(allowance[group], 1e-300), -queue.top_key(group), group

    turns = sorted(turn(group) for group in np.flatnonzero(queue.lengths).tolist())
    while turns:
        _, _, group = turns[0]
        row = queue.best(group, useful_only)
        if row < 0:
            heapq.heappop(turns)
            continue
        yield row
        heapq.heapreplace(turns, turn(group))


def rank(problem: Problem, rows: Array) -> Array:
    """The rows, most useful first, with the groups interleaved in proportion."""
    ground = problem.ground
    is_plain = problem.n_groups == 1 and not len(ground.initial) and not ground.has_unequal_costs
    if is_plain and np.array_equal(rows, problem.latest_order):  # greedy chose them in that order
        return rows
    if isinstance(problem.oracle, HasFullCover) and (ranked := problem.oracle.ranked(rows)) is not None:
        return ranked
    is_selected = np.bincount(rows, minlength=problem.n_rows) > 0
    ranking = Problem(
        problem.oracle, replace(ground, costs=np.ones(problem.n_rows), initial=rows[:0], is_candidate=is_selected)
    )
    selection = Selection(ranking, PartitionConstraint.of_caps(ground.counts(rows), must_fill=True))
    extend(selection, Rule(in_turns=True))
    problem.n_queries += ranking.n_queries
    return selection.rows
