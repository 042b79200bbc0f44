"""From any selection to an allowed one that keeps as much of it as it can."""

import numpy as np

from fairselect._constraints.marginal.constraint import MarginalConstraint
from fairselect._constraints.partition import PartitionConstraint
from fairselect._core.values import Solution
from fairselect._solvers.greedy import extend
from fairselect._solvers.problem import Problem
from fairselect._solvers.search.driver import allowance, search_state
from fairselect._solvers.selection import Selection
from fairselect._utils.arrays import Array

_MOST_OFFERED = 3000
"""Combinations that may give new rows, besides those of the constraint's example."""


def exactly(counts: Array) -> PartitionConstraint:
    """This many rows of each combination."""
    return PartitionConstraint(counts, counts.astype(float), int(counts.sum()), must_fill=True)


def repaired(problem: Problem, constraint: MarginalConstraint, rows: Array, gains: Array) -> Solution:
    """HiGHS says which rows stay and which combinations give the others, and greedy finds those.

    ``gains`` is roughly what each row would add to ``rows``.
    """
    ground, example = problem.ground, constraint.example
    assert example is not None
    if constraint.allows(ground, rows):
        return problem.solution(rows)
    free, others = np.setdiff1d(rows, ground.initial), problem.candidates_besides(rows)
    best_gains, room = np.zeros(problem.n_groups), ground.counts(others)
    np.maximum.at(best_gains, ground.groups[others], gains[others])
    # With the example's combinations on offer, there is sure to be a solution.
    promising = np.argsort(-np.where(room > 0, best_gains, -np.inf), kind="stable")[:_MOST_OFFERED]
    offered = np.union1d(promising, np.flatnonzero(example))

    # Gains overlap, and so do losses. They hold best when few rows change, so any row that stays beats any new one.
    staying = _losses(problem, rows, free, gains) + (best_gains.max() or 1.0)
    amounts = (
        constraint.program(
            np.append(ground.groups[free], offered),
            np.append(staying, best_gains[offered]),
            np.append(np.ones(len(free)), room[offered]),
        )
        .whole()
        .amounts
    )
    kept, counts = free[:0], example
    if amounts is not None:
        kept = free[amounts[: len(free)] > 0]
        counts = ground.counts(np.append(ground.initial, kept))
        counts[offered] += amounts[len(free) :]
    selection = Selection(problem, exactly(counts), kept)
    extend(selection)
    return selection.solution()


def _losses(problem: Problem, rows: Array, free: Array, gains: Array) -> Array:
    prepared = search_state(problem, rows, gains, allowance(problem)) if len(free) else None
    return prepared[0].losses(free) if prepared else np.zeros(len(free))
